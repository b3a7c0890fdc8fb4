"""Solve linear systems: directly where they are diagonal in a basis, and else by conjugate gradients."""

from collections.abc import Callable

import numpy as np

from mrrecon.arrays import Image, Real, inner
from mrrecon.bases import Basis

# A matrix, as the function that multiplies an image by it and returns a new array.
Matrix = Callable[[Image], Image]


def inverse(basis: Basis, spectrum: Real, floor: float = 1e-5) -> Matrix:
    """Invert the matrix whose diagonal in `basis`, the FFT or the DCT, is `spectrum`.

    The spectrum is first raised to at least `floor` times its peak. That keeps rounding errors from growing
    at frequencies that nothing constrains.
    """
    reciprocal = 1 / np.maximum(spectrum, np.float32(floor) * spectrum.max())
    if reciprocal.min() == reciprocal.max():
        return lambda image: image * reciprocal.flat[0]
    return basis.multiplier(reciprocal)


def conjugate_gradients(
    matrix: Matrix, right_side: Image, preconditioner: Matrix, iterations: int, tolerance: float
) -> Image:
    """Solve M x = b approximately by preconditioned conjugate gradients, starting from x = 0.

    `matrix` applies M, which is Hermitian and positive semi-definite, and `preconditioner` applies an
    approximation P of its inverse. x has the axes of `right_side`, which is b. The solve stops after
    `iterations` products with M, or when √(rᴴPr) of the residual r has fallen to `tolerance` of its start.

    Each iteration lowers ½xᴴMx − Re xᴴb, so a solve that stops early still descends.
    """
    solution, residual = np.zeros_like(right_side), right_side.copy()
    direction = preconditioner(residual)
    first_energy = residual_energy = inner(residual, direction)
    for iteration in range(1, iterations + 1):
        product = matrix(direction)
        curvature = inner(direction, product)
        if curvature <= 0:
            break
        solution += (residual_energy / curvature) * direction
        if iteration == iterations:
            break
        residual -= (residual_energy / curvature) * product
        preconditioned = preconditioner(residual)
        last_energy, residual_energy = residual_energy, inner(residual, preconditioned)
        if residual_energy <= tolerance**2 * first_energy or last_energy <= 0:
            break
        direction *= residual_energy / last_energy
        direction += preconditioned
    return solution
