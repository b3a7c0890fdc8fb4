"""The compiled A and Aᴴ against NumPy's FFT."""

import numpy as np
import pytest

from mrrecon.convolution.sampling import CoilSampling
from mrrecon.operators.cartesian import Cartesian
from tests.support.answers import random_complex, relative_error


def centred(transform, array):
    return np.fft.fftshift(transform(np.fft.ifftshift(array, (-2, -1)), norm="ortho"), (-2, -1))


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 2), (16, 24), (35, 46), (93, 122), (257, 13)], ids=str)
@pytest.mark.parametrize("pattern", ["rows", "columns", "points", "weights"])
@pytest.mark.parametrize("sets", [1, 2])
def test_samples_residual_and_adjoint_match_numpy(shape, pattern, sets, rng):
    drawn = rng.random({"rows": (shape[0], 1), "columns": (1, shape[1])}.get(pattern, shape), np.float32)
    mask = np.broadcast_to(drawn if pattern == "weights" else drawn <= np.quantile(drawn, 0.3), shape)
    maps, image = random_complex(rng, sets, 3, *shape), random_complex(rng, sets, *shape)
    kspace = random_complex(rng, 3, *shape) * (mask > 0)
    for array in (maps, image, kspace):
        array.flags.writeable = False
    sampling, predicted = (
        CoilSampling(mask, maps),
        mask * centred(np.fft.fft2, (maps * image[:, None]).sum(0)),
    )
    assert relative_error(sampling.forward(image), predicted) < 2e-6
    for given, residual in ((image, kspace - predicted), (None, kspace)):
        energy, adjoint = sampling.of_residual(given, kspace)
        assert energy == pytest.approx(np.linalg.norm(residual) ** 2, rel=1e-5)
        assert relative_error(adjoint, (maps.conj() * centred(np.fft.ifft2, mask * residual)).sum(1)) < 2e-6


@pytest.mark.parametrize("shape", [(8, 12), (2, 1019)], ids=["compiled", "by SciPy"])
def test_the_misfit_is_that_of_forward_and_adjoint_on_either_path(shape, rng):
    mask, maps, image = rng.random(shape) < 0.5, random_complex(rng, 3, *shape), random_complex(rng, *shape)
    kspace = random_complex(rng, 3, *shape) * mask
    residual = kspace - mask * centred(np.fft.fft2, maps * image)
    energy, descent = Cartesian(mask, maps).misfit(image, kspace)
    assert energy == pytest.approx(np.linalg.norm(residual) ** 2, rel=1e-5)
    assert relative_error(descent, (maps.conj() * centred(np.fft.ifft2, residual)).sum(0)) < 2e-6


def test_a_mask_without_samples_gives_zeros(rng):
    sampling = CoilSampling(np.zeros((9, 10), bool), random_complex(rng, 1, 2, 9, 10))
    assert not sampling.forward(random_complex(rng, 9, 10)).any()
    assert not sampling.of_residual(None, random_complex(rng, 2, 9, 10))[1].any()


@pytest.mark.parametrize(("image", "kspace"), [((9, 10), (3, 9, 10)), ((2, 9, 10), (2, 9, 10))])
def test_arrays_that_do_not_fit_the_maps_are_refused(image, kspace, rng):
    sampling = CoilSampling(np.ones((9, 10), bool), random_complex(rng, 1, 2, 9, 10))
    with pytest.raises(ValueError, match="does not fit maps"):
        sampling.of_residual(random_complex(rng, *image), random_complex(rng, *kspace))
