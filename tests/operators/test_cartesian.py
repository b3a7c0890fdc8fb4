import numpy as np
import pytest

from mrrecon.operators.cartesian import Cartesian
from tests.support.answers import SHAPES, dense_sampling, random_complex, relative_error


@pytest.fixture(params=SHAPES, ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=["points", "columns", "rows", "full"])
def mask(request, shape, rng):
    drawn = {"points": shape, "columns": (1, shape[1]), "rows": (shape[0], 1), "full": (1, 1)}[request.param]
    pattern = rng.random(drawn) < 0.5
    pattern.flat[-1], pattern.flat[0] = False, True
    return np.broadcast_to(pattern, shape)


@pytest.fixture(params=[None, 1, 3], ids=["no maps", "1 coil", "3 coils"])
def maps(request, shape, rng):
    return request.param and random_complex(rng, request.param, *shape)


def test_adjoint_identity(mask, maps, rng):
    operator = Cartesian(mask, maps)
    image = random_complex(rng, *mask.shape)
    kspace = random_complex(rng, *operator.forward(image).shape)
    left, right = np.vdot(operator.forward(image), kspace), np.vdot(image, operator.adjoint(kspace))
    assert abs(left - right) < 1e-6 * np.linalg.norm(image) * np.linalg.norm(kspace)


def test_forward_and_normal_match_the_dense_matrix_in_single_precision(mask, maps, rng):
    operator, matrix = Cartesian(mask, maps), dense_sampling(mask, maps)
    image = random_complex(rng, *mask.shape)
    sampled = matrix @ image.ravel()
    normal, forward = operator.normal(image), operator.forward(image)
    assert relative_error(forward.ravel(), sampled) < 1e-6
    assert relative_error(normal.ravel(), matrix.conj().T @ sampled) < 1e-6
    assert forward.dtype == normal.dtype == operator.adjoint(forward).dtype == np.complex64


def test_spectra_bound_and_approximate_the_normal_matrix(mask, maps):
    operator, matrix = Cartesian(mask, maps), dense_sampling(mask, maps)
    fourier = np.kron(*(np.fft.fft(np.eye(size), norm="ortho") for size in mask.shape))
    normal = fourier @ matrix.conj().T @ matrix @ fourier.conj().T
    assert np.linalg.eigvalsh(np.diag(operator.upper_spectrum.ravel()) - normal).min() > -1e-4
    assert relative_error(operator.nearest_spectrum.ravel(), normal.diagonal()) < 1e-5
