"""Read parts of an array in a file by the names of its axes, whatever their order in the file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex
from mrrecon.errors import InputError
from mrrecon.readers.containers.lazy_arrays import Box, Lazy
from mrrecon.storage.limits import MOST_SLICE_SAMPLES, require_at_most
from mrrecon.storage.reading import reading
from mrrecon.storage.scratch import release_pages

# The formats that have conventions for their axes, by the names that messages and sidecars give them.
HDF5, BART, MATLAB_5, MATLAB_7, NIFTI = "HDF5", "BART", "MATLAB v5", "MATLAB v7.3", "NIfTI"


@dataclass(frozen=True)
class StoredArray:
    """A numeric array in a file, which is read a part at a time.

    Its axes are in the order that the program which wrote it shows. `str` of it names it for a message, as in
    "the mask in scan.h5".
    """

    path: Path
    # What the array is for, such as "mask".
    role: str
    source: Lazy
    # One of the formats above, or another name such as ".npy".
    format: str

    def __post_init__(self) -> None:
        """Refuse an array that is empty, a scalar, or not numeric."""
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
        """Whether the format is column-major, whose users put rows and columns first, and not last."""
        return self.format in (BART, MATLAB_5, MATLAB_7, NIFTI)

    def read(self, box: Box | None = None) -> NDArray[Any]:
        """Read a box of the array into memory, or by default all of it. Every axis is kept."""
        box = box or (slice(None),) * len(self.shape)
        count = np.prod(
            [len(range(size)[part]) for size, part in zip(self.shape, box, strict=True)], dtype=float
        )
        require_at_most(int(count), MOST_SLICE_SAMPLES, "values to be read at once", self)
        with reading(self.path):
            part = self.source[box]
            # A view of a mapped file is copied, so that the file's pages can be released.
            copy = part if part.flags.owndata else np.array(part)
        release_pages(part)
        return copy


@dataclass(frozen=True)
class NamedArray:
    """An array in a file, together with the name of each of its axes."""

    stored: StoredArray
    # A name for each axis, such as "coils". That of an axis of length 1 may be empty.
    names: tuple[str, ...]

    def size(self, name: str) -> int:
        """Return the length of the axis of this name, or 1 if the array has no such axis."""
        return self.stored.shape[self.names.index(name)] if name in self.names else 1

    @property
    def axes(self) -> tuple[tuple[str, int], ...]:
        """The name and the length of each named axis, in the order of the file."""
        return tuple((name, size) for name, size in zip(self.names, self.stored.shape, strict=True) if name)

    def read(self, *order: str, **places: int) -> NDArray[Any]:
        """Read the axes named in `order`, in that order, at the index in `places` on each other axis.

        For example, `read("coils", "rows", "cols", slices=3)` gives slice 3 as (coils, rows, cols). An axis
        of `order` that the array lacks has length 1 in the result. An index is ignored if the array lacks its
        axis or has length 1 there, so that one mask or set of maps can serve all slices.
        """
        box = [
            slice(places[name], places[name] + 1) if name in places and size > 1 else slice(None)
            for name, size in zip(self.names, self.stored.shape, strict=True)
        ]
        part = self.stored.read(tuple(box))
        present = [self.names.index(name) for name in order if name in self.names]
        return np.moveaxis(part, present, range(len(present))).reshape([self.size(name) for name in order])

    def read_complex(self, *order: str, **places: int) -> Complex:
        """Read as `read` does, and convert the result to contiguous complex64."""
        return as_complex(self.read(*order, **places))


def arranged(
    stored: StoredArray, sizes: Mapping[str, int], orders: Iterable[Sequence[str]]
) -> NamedArray | None:
    """Name an array's axes by the first of `orders` that fits its shape. Returns None if none does.

    `sizes` has the length that each name must have. Axes of length 1 are ignored, in the array and in an
    order.
    """
    for order in orders:
        names = [name for name in order if sizes.get(name, 1) > 1]
        if [sizes[name] for name in names] == [size for size in stored.shape if size > 1]:
            return NamedArray(stored, names_for_long_axes(names, stored.shape))
    return None


def names_for_long_axes(names: Sequence[str], shape: Sequence[int]) -> tuple[str, ...]:
    """Give `names` in turn to the axes of `shape` that are longer than 1, and an empty name to the rest."""
    remaining = iter(names)
    return tuple(next(remaining) if size > 1 else "" for size in shape)


def as_complex(array: NDArray[Any]) -> Complex:
    """Convert an array to contiguous complex64."""
    # A value beyond single precision becomes Inf, which the caller reports.
    with np.errstate(all="ignore"):
        return np.ascontiguousarray(array, np.complex64)


def is_finite(array: NDArray[Any]) -> bool:
    """Tell whether an array is free of NaN and Inf."""
    # NumPy has vector instructions for this only on real numbers.
    is_plain = array.dtype == np.complex64 and array.ndim > 0 and array.flags.c_contiguous
    return bool(np.isfinite(array.view(np.float32) if is_plain else array).all())


def require_finite(array: NDArray[Any], name: str) -> None:
    """Raise an `InputError` if the array holds NaN or Inf. `name` is what the message calls it."""
    if not is_finite(array):
        raise InputError(
            f"{name} holds NaN or Inf, in {np.count_nonzero(~np.isfinite(array))} of {array.size} values.\n"
            "Export it again, or set those values to zero."
        )
