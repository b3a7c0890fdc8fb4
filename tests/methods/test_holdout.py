import numpy as np
import pytest
from scipy import ndimage

from mrrecon.evaluation.trajectories import radial, spiral
from mrrecon.methods.shared.holdout import held_out
from mrrecon.scan import Slice, Trajectory


def shots(points):
    mask = np.ones(points.shape[:2], bool)
    return Slice(mask[None].astype(np.complex64), mask, trajectory=Trajectory(points, (128, 128)))


@pytest.mark.parametrize("points", [radial(100, 256), spiral(16, 128)], ids=["radial", "spiral"])
def test_shots_lose_a_tenth_in_stretches_that_neighbours_cannot_bridge(points):
    held = held_out(shots(points))
    stretches = sum(ndimage.label(shot)[1] for shot in held)
    assert held.mean() == pytest.approx(0.1, abs=0.03)
    assert held.sum() / stretches > 10
    assert np.linalg.norm(points[held], axis=-1).min() > 0.02


@pytest.mark.parametrize("shape", [(1, 2000, 2), (2000, 1, 2)])
def test_scattered_points_are_held_out_one_by_one(shape, rng):
    held = held_out(shots(rng.uniform(-0.5, 0.5, shape).astype(np.float32)))
    assert held.mean() == pytest.approx(0.1, abs=0.03)
