import numpy as np
import pytest

from mrrecon.calibration.noise.level import (
    is_resampled,
    outer_noise_level,
    readout_noise_level,
    resampled_noise_level,
)
from mrrecon.evaluation.trajectories import fourier_sum, radial, spiral
from mrrecon.fourier import to_image
from mrrecon.scan import Slice, Trajectory
from tests.support.answers import random_complex
from tests.support.scans import plain_kspace


def test_outer_kspace_gives_the_level_of_a_noisy_scan(rng):
    kspace = plain_kspace(matrix=(96, 80))[0]
    mask = np.broadcast_to(rng.random(80) < 0.5, (96, 80))
    noisy = (kspace + 0.2 * random_complex(rng, *kspace.shape)) * mask
    assert outer_noise_level(noisy, mask) == pytest.approx(0.2 * np.sqrt(2), rel=0.05)


def test_sharp_edges_are_not_taken_for_noise(rng):
    kspace = plain_kspace(matrix=(128, 128))[0]
    noisy = kspace + 0.004 * random_complex(rng, *kspace.shape)
    assert outer_noise_level(noisy, np.ones((128, 128), bool)) == pytest.approx(0.004 * np.sqrt(2), rel=0.4)


@pytest.mark.parametrize("place", [(2, 2), (0, 3)])
def test_a_single_sample_gives_a_finite_level(place):
    mask = np.zeros((4, 4), bool)
    mask[place] = True
    assert 0 < outer_noise_level(mask[None].astype(np.complex64), mask) < 2


TRAJECTORIES = pytest.mark.parametrize("points", [radial(100, 128), spiral(16, 64)], ids=["radial", "spiral"])


def along(points, coils, noise=0):
    kspace = fourier_sum(coils, points) / np.float32(64) + noise
    return Slice(kspace, np.ones(points.shape[:2], bool), trajectory=Trajectory(points, (64, 64)))


@TRAJECTORIES
@pytest.mark.parametrize(("sigma", "excess"), [(0.02, 1.5), (0.2, 1.1)])
def test_a_receivers_noise_is_read_from_the_shots(points, sigma, excess, rng):
    coils = to_image(plain_kspace(matrix=(64, 64))[0])
    data = along(points, coils, sigma * random_complex(rng, len(coils), *points.shape[:2]))
    assert not is_resampled(data)
    assert 0.9 < readout_noise_level(data) / (sigma * np.sqrt(2)) < excess


@TRAJECTORIES
def test_shots_computed_from_noisy_images_give_the_noise_of_those(points, rng):
    coils = to_image(plain_kspace(matrix=(64, 64))[0])
    data = along(points, coils + 0.1 * random_complex(rng, *coils.shape))
    assert is_resampled(data)
    assert resampled_noise_level(data) == pytest.approx(0.1 * np.sqrt(2), rel=0.15)
