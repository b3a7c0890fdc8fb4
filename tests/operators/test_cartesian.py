import weakref

import numpy as np
import pytest

from mrrecon.cores import using_cores
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.prepared_maps import prepared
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


@pytest.mark.parametrize("size", [2, 16, 24, 35, 64, 90, 92, 97])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("sets", [(), (2,)], ids=["1 set", "2 sets"])
def test_normal_for_whole_lines_matches_numpy_s_fft_on_any_number_of_cores(size, axis, sets, rng):
    shape, lines = ((size, 19), (size, 1)) if axis == 0 else ((19, size), (1, size))
    mask = np.broadcast_to(np.arange(size).reshape(lines) % 3 == 0, shape) * rng.uniform(
        0.5, 1, lines
    ).astype("f4")
    maps, image = random_complex(rng, *sets, 3, *shape), random_complex(rng, *sets, *shape)
    coils = (maps * image[..., None, :, :]).reshape(-1, 3, *shape).sum(axis=0)
    expected = (maps.conj() * np.fft.ifft2(np.fft.ifftshift(mask) ** 2 * np.fft.fft2(coils))).sum(axis=-3)
    found = Cartesian(mask, maps).normal(image)
    assert relative_error(found, expected) < 1e-6
    with using_cores(2):
        assert np.array_equal(Cartesian(mask, maps).normal(image), found)


def test_two_sets_match_the_dense_matrix(mask, rng):
    maps, image = random_complex(rng, 2, 3, *mask.shape), random_complex(rng, 2, *mask.shape)
    operator, matrix = Cartesian(mask, maps), np.hstack([dense_sampling(mask, one) for one in maps])
    kspace, expected = operator.forward(image), matrix.conj().T @ matrix @ image.ravel()
    assert relative_error(kspace.ravel(), matrix @ image.ravel()) < 1e-6
    assert relative_error(operator.adjoint(kspace).ravel(), expected) < 1e-6
    assert relative_error(operator.normal(image).ravel(), expected) < 1e-6
    assert np.linalg.norm(matrix, 2) ** 2 <= operator.upper_spectrum.max() * (1 + 1e-5)


def test_maps_are_prepared_once_while_an_operator_has_them(rng):
    maps = random_complex(rng, 3, 8, 8)
    operator, shared = Cartesian(np.eye(8, dtype=bool), maps), weakref.ref(prepared(maps))
    assert shared() is prepared(maps) is not prepared(maps.copy())
    del operator
    assert shared() is None


def test_another_mask_on_the_same_maps_matches_its_dense_matrix(mask, maps, rng):
    image, lines = random_complex(rng, *mask.shape), np.indices(mask.shape)[1] % 2 == 0
    first, matrix = Cartesian(lines, maps), dense_sampling(mask, maps)
    first.normal(image)
    found = Cartesian(mask, maps).normal(image)
    assert relative_error(found.ravel(), matrix.conj().T @ matrix @ image.ravel()) < 1e-6
