"""The array types that the package passes around, and the norms and products that it takes of them.

Data are held in single precision. An array of several coils has the coils on its first axis.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex64]
Real = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
# An image or its data, float32 or complex64, with two axes or three.
Image = NDArray[Any]
# (rows, cols).
Shape = tuple[int, int]
# The step from a pixel to one of its neighbours, in pixels along each axis: (0, 1) is the next column.
Offset = tuple[int, ...]


def energy(array: Image) -> float:
    """Compute ‖array‖² = Σ|array|² of a float32 or complex64 array, summing in double precision."""
    parts = np.ascontiguousarray(array).view(np.float32).ravel()
    return float(np.einsum("i,i->", parts, parts, dtype=np.float64))


def inner(a: Image, b: Image) -> float:
    """Compute the real inner product Re⟨a, b⟩ = Re Σ conj(a)·b, in the arrays' own precision."""
    return float(np.vdot(a, b).real)


def relative_change(step: Image, image: Image) -> float:
    """Compute ‖step‖ / ‖image‖, by which solvers judge convergence. For a null image it is ‖step‖."""
    return float(np.sqrt(inner(step, step) / (inner(image, image) or 1.0)))


def root_sum_of_squares(coils: Complex) -> Real:
    """Combine (coils, ...) into the magnitude √Σ_coils |z|², with the axes (...)."""
    if coils.dtype == np.complex64 and coils.ndim > 1 and coils.flags.c_contiguous and coils.size:
        return np.sqrt(power_of(coils))
    total = np.zeros(coils.shape[1:], np.float32)
    for coil in coils:
        total += coil.real**2 + coil.imag**2
    return np.sqrt(total)


def power_of(coils: Complex) -> Real:
    """Compute the power Σ_coils |z|² of complex64 (coils, ...), with the axes (...)."""
    # In this view real and imaginary parts alternate along the last axis.
    parts = np.ascontiguousarray(coils).view(np.float32)
    squares = np.einsum("c...,c...->...", parts, parts) if len(parts) > 1 else np.square(parts[0])
    return squares[..., ::2] + squares[..., 1::2]


def divided(array: Complex, divisor: float) -> Complex:
    """Divide a complex64 array by a real number, into a new one. NumPy would do a slow complex division."""
    return (np.ascontiguousarray(array).view(np.float32) * (1 / np.float32(divisor))).view(np.complex64)


def has_signal(coils: Complex) -> bool:
    """Tell whether any value of (coils, ...) is not zero. The first coil usually settles it."""
    return any(coil.any() for coil in coils)


def sampled_lines(mask: Mask | Real) -> tuple[int, Mask]:
    """Give the axis of a mask (rows, cols) with the larger share of empty lines, and mark the others."""
    rows, cols = (np.asarray(mask.any(axis=axis)) for axis in (1, 0))
    return (1, cols) if cols.mean() <= rows.mean() else (0, rows)


def unit_norm(coils: Complex) -> Complex:
    """Scale (coils, ...) so that its root sum of squares is 1 at each pixel. Pixels of zero stay zero."""
    return coils * (1 / np.maximum(root_sum_of_squares(coils), np.float32(1e-20))).astype(coils.dtype)


def along_axes(matrices: Sequence[Image | None], array: Image) -> Image:
    """Apply a separable linear map: multiply each axis of `array` by its own matrix, into a new array.

    A matrix is (new length, old length). None leaves its axis as it is.
    """
    result = array
    for axis, matrix in enumerate(matrices):
        if matrix is not None:
            result = np.moveaxis(np.tensordot(matrix, result, (1, axis)), 0, axis)
    return array.copy() if result is array else np.ascontiguousarray(result)
