"""The matrix B = 2AᴴA + weight·Σ_q λ_q G_q of the additive step x ← x − B⁻¹∇J, and how to invert it.

G_q stands for D_qᴴD_q, where D_q takes the penalty's differences at offset q. Each *form* of Geman and Yang's
construction chooses another G_q, which trades the cost of inverting B against the number of iterations.

A form takes the criterion and a `spectrum`, the diagonal that stands for AᴴA in the operator's basis, FFT or
DCT. It returns a function from the weight, which is β or the penalty's mean weight, to B⁻¹.
"""

from collections.abc import Callable

import numpy as np

from mrrecon.arrays import Image, Real
from mrrecon.bases import COSINE, FOURIER, Basis
from mrrecon.solvers.criterion import Criterion
from mrrecon.solvers.linear import Matrix, conjugate_gradients, inverse

# Maps the penalty's weight to the function that applies B⁻¹ to an image.
Inverter = Callable[[float], Matrix]

# The most iterations of conjugate gradients in `exact`, and the share of the first residual at which they
# stop. tests/solvers/test_additive.py holds the resulting step to within 0.1% of a dense solve.
EXACT_ITERATIONS = 50
EXACT_TOLERANCE = 1e-4


def generalized(criterion: Criterion, spectrum: Real) -> Inverter:
    """Invert B by a transform, giving G_q the borders that make it diagonal in the operator's basis.

    Those are periodic for the FFT and reflecting for the DCT. The penalty keeps its open borders, so the
    minimiser is that of `exact`.
    """
    return _diagonal(criterion, criterion.operator.basis, spectrum)


def circulant(criterion: Criterion, spectrum: Real) -> Inverter:
    """Invert B by FFTs, with a periodic G_q. This form goes with a penalty that is periodic too."""
    if criterion.operator.basis is not FOURIER:
        # A diagonal in another basis does not carry over to the FFT, but a multiple of the identity does.
        spectrum = np.full_like(spectrum, spectrum.max())
    return _diagonal(criterion, FOURIER, spectrum)


def vectorial(criterion: Criterion, spectrum: Real) -> Inverter:
    """Invert B with G_q = 4I, as no eigenvalue of D_qᴴD_q exceeds 4. That is cheap, but gives short steps."""
    spectral_radius = 4 * sum(criterion.penalty.lambdas)
    return lambda weight: inverse(
        criterion.operator.basis, 2 * spectrum + np.float32(weight * spectral_radius)
    )


def exact(criterion: Criterion, spectrum: Real) -> Inverter:
    """Invert B with G_q = D_qᴴD_q and the true AᴴA, so `spectrum` is not used.

    The DCT does that directly if it diagonalises AᴴA and each offset is one step along an axis. Otherwise
    conjugate gradients do, preconditioned by a diagonal approximation of B.
    """
    operator, penalty = criterion.operator, criterion.penalty
    nearest = operator.nearest_spectrum
    is_uniform = np.allclose(nearest, nearest.max(), rtol=1e-5, atol=0)
    # A multiple of the identity is diagonal in any basis, and the DCT's borders suit the penalty's.
    basis = COSINE if is_uniform else operator.basis
    approximate = _diagonal(criterion, basis, nearest)
    is_diagonal = np.allclose(nearest, operator.upper_spectrum, rtol=1e-5, atol=0)
    if basis is COSINE and is_diagonal and all(np.abs(offset).sum() == 1 for offset in penalty.offsets):
        return approximate
    differences = penalty.unweighted()

    def invert(weight: float) -> Matrix:
        """Make the function that solves B x = right_side by conjugate gradients, at this weight."""

        def matrix(image: Image) -> Image:
            """Multiply by B = 2AᴴA + weight·Σ_q λ_q D_qᴴD_q."""
            product = 2 * operator.normal(image)
            differences.add_product(weight * image, product)
            return product

        preconditioner = approximate(weight)
        return lambda right_side: conjugate_gradients(
            matrix, right_side, preconditioner, EXACT_ITERATIONS, EXACT_TOLERANCE
        )

    return invert


# The forms by their names in a config.
FORMS = {form.__name__: form for form in (generalized, exact, circulant, vectorial)}


def _diagonal(criterion: Criterion, basis: Basis, spectrum: Real) -> Inverter:
    """Invert B as the diagonal 2·spectrum + weight·(the spectrum of Σ_q λ_q G_q) in `basis`."""
    penalty, misfit_spectrum = criterion.penalty, 2 * spectrum
    roughness = basis.roughness(penalty.shape, penalty.offsets, penalty.lambdas).reshape(spectrum.shape)
    return lambda weight: inverse(basis, misfit_spectrum + np.float32(weight) * roughness)
