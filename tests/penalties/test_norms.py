import numpy as np
import pytest
from scipy import optimize

from mrrecon.methods import joint_edges
from mrrecon.penalties.norms import NORMS, shrinkage
from tests.support.answers import MATRIX_NORMS, random_complex


def numerical_proximal_map(matrix, norm, alpha):
    """The norm's corners are rounded a little, and ever less, so that BFGS can find its way."""

    def cost(parts, rounding):
        found = parts.copy().view(complex).reshape(matrix.shape)
        values = np.sqrt(np.linalg.eigvalsh(found @ found.conj().T).clip(min=0) + rounding**2)
        size = {
            "frobenius": np.hypot(*values),
            "spectral": (values.sum() + np.hypot(values[1] - values[0], rounding)) / 2,
            "nuclear": values.sum(),
        }[norm]
        return alpha * size + np.linalg.norm(found - matrix) ** 2 / 2

    parts = matrix.astype(complex).ravel().view(float)
    for rounding in (1e-1, 1e-2, 1e-3, 1e-4):
        parts = optimize.minimize(cost, parts, (rounding,), method="BFGS", jac="3-point").x
    return parts.view(complex).reshape(matrix.shape)


def with_singular_values(values, contrasts, rng):
    left, _, right = np.linalg.svd(random_complex(rng, 2, contrasts), full_matrices=False)
    return ((left * values[:contrasts]) @ right).astype(np.complex64)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("contrasts", [1, 2, 3])
@pytest.mark.parametrize(
    "values", [(3, 1.5), (2, 1.6), (2, 0.4), (0.8, 0.5), (0.5, 0.2), (2, 2), (2, 0), (0, 0)], ids=str
)
def test_shrinkage_is_the_proximal_map(norm, contrasts, values, rng):
    matrix = with_singular_values(values, contrasts, rng)
    shrunk = matrix.reshape(2, contrasts, 1, 1).copy()
    size = shrinkage(norm)(shrunk, 1.0)
    assert shrunk[..., 0, 0] == pytest.approx(numerical_proximal_map(matrix, norm, 1), abs=2e-3)
    assert size == pytest.approx(np.linalg.norm(shrunk[..., 0, 0], MATRIX_NORMS[norm]), abs=1e-5)


@pytest.mark.parametrize("norm", NORMS)
def test_each_pixel_is_shrunk_alone_and_a_zero_threshold_changes_nothing(norm, rng):
    jacobian = random_complex(rng, 2, 3, 4, 5)
    shrunk, kept, pixel = jacobian.copy(), jacobian.copy(), jacobian[:, :, 2:3, 1:2].copy()
    total = shrinkage(norm)(shrunk, 0.7)
    shrinkage(norm)(pixel, 0.7)
    shrinkage(norm)(kept, 0.0)
    assert total == pytest.approx(np.linalg.norm(shrunk, MATRIX_NORMS[norm], (0, 1)).sum(), rel=1e-5)
    assert shrunk[:, :, 2:3, 1:2] == pytest.approx(pixel)
    assert kept == pytest.approx(jacobian, abs=1e-6)


def test_settings_offer_every_norm():
    assert tuple(NORMS) == joint_edges.NORMS
