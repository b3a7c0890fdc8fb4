import numpy as np
import pytest

from mrrecon.calibration.detail import LEAST, TYPICAL, detail_of
from mrrecon.evaluation.sampling import random_points
from mrrecon.fourier import radii
from mrrecon.scan import Slice
from tests.support.answers import random_complex
from tests.support.commands import recon
from tests.support.scans import plain_kspace, write_plain

SHAPE = (128, 128)


def measured(kspace, mask, noise=0.0, filled=1.0):
    images = (np.arange(100) < 100 * filled).astype(np.float32)
    return detail_of([Slice(kspace * mask, mask)], images, 1.0, noise)


@pytest.mark.parametrize("acceleration", [1, 4])
def test_detail_is_the_signal_without_the_noise_however_many_samples_there_are(acceleration, rng):
    signal = np.full((4, *SHAPE), 0.1 / 2)
    noisy = signal + 0.05 / np.sqrt(2) * random_complex(rng, *signal.shape)
    mask = random_points(SHAPE, acceleration, 8, rng)
    assert measured(noisy, mask, 0.05) == pytest.approx(0.1, rel=0.04)


def test_empty_space_around_the_object_does_not_dilute_its_detail():
    assert measured(np.full((1, *SHAPE), 0.1), np.ones(SHAPE, bool), filled=0.25) == pytest.approx(0.2)


def test_detail_that_is_lost_in_noise_or_was_not_sampled_still_gives_a_weight():
    kspace = np.full((1, *SHAPE), 0.1)
    assert measured(kspace, np.ones(SHAPE, bool), noise=1) == LEAST
    assert measured(kspace, radii(SHAPE) < 0.1) == TYPICAL


def test_smoother_anatomy_gets_a_higher_weight_under_the_same_noise(rng):
    kspace, weights = plain_kspace(matrix=(96, 80)), []
    np.save("noise.npy", 0.03 * random_complex(rng, 4, 4000))
    for width in (np.inf, 0.2):
        smoothed = kspace * np.exp(-((radii(kspace.shape[-2:]) / width) ** 2))
        write_plain(kspace=smoothed + 0.03 * random_complex(rng, *kspace.shape))
        weights.append(recon("-c geman-yang --noise noise.npy").sidecar["resolved"]["lambda"])
    assert weights[1] > 1.4 * weights[0]
