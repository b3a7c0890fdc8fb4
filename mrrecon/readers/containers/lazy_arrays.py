"""Arrays that are read only when they are indexed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# A slice for each axis.
Box = tuple[slice, ...]


class Lazy(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, box: Box, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class View:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Box], NDArray[Any]]

    def __getitem__(self, box: Box, /) -> NDArray[Any]:
        return self.read(box)


def reversed_axes(array: Lazy) -> View:
    return View(array.shape[::-1], array.dtype, lambda box: array[box[::-1]].T)


def complex_of(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """Arithmetic would turn one infinite part into two NaNs, with a warning."""
    joined = np.empty(real.shape, np.result_type(real, imaginary, np.complex64))
    joined.real, joined.imag = real, imaginary
    return joined


def paired(array: Lazy, axis: int) -> View:
    """Real and imaginary parts alternate along the axis."""

    def read(box: Box) -> NDArray[Any]:
        whole = array[(*box[:axis], slice(None), *box[axis + 1 :])]
        before = (slice(None),) * axis
        return complex_of(whole[(*before, slice(0, None, 2))], whole[(*before, slice(1, None, 2))])[
            (*before, box[axis])
        ]

    shape = (*array.shape[:axis], array.shape[axis] // 2, *array.shape[axis + 1 :])
    return View(shape, np.dtype(np.complex64), read)
