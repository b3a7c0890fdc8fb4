"""The last step of `joint-edges`: assemble an image from its estimated differences and its data."""

import numpy as np

from mrrecon.arrays import Complex, Image
from mrrecon.bases import FOURIER
from mrrecon.penalties.neighbours import nearest
from mrrecon.solvers.criterion import Operator
from mrrecon.solvers.linear import conjugate_gradients, inverse

# The most iterations of conjugate gradients, and the share of the first residual at which they stop. The
# solve is not repeated in a loop, so it can afford to be close. tests/solvers/test_fista.py holds it to
# within 0.1% of a dense solve.
ITERATIONS = 30
TOLERANCE = 1e-4


def assemble(jacobian: Complex, operator: Operator, data: Complex, data_weight: float) -> Complex:
    """Find the image u that minimises ‖Du − v‖² + data_weight·‖Au − y‖², for periodic differences D.

    jacobian: v, as (2, *u.shape), with the differences between rows and then those between columns.
    data: the k-space y. u is (rows, cols), or (sets, rows, cols) with sets of maps.

    u solves (DᴴD + data_weight·AᴴA) u = Dᴴv + data_weight·Aᴴy. Where the FFT diagonalises AᴴA, as for one
    uniform coil, that is a division in k-space. Otherwise that division preconditions conjugate gradients.
    """
    roughness = FOURIER.roughness(jacobian.shape[-2:], nearest(), (1, 1))
    right_side = data_weight * operator.adjoint(data)
    for axis, edges in enumerate(jacobian):
        # Dᴴv is the negative backward difference.
        right_side += np.roll(edges, 1, axis - 2) - edges
    # No difference sees the mean, so it stays zero where the data lack it too.
    spectrum = roughness + data_weight * operator.nearest_spectrum
    spectrum[0, 0] = spectrum[0, 0] or 1
    direct = inverse(FOURIER, spectrum, floor=0)
    if right_side.ndim == 2 and np.array_equal(operator.nearest_spectrum, operator.upper_spectrum):
        return direct(right_side)

    of_differences = FOURIER.multiplier(roughness)

    def matrix(image: Image) -> Image:
        """Multiply by DᴴD + data_weight·AᴴA."""
        return of_differences(image) + data_weight * operator.normal(image)

    return conjugate_gradients(matrix, right_side, direct, ITERATIONS, TOLERANCE)
