"""Find the strong singular vectors of a matrix, without the cost of the weak ones.

ESPIRiT's calibration matrix has hundreds of rows and columns, and its signal fills only some tens of
dimensions. Multiplying random vectors by the matrix turns them towards those, and leaves a small problem.
Halko, Martinsson and Tropp, "Finding structure with randomness: probabilistic algorithms for constructing
approximate matrix decompositions".
"""

from collections.abc import Callable

import numpy as np

from mrrecon.arrays import Complex, Image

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
        right = _orthonormal(_random_sums(adjoint, width), ridge=1e-6)
        # These vectors differ far more in strength, and must come out orthonormal to single precision.
        doubles = (adjoint @ (matrix @ right)).astype(np.complex128)
        right = _orthonormal(doubles, ridge=1e-13).astype(np.complex64)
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


def _orthonormal(vectors: Image, ridge: float) -> Image:
    """Make the columns orthonormal, by the Cholesky factor of their Gram matrix, which is quicker than QR.

    The `ridge`, a share of that matrix's trace, keeps the factor finite if the columns are dependent. The
    surplus ones then come out short.
    """
    gram = (vectors.conj().T @ vectors).astype(np.complex128)
    factor = np.linalg.cholesky(gram + (ridge * np.trace(gram).real or 1.0) * np.eye(len(gram)))
    return vectors @ np.linalg.inv(factor).conj().T.astype(vectors.dtype)


def _random_sums(matrix: Complex, count: int) -> Complex:
    """Deal the columns of a matrix into `count` sums at random, each column with a random phase.

    That serves as well as a product with random vectors, and costs only one pass over the matrix.
    """
    rng, columns = np.random.default_rng(0), matrix.shape[1]
    phases = np.exp(2j * np.pi * rng.random((columns, 1))).astype(np.complex64)
    terms = np.zeros((columns + -columns % count, len(matrix)), np.complex64)
    terms[rng.permutation(columns)] = matrix.T * phases
    return terms.reshape(-1, count, len(matrix)).sum(axis=0).T
