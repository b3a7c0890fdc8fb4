import numpy as np
import pytest

from mrrecon.fourier import interpolate, resize, to_image, to_kspace
from tests.support.answers import SHAPES, centred_fft, centred_ifft, random_complex, relative_error


@pytest.mark.parametrize("shape", SHAPES)
def test_transforms_match_the_centred_dft_matrix(shape, rng):
    array = random_complex(rng, 2, *shape)
    for transform, answer in ((to_kspace, centred_fft(array)), (to_image, centred_ifft(array))):
        assert transform(array).dtype == np.complex64
        assert relative_error(transform(array), answer) < 1e-6


@pytest.mark.parametrize("old", SHAPES)
@pytest.mark.parametrize("new", SHAPES)
def test_resizing_keeps_the_origin_and_is_adjoint_to_its_reverse(old, new, rng):
    x, y = random_complex(rng, *old), random_complex(rng, *new)
    assert resize(x, new)[new[0] // 2, new[1] // 2] == x[old[0] // 2, old[1] // 2]
    assert np.vdot(resize(x, new), y) == pytest.approx(np.vdot(x, resize(y, old)), rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_interpolation_samples_the_same_wave_on_a_finer_grid(shape):
    def wave(size):
        rows, cols = ((np.arange(n) - n // 2) / n for n in size)
        return np.exp(2j * np.pi * (2 * rows[:, None] - cols)).astype(np.complex64)

    assert relative_error(interpolate(wave(shape), (17, 20)), wave((17, 20))) < 1e-5
