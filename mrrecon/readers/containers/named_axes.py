"""Arrays on disk, read a part at a time, and by the names of their axes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex
from mrrecon.errors import InputError
from mrrecon.readers.containers.lazy_arrays import Box, Lazy
from mrrecon.readers.limits import MOST_SLICE_SAMPLES, require_at_most
from mrrecon.storage.reading import reading
from mrrecon.storage.scratch import release

HDF5, BART, MATLAB_5, MATLAB_7, NIFTI = "HDF5", "BART", "MATLAB v5", "MATLAB v7.3", "NIfTI"


@dataclass(frozen=True)
class StoredArray:
    """Its axes are in the order that its own program shows."""

    path: Path
    # What the array is for, such as "mask".
    role: str
    source: Lazy
    format: str

    def __post_init__(self) -> None:
        if self.source.dtype.hasobject and self.format not in (HDF5, MATLAB_7):
            raise InputError(f"{self} holds Python objects, which are never loaded. Save a numeric array.")
        if self.source.dtype.kind not in "biufc" or not self.shape or 0 in self.shape:
            raise InputError(f"{self} holds no array of numbers. Save it as one.")

    def __str__(self) -> str:
        return f"the {self.role} in {self.path}"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    @property
    def is_complex(self) -> bool:
        return self.source.dtype.kind == "c"

    @property
    def is_column_major(self) -> bool:
        """People then put rows and columns first, and not last."""
        return self.format in (BART, MATLAB_5, MATLAB_7, NIFTI)

    def read(self, box: Box | None = None) -> NDArray[Any]:
        box = box or (slice(None),) * len(self.shape)
        count = np.prod(
            [len(range(size)[part]) for size, part in zip(self.shape, box, strict=True)], dtype=float
        )
        require_at_most(int(count), MOST_SLICE_SAMPLES, "values to be read at once", self)
        with reading(self.path):
            part = self.source[box]
            copy = part if part.flags.owndata else np.array(part)
        release(part)
        return copy


@dataclass(frozen=True)
class Arranged:
    """`names` has one for each axis. An axis of length 1 may have an empty one."""

    stored: StoredArray
    names: tuple[str, ...]

    def size(self, name: str) -> int:
        return self.stored.shape[self.names.index(name)] if name in self.names else 1

    @property
    def axes(self) -> tuple[tuple[str, int], ...]:
        return tuple((name, size) for name, size in zip(self.names, self.stored.shape, strict=True) if name)

    def read(self, *order: str, **places: int) -> NDArray[Any]:
        """With the axes of `order`, at these places along the others. The array may lack any of them."""
        box = [
            slice(places[name], places[name] + 1) if name in places and size > 1 else slice(None)
            for name, size in zip(self.names, self.stored.shape, strict=True)
        ]
        part = self.stored.read(tuple(box))
        present = [self.names.index(name) for name in order if name in self.names]
        return np.moveaxis(part, present, range(len(present))).reshape([self.size(name) for name in order])

    def read_complex(self, *order: str, **places: int) -> Complex:
        return as_complex(self.read(*order, **places))


def arranged(
    stored: StoredArray, sizes: Mapping[str, int], orders: Iterable[Sequence[str]]
) -> Arranged | None:
    """By the first order whose axes have these sizes. Axes of length 1 mean nothing."""
    for order in orders:
        names = [name for name in order if sizes.get(name, 1) > 1]
        if [sizes[name] for name in names] == [size for size in stored.shape if size > 1]:
            return Arranged(stored, spread(names, stored.shape))
    return None


def spread(names: Sequence[str], shape: Sequence[int]) -> tuple[str, ...]:
    """Give the names to the axes that are longer than 1."""
    remaining = iter(names)
    return tuple(next(remaining) if size > 1 else "" for size in shape)


def as_complex(array: NDArray[Any]) -> Complex:
    # A value beyond single precision becomes Inf, which the caller reports.
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(array, np.complex64)


def require_finite(array: NDArray[Any], name: str) -> None:
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} holds NaN or Inf, in {np.count_nonzero(~np.isfinite(array))} of {array.size} values.\n"
            "Export it again, or set those values to zero."
        )
