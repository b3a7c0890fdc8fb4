"""The array types that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex64]
Real = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Shape = tuple[int, int]


def energy(array: Complex) -> float:
    """‖array‖², summed in double precision."""
    parts = np.ascontiguousarray(array).view(np.float32).ravel()
    return float(np.einsum("i,i->", parts, parts, dtype=np.float64))


def inner(a: Complex, b: Complex) -> float:
    """Re⟨a, b⟩, in single precision."""
    return float(np.vdot(a, b).real)


def root_sum_of_squares(coils: Complex) -> Real:
    """Combine (coils, ...) along its first axis."""
    total = np.zeros(coils.shape[1:], np.float32)
    for coil in coils:
        total += coil.real**2 + coil.imag**2
    return np.sqrt(total)


def unit_norm(coils: Complex) -> Complex:
    """Divide (coils, ...) by its root sum of squares. Zeros stay."""
    return coils * (1 / np.maximum(root_sum_of_squares(coils), np.float32(1e-20)))
