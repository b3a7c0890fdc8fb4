import numpy as np
import pytest

from mrrecon.calibration.noise.level import (
    is_resampled,
    is_white_at_rim,
    median_variance,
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


@pytest.mark.parametrize("count", [1, 2, 301, 4000])
def test_the_median_variance_is_numpys(count):
    samples = random_complex(np.random.default_rng(0), count, 3).T
    wanted = np.median(np.abs(samples.astype(complex)) ** 2, axis=1).mean() / np.log(2)
    assert median_variance(samples) == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize("rows", [256, 195, 257])
def test_some_rows_of_a_large_image_give_the_same_level(rows, monkeypatch):
    rng, mask = np.random.default_rng(0), np.ones((rows, 96), bool)
    noise = random_complex(rng, 4, rows, 96)
    # A point fills k-space, so only the image of the band shows the noise.
    level = outer_noise_level(noise + 10, mask)
    monkeypatch.setattr("mrrecon.calibration.noise.level.FEWEST_ROWS", rows)
    assert level == pytest.approx(outer_noise_level(noise + 10, mask), rel=0.02)
    assert level == pytest.approx(noise.std(), rel=0.05)


@pytest.mark.parametrize(("shared", "is_white"), [(0, True), (0.6, False)])
def test_the_rim_is_white_only_if_the_coils_share_no_signal_there(shared, is_white):
    rng = np.random.default_rng(0)
    kspace = random_complex(rng, 8, 128, 128) + shared * random_complex(rng, 128, 128)
    assert is_white_at_rim(Slice(kspace, np.ones((128, 128), bool))) == is_white
