"""Find the strong singular vectors of a matrix, without the cost of the weak ones.

ESPIRiT's calibration matrix has hundreds of rows and columns, and its signal fills only some tens of
dimensions. Multiplying random vectors by the matrix turns them towards those, and leaves a small problem.
Halko, Martinsson and Tropp, "Finding structure with randomness: probabilistic algorithms for constructing
approximate matrix decompositions".
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mrrecon.arrays import Complex

# The number of vectors that are tried first. It grows by half while more than `FULLEST` of them turn out to
# be strong, since the last ones converge slowly. tests/calibration/coils/test_subspace.py checks the result
# against a full SVD.
FIRST_WIDTH, FULLEST = 96, 0.88
# Beyond this share of the matrix's shorter side, a full decomposition costs about the same.
WIDEST = 0.6


def signal_subspace(matrix: Complex, least_power: Callable[[float], float]) -> Complex:
    """Find the left singular vectors of a matrix (m, n) whose power is large enough, as (m, vectors).

    A vector's power is its squared singular value. `least_power` gives the limit from the largest power. The
    random start is seeded, so the result depends on the matrix alone.
    """
    adjoint, width = matrix.conj().T, FIRST_WIDTH
    while width <= WIDEST * min(matrix.shape):
        right = _orthonormal(adjoint @ _random_vectors(len(matrix), width))
        right = _orthonormal(adjoint @ (matrix @ right))
        vectors = _strong_vectors(matrix @ right, least_power)
        if vectors.shape[1] <= FULLEST * width:
            return vectors
        width += width // 2
    return _strong_vectors(matrix, least_power)


def _strong_vectors(matrix: Complex, least_power: Callable[[float], float]) -> Complex:
    """Find the same vectors as `signal_subspace` exactly, from the smaller of the two Gram matrices."""
    adjoint, is_tall = matrix.conj().T, matrix.shape[0] > matrix.shape[1]
    powers, vectors = np.linalg.eigh(adjoint @ matrix if is_tall else matrix @ adjoint)
    strong = (powers >= least_power(float(powers[-1]))) & (powers > 0)
    return matrix @ (vectors[:, strong] / np.sqrt(powers[strong])) if is_tall else vectors[:, strong]


def _orthonormal(vectors: Complex) -> Complex:
    """Make the columns orthonormal, by the Cholesky factor of their Gram matrix, which is quicker than QR.

    A small ridge keeps the factor finite if the columns are dependent. The surplus ones then come out short.
    """
    doubles = vectors.astype(np.complex128)
    gram = doubles.conj().T @ doubles
    ridge = 1e-13 * np.trace(gram).real or 1.0
    factor = np.linalg.cholesky(gram + ridge * np.eye(len(gram)))
    return (doubles @ np.linalg.inv(factor).conj().T).astype(np.complex64)


@lru_cache(maxsize=4)
def _random_vectors(length: int, count: int) -> Complex:
    """Draw the same complex Gaussian vectors (length, count) every time."""
    return np.random.default_rng(0).standard_normal((length, 2 * count), np.float32).view(np.complex64)
