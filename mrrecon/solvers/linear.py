"""Solve linear systems: directly where they are diagonal in a basis, and else by conjugate gradients."""

from collections.abc import Callable

import numpy as np

from mrrecon.arrays import Image, Real, inner
from mrrecon.bases import Basis

Matrix = Callable[[Image], Image]


def inverse(basis: Basis, spectrum: Real, floor: float = 1e-5) -> Matrix:
    """The floor, a share of the peak, keeps rounding errors from growing where nothing constrains them."""
    reciprocal = 1 / np.maximum(spectrum, np.float32(floor) * spectrum.max())
    if reciprocal.min() == reciprocal.max():
        return lambda image: image * reciprocal.flat[0]
    return lambda image: basis.multiply(image, reciprocal)


def conjugate_gradients(
    matrix: Matrix, right_side: Image, preconditioner: Matrix, iterations: int, tolerance: float
) -> Image:
    """Start from zero, and stop when the preconditioned residual has fallen to `tolerance` of its start.

    Each iteration lowers ½xᴴMx − Re xᴴb, so a solve that stops early still descends.
    """
    solution, residual = np.zeros_like(right_side), right_side.copy()
    direction = preconditioner(residual)
    start = remaining = inner(residual, direction)
    for iteration in range(1, iterations + 1):
        product = matrix(direction)
        curvature = inner(direction, product)
        if curvature <= 0:
            break
        solution += (remaining / curvature) * direction
        if iteration == iterations:
            break
        residual -= (remaining / curvature) * product
        smoothed = preconditioner(residual)
        before, remaining = remaining, inner(residual, smoothed)
        if remaining <= tolerance**2 * start or before <= 0:
            break
        direction *= remaining / before
        direction += smoothed
    return solution
