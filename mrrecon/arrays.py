"""The array types that the package passes around."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex64]
Real = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
# float32 or complex64, with two axes or three.
Image = NDArray[Any]
Shape = tuple[int, int]
# From a pixel to its neighbour, along each axis.
Offset = tuple[int, ...]


def energy(array: Image) -> float:
    """‖array‖², summed in double precision."""
    parts = np.ascontiguousarray(array).view(np.float32).ravel()
    return float(np.einsum("i,i->", parts, parts, dtype=np.float64))


def inner(a: Image, b: Image) -> float:
    """Re⟨a, b⟩, in single precision."""
    return float(np.vdot(a, b).real)


def relative_change(step: Image, image: Image) -> float:
    return float(np.sqrt(inner(step, step) / (inner(image, image) or 1.0)))


def root_sum_of_squares(coils: Complex) -> Real:
    """Combine (coils, ...) along its first axis."""
    total = np.zeros(coils.shape[1:], np.float32)
    for coil in coils:
        total += coil.real**2 + coil.imag**2
    return np.sqrt(total)


def power_of(coils: Complex) -> Real:
    """Sum the squared magnitudes of (coils, ...) over its first axis."""
    parts = np.ascontiguousarray(coils).view(np.float32)
    squares = np.einsum("c...,c...->...", parts, parts) if len(parts) > 1 else np.square(parts[0])
    return squares[..., ::2] + squares[..., 1::2]


def unit_norm(coils: Complex) -> Complex:
    """Divide (coils, ...) by its root sum of squares. Zeros stay."""
    return coils * (1 / np.maximum(root_sum_of_squares(coils), np.float32(1e-20)))


def along_axes(matrices: Sequence[Image | None], array: Image) -> Image:
    """Apply one matrix to each axis, into a new array. None leaves its axis as it is."""
    result = array
    for axis, matrix in enumerate(matrices):
        if matrix is not None:
            result = np.moveaxis(np.tensordot(matrix, result, (1, axis)), 0, axis)
    return array.copy() if result is array else np.ascontiguousarray(result)
