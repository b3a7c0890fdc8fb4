import numpy as np
import pytest
from scipy import fft, ndimage

from mrrecon.penalties.blocks import BlockPrior
from tests.support.answers import dense, random_complex, relative_error

COSINES = fft.dct(np.eye(4), norm="ortho", axis=0)


def coefficients(part):
    """Compute the DCT of the 4×4 block at each pixel of a real image, as (16, rows, cols)."""
    shifted = [[np.roll(part, (-down, -across), (0, 1)) for across in range(4)] for down in range(4)]
    return np.einsum("ud,va,daij->uvij", COSINES, COSINES, shifted).reshape(16, *part.shape)


@pytest.mark.parametrize("shape", [(8, 8), (7, 13), (3, 2), (1, 5), (6, 1)], ids=str)
def test_product_and_spectrum_match_the_dense_matrices(shape, rng):
    turn = np.complex64(np.exp(0.7j))
    prior, image, other = (
        BlockPrior(np.full(shape, turn)),
        random_complex(rng, *shape),
        random_complex(rng, *shape),
    )
    spectrum, transform = prior.adapt(image * turn, 2, 0.1), dense(coefficients, shape)
    matrices = []
    for part in (image.real, image.imag):
        weights = 2 / (ndimage.uniform_filter(coefficients(part) ** 2, (1, 3, 3), mode="wrap") + 0.1)
        weights[0] = 0
        matrices.append(transform.T @ (weights.reshape(-1, 1) * transform))
    expected = matrices[0] @ other.real.ravel() + 1j * matrices[1] @ other.imag.ravel()
    assert relative_error(prior.product(other * turn).ravel(), expected * turn) < 1e-5
    fourier = np.kron(*(np.fft.fft(np.eye(size), norm="ortho") for size in shape))
    assert (
        relative_error(spectrum.ravel(), (fourier @ sum(matrices) @ fourier.conj().T).diagonal() / 2) < 1e-4
    )
