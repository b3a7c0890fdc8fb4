"""Arrays that are read only when they are indexed, so that a scan need not fit in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# A rectangular part of an array, as a Python slice for each axis. Indexing by it keeps every axis.
Box = tuple[slice, ...]


class Lazy(Protocol):
    """Anything with a shape and a type that gives a NumPy array for a box, such as a memory map."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, box: Box, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class View:
    """A lazy array whose values come from a function."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    # Returns the values in a box.
    read: Callable[[Box], NDArray[Any]]

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        return self.read(box)


def reversed_axes(array: Lazy) -> View:
    """View an array with the order of its axes reversed, as `.T` does, without reading it."""
    return View(array.shape[::-1], array.dtype, lambda box: array[box[::-1]].T)


def complex_of(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Join real and imaginary parts into one complex array.

    They are assigned, since real + 1j·imaginary would turn an infinite part into NaN, with a warning.
    """
    joined = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    joined.real, joined.imag = real, imaginary
    return joined


def interleaved_as_complex(array: Lazy, axis: int) -> View:
    """View a real array as complex, with real and imaginary parts alternating along `axis`, which halves."""

    def read(box: Box) -> NDArray[Any]:
        whole = array[(*box[:axis], slice(None), *box[axis + 1 :])]
        before = (slice(None),) * axis
        return complex_of(whole[(*before, slice(0, None, 2))], whole[(*before, slice(1, None, 2))])[
            (*before, box[axis])
        ]

    shape = (*array.shape[:axis], array.shape[axis] // 2, *array.shape[axis + 1 :])
    return View(shape, np.dtype(np.complex64), read)
