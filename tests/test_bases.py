import numpy as np
import pytest

from mrrecon.bases import COSINE, FOURIER
from mrrecon.penalties.neighbours import half_window, nearest
from tests.support.answers import SHAPES, dense, dense_roughness


def roughness_in(basis, shape, offsets):
    lambdas = np.linspace(3, 1, len(offsets))
    spectrum = basis.roughness(shape, offsets, lambdas)
    found = dense(basis.multiplier(spectrum), shape)
    return found, dense_roughness(shape, offsets, lambdas, periodic=basis is FOURIER)


@pytest.mark.parametrize("shape", [*SHAPES, (3, 4, 5)], ids=str)
def test_fourier_basis_diagonalises_periodic_differences(shape):
    found, expected = roughness_in(FOURIER, shape, half_window(3, len(shape)))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("shape", [*SHAPES, (3, 4, 5)], ids=str)
def test_cosine_basis_diagonalises_the_nearest_differences_with_open_borders(shape):
    found, expected = roughness_in(COSINE, shape, nearest(len(shape)))
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("shape", [(7, 9), (3, 4, 5)], ids=str)
@pytest.mark.parametrize("search", [3, 5])
def test_cosine_basis_bounds_any_other_differences(shape, search):
    found, expected = roughness_in(COSINE, shape, half_window(search, len(shape)))
    assert np.linalg.eigvalsh(found - expected).min() > -1e-4
