import numpy as np

from mrrecon.calibration.coils.compression import MOST_COILS, compression
from tests.support.answers import random_complex, relative_error


def test_compression_keeps_the_signal_subspace_and_drops_the_noise(rng):
    signal = random_complex(rng, 12, 3) @ random_complex(rng, 3, 1000)
    mix = compression(signal + 0.3 * random_complex(rng, 12, 1000), 0.3 * np.sqrt(2))
    assert len(mix.forward) == 3
    assert relative_error(mix.undo(mix.apply(signal)), signal) < 0.02
    # Orthonormal rows keep white noise white.
    assert relative_error(mix.forward @ mix.forward.conj().T, np.eye(3)) < 1e-5


def test_many_coils_are_capped_and_pure_noise_keeps_one(rng):
    samples = random_complex(rng, 64, 500)
    assert len(compression(samples, 0).forward) == MOST_COILS
    assert len(compression(samples, 10).forward) == 1
