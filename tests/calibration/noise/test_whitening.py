import numpy as np
import pytest

from mrrecon.calibration.noise.whitening import whitening
from tests.support.answers import random_complex, relative_error


def test_whitening_turns_the_true_covariance_into_a_multiple_of_the_identity(rng):
    coupling = random_complex(rng, 5, 5) + 3 * np.eye(5, dtype=np.complex64)
    covariance = 2 * coupling @ coupling.conj().T
    white = whitening(coupling @ random_complex(rng, 5, 20000))
    mix, level = white.mix, white.noise
    assert level**2 == pytest.approx(covariance.trace().real / 5, rel=0.02)
    assert relative_error(mix.forward @ covariance @ mix.forward.conj().T, level**2 * np.eye(5)) < 0.03
    assert relative_error(mix.back @ mix.forward, np.eye(5)) < 1e-5


def test_dead_and_repeated_channels_are_dropped(rng):
    noise = random_complex(rng, 6, 1000)
    noise[1], noise[4] = 0, noise[3]
    mix = whitening(noise).mix
    assert mix.forward.shape == (4, 6)
    assert relative_error(mix.undo(mix.apply(noise)), noise) < 1e-5


def test_fewer_samples_than_coils_lose_no_channel(rng):
    assert whitening(random_complex(rng, 16, 10)).mix.forward.shape == (16, 16)
