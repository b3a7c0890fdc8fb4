import numpy as np
import pytest

from mrrecon.evaluation.sampling import poisson_disc, pseudo_radial, random_lines, random_points
from mrrecon.fourier import radii


def test_random_patterns_have_their_acceleration_and_a_full_centre(rng):
    lines, points = random_lines(99, 3, 10, rng), random_points((45, 60), 5, 10, rng)
    assert (lines.sum(), points.sum()) == (33, 540)
    assert lines[44:54].all()
    assert points[17:27, 25:35].all()


def test_radial_spokes_pass_through_the_centre():
    mask = pseudo_radial((65, 81), 5)
    assert 0.2 <= mask.mean() < 0.22
    assert np.array_equal(mask, mask[::-1, ::-1])
    assert mask[:, 40].all()


def test_poisson_disc_has_its_acceleration_and_no_neighbours_in_its_outer_part(rng):
    mask = poisson_disc((64, 80), 5, 10, rng)
    assert mask.mean() == pytest.approx(0.2, rel=0.05)
    assert mask[27:37, 35:45].all()
    outer = mask & (radii(mask.shape) > 0.3)
    assert not (outer[1:] & outer[:-1]).any()
