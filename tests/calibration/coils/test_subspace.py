import numpy as np
import pytest

from mrrecon.calibration.coils.subspace import signal_subspace
from tests.support.answers import random_complex


@pytest.mark.parametrize("shape", [(400, 330), (300, 420), (300, 60), (40, 300)], ids=str)
@pytest.mark.parametrize(("strong", "weak"), [(1, 0), (30, 0), (35, 0.003), (110, 0.003), (250, 0.003)])
def test_it_spans_the_strong_singular_vectors(shape, strong, weak):
    rng, rank = np.random.default_rng(0), min(shape)
    strong = min(strong, rank)
    left, right = (np.linalg.qr(random_complex(rng, size, rank).astype(complex))[0] for size in shape)
    values = np.concatenate([np.geomspace(1, 0.03, strong), np.full(rank - strong, weak)])
    matrix = (left * values @ right.conj().T).astype(np.complex64)
    found = signal_subspace(matrix, lambda largest: 0.02**2 * largest)
    assert (found.shape, found.dtype) == ((shape[0], strong), np.complex64)
    wanted = left[:, :strong] @ left[:, :strong].conj().T
    assert np.linalg.norm(found @ found.conj().T - wanted, 2) < 0.005
    assert np.array_equal(found, signal_subspace(matrix, lambda largest: 0.02**2 * largest))
