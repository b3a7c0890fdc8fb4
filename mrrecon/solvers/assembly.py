"""Assemble an image from its edges and its data."""

import numpy as np

from mrrecon.arrays import Complex, Image
from mrrecon.bases import FOURIER
from mrrecon.penalties.neighbours import nearest
from mrrecon.solvers.criterion import Operator
from mrrecon.solvers.linear import conjugate_gradients, inverse

ITERATIONS = 30
TOLERANCE = 1e-4


def assemble(jacobian: Complex, operator: Operator, data: Complex, data_weight: float) -> Complex:
    """The u that minimises ‖Du − v‖² + data_weight·‖Au − y‖², for v (2, *u.shape) and periodic D."""
    roughness = FOURIER.roughness(jacobian.shape[-2:], nearest(), (1, 1))
    right_side = data_weight * operator.adjoint(data)
    for axis, edges in enumerate(jacobian):
        right_side += np.roll(edges, 1, axis - 2) - edges
    # No difference sees the mean, so it stays zero where the data lack it too.
    spectrum = roughness + data_weight * operator.nearest_spectrum
    spectrum[0, 0] = spectrum[0, 0] or 1
    direct = inverse(FOURIER, spectrum, floor=0)
    if right_side.ndim == 2 and np.array_equal(operator.nearest_spectrum, operator.upper_spectrum):
        return direct(right_side)

    def matrix(image: Image) -> Image:
        return FOURIER.multiply(image, roughness) + data_weight * operator.normal(image)

    return conjugate_gradients(matrix, right_side, direct, ITERATIONS, TOLERANCE)
