import numpy as np
import pytest
from scipy.signal import fftconvolve

from mrrecon.convolution.planes import PlaneConvolution, plane_coils
from mrrecon.cores import using_cores
from tests.support.answers import random_complex, relative_error

SHAPES = [
    (1, 1),
    (1, 9),
    (7, 2),
    (16, 24),
    (35, 46),
    (44, 30),
    (64, 13),
    (131, 20),
    (12, 131),
    (149, 151),
    (122, 257),
]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_circular_convolution_matches_numpy(shape, rng):
    spectrum, images = rng.random(shape, np.float32), random_complex(rng, 2, *shape)
    assert (
        relative_error(
            PlaneConvolution.circular(spectrum)(images), np.fft.ifft2(spectrum * np.fft.fft2(images))
        )
        < 1e-6
    )


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_toeplitz_convolution_does_not_wrap_around(shape, rng):
    kernel, image = np.fft.ifft2(rng.random((2 * shape[0], 2 * shape[1]))), random_complex(rng, *shape)
    expected = fftconvolve(np.fft.fftshift(kernel)[1:, 1:], image.astype(complex), "valid")
    assert relative_error(PlaneConvolution.toeplitz(kernel, shape)(image), expected) < 1e-6


@pytest.mark.parametrize("shape", [(16, 24), (35, 46), (149, 151)], ids=str)
@pytest.mark.parametrize("sets", [1, 2])
def test_sum_over_coils_matches_numpy_on_any_number_of_cores(shape, sets, rng):
    spectrum, image = rng.random(shape, np.float32), random_complex(rng, sets, *shape)
    maps = random_complex(rng, sets, 9, *shape)
    coils = np.fft.ifft2(spectrum * np.fft.fft2((maps * image[:, None]).sum(axis=0)))
    convolution = PlaneConvolution.circular(spectrum)
    found = convolution.through_coils(image, plane_coils(maps))
    assert relative_error(found, (maps.conj() * coils).sum(axis=1)) < 1e-6
    with using_cores(2):
        assert np.array_equal(convolution.through_coils(image, plane_coils(maps)), found)
