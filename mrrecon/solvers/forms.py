"""The matrix B = 2AᴴA + weight·Σ_q λ_q G_q of the additive step. Each form has its own G_q."""

from collections.abc import Callable

import numpy as np

from mrrecon.arrays import Image, Real
from mrrecon.bases import COSINE, FOURIER, Basis
from mrrecon.solvers.criterion import Criterion
from mrrecon.solvers.linear import Matrix, conjugate_gradients, inverse

# From the penalty's weight to B⁻¹.
Inverter = Callable[[float], Matrix]

EXACT_ITERATIONS = 50
EXACT_TOLERANCE = 1e-4


def generalized(criterion: Criterion, spectrum: Real) -> Inverter:
    """G_q has the borders that make B diagonal in the operator's basis. `spectrum` stands for AᴴA."""
    return _diagonal(criterion, criterion.operator.basis, spectrum)


def circulant(criterion: Criterion, spectrum: Real) -> Inverter:
    """G_q is periodic, like the penalty that goes with this form."""
    if criterion.operator.basis is not FOURIER:
        spectrum = np.full_like(spectrum, spectrum.max())
    return _diagonal(criterion, FOURIER, spectrum)


def vectorial(criterion: Criterion, spectrum: Real) -> Inverter:
    """G_q = 4I, as no eigenvalue of D_qᴴD_q exceeds 4."""
    radius = 4 * sum(criterion.penalty.lambdas)
    return lambda weight: inverse(criterion.operator.basis, 2 * spectrum + np.float32(weight * radius))


def exact(criterion: Criterion, spectrum: Real) -> Inverter:
    """G_q = D_qᴴD_q, and AᴴA is the true one: a DCT where that diagonalises B, else conjugate gradients."""
    operator, penalty = criterion.operator, criterion.penalty
    nearest = operator.nearest_spectrum
    is_uniform = np.allclose(nearest, nearest.max(), rtol=1e-5, atol=0)
    basis = COSINE if is_uniform else operator.basis
    close = _diagonal(criterion, basis, nearest)
    is_diagonal = np.allclose(nearest, operator.upper_spectrum, rtol=1e-5, atol=0)
    if basis is COSINE and is_diagonal and all(np.abs(offset).sum() == 1 for offset in penalty.offsets):
        return close
    differences = penalty.unweighted()

    def invert(weight: float) -> Matrix:
        def matrix(image: Image) -> Image:
            product = 2 * operator.normal(image)
            differences.add_product(weight * image, product)
            return product

        preconditioner = close(weight)
        return lambda right_side: conjugate_gradients(
            matrix, right_side, preconditioner, EXACT_ITERATIONS, EXACT_TOLERANCE
        )

    return invert


FORMS = {form.__name__: form for form in (generalized, exact, circulant, vectorial)}


def _diagonal(criterion: Criterion, basis: Basis, spectrum: Real) -> Inverter:
    penalty, data = criterion.penalty, 2 * spectrum
    roughness = basis.roughness(penalty.shape, penalty.offsets, penalty.lambdas).reshape(spectrum.shape)
    return lambda weight: inverse(basis, data + np.float32(weight) * roughness)
