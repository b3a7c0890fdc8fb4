import numpy as np
import pytest

from mrrecon.calibration.coils.mixing import CoilMix
from tests.support.answers import random_complex


@pytest.mark.parametrize("is_whitened", [False, True])
def test_the_virtual_coils_alone_give_the_root_sum_of_squares_of_the_scanners(is_whitened):
    rng = np.random.default_rng(0)
    back, virtual = random_complex(rng, 9, 4), random_complex(rng, 4, 6, 5)
    back = back if is_whitened else np.linalg.qr(back)[0]
    few = CoilMix(np.linalg.pinv(back), back).undo_for_norm(virtual)
    assert few.shape == virtual.shape
    wanted = np.linalg.norm(np.einsum("cv,vij->cij", back, virtual), axis=0)
    np.testing.assert_allclose(np.linalg.norm(few, axis=0), wanted, rtol=1e-5)


@pytest.mark.parametrize("share", [0, 0.2, 0.7, 1])
def test_skipping_empty_columns_changes_nothing(share, rng):
    mask = (rng.random(30) < share) & (rng.random((12, 30)) < 0.9)
    matrix, kspace = random_complex(rng, 3, 5), random_complex(rng, 5, 12, 30) * mask
    found = CoilMix(matrix, matrix.conj().T).apply_to_sampled(kspace, mask)
    np.testing.assert_allclose(found, np.einsum("vc,cij->vij", matrix, kspace), atol=1e-5)
