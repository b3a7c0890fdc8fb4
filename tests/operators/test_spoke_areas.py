import numpy as np
import pytest

from mrrecon.evaluation.trajectories import spiral
from mrrecon.operators.density import cell_areas, triangulated_areas
from mrrecon.operators.spoke_areas import spoke_areas

GOLDEN = np.arange(55) * np.pi * (5**0.5 - 1) / 2
THROUGH_CENTRE = np.arange(-48, 48) / 96


def spokes(angles, radii):
    return (np.exp(1j * angles)[:, None] * radii).astype(np.complex64).view(np.float32).reshape(-1, 2)


@pytest.mark.parametrize(
    "points",
    [
        spokes(GOLDEN, THROUGH_CENTRE),
        spokes(GOLDEN, THROUGH_CENTRE + 1 / 192),
        spokes(np.arange(40) * np.pi / 40, THROUGH_CENTRE),
        spokes(np.arange(80) * np.pi / 40, THROUGH_CENTRE + 1 / 192),
        spokes(2 * np.concatenate([GOLDEN, GOLDEN + 0.03]), 0.5 * np.linspace(0, 1, 40) ** 1.3),
    ],
    ids=["golden", "between the centre", "even", "each twice", "outwards with a ramp"],
)
def test_the_formula_agrees_with_the_triangulation(points):
    assert spoke_areas(points) is not None
    ours, plain, inside = cell_areas(points), triangulated_areas(points), np.hypot(*points.T) < 0.47
    # The triangulation rounds its points, which shows in the smallest cells.
    np.testing.assert_allclose(ours[inside], plain[inside], rtol=0.03, atol=2e-7)
    # The cells fill the disc, and reach half a sample beyond it.
    assert ours.sum() == pytest.approx(np.pi / 4, rel=0.04)


@pytest.mark.parametrize(
    "points",
    [
        spiral(8, 48).reshape(-1, 2),
        spokes(GOLDEN, THROUGH_CENTRE) + np.float32([0.002, 0]),
        spokes(GOLDEN, THROUGH_CENTRE) * np.float32([1, 0.8]),
        spokes(GOLDEN, THROUGH_CENTRE[30:]),
        spokes(GOLDEN[:5], THROUGH_CENTRE),
        np.zeros((4, 2), np.float32),
    ],
    ids=["spiral", "delayed", "stretched", "asymmetric echo", "few", "at rest"],
)
def test_other_trajectories_are_left_to_the_triangulation(points):
    assert spoke_areas(points) is None
