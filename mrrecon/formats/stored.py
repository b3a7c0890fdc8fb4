"""Arrays on disk, read a part at a time: HDF5, .npy, NIfTI and PNG."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import nibabel
import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex
from mrrecon.errors import InputError
from mrrecon.formats.access import array_names, first_bytes, listing, open_hdf5, reading


@dataclass(frozen=True)
class StoredArray:
    path: Path
    # What the array is for, such as "mask".
    role: str
    source: Any

    def __post_init__(self) -> None:
        dtype = self.source.dtype
        if (dtype.kind not in "biufc" and not self.is_complex) or not self.shape or 0 in self.shape:
            raise InputError(f"{self} holds no array of numbers. Save it as one.")

    def __str__(self) -> str:
        return f"the {self.role} in {self.path}"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape or ())

    @property
    def is_complex(self) -> bool:
        return bool(self.source.dtype.kind == "c" or self.source.dtype.names == ("real", "imag"))

    def read(self, *index: int) -> NDArray[Any]:
        with reading(self.path):
            part = np.array(self.source[index], copy=None if isinstance(self.source, h5py.Dataset) else True)
        return part["real"] + 1j * part["imag"] if part.dtype.names else part

    def read_complex(self, *index: int) -> Complex:
        # A value beyond single precision becomes Inf, which the caller reports.
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(self.read(*index), np.complex64)


def require_finite(array: NDArray[Any], name: str) -> None:
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} holds NaN or Inf, in {np.count_nonzero(~np.isfinite(array))} of {array.size} values.\n"
            "Export it again, or set those values to zero."
        )


def open_array(path: Path, role: str, files: ExitStack) -> StoredArray:
    """The array of a file given beside the scan. In HDF5 it is named `role`, or is the only one."""
    start = first_bytes(path)
    with reading(path):
        if start.startswith(b"\x93NUMPY"):
            source = _npy(path, start)
        elif start.startswith(b"\x89PNG"):
            source = _png(path)
        elif is_nifti(start):
            source = _nifti(path)
        elif h5py.is_hdf5(path):
            source = _dataset(path, files.enter_context(open_hdf5(path)), role)
        else:
            raise InputError(f"{path} is not HDF5, .npy, NIfTI or PNG. Save the {role} in one of these.")
    return StoredArray(path, role, source)


def require_row_major(path: Path, dataset: h5py.Dataset) -> h5py.Dataset:
    if "MATLAB_class" in dataset.attrs:
        raise InputError(f"{path} is a MATLAB file, whose axes are reversed. Save it as plain HDF5.")
    return dataset


def _dataset(path: Path, file: h5py.File, role: str) -> h5py.Dataset:
    names = array_names(file)
    if role not in names and len(names) != 1:
        raise InputError(f"{path} has no array named `{role}`; it holds {listing(names)}. Rename the {role}.")
    return require_row_major(path, file[role if role in names else names[0]])


def _npy(path: Path, start: bytes) -> NDArray[Any]:
    if b"'|O'" in start:
        raise InputError(f"{path} holds Python objects, which are never loaded. Save a numeric array.")
    return np.load(path, mmap_mode="r", allow_pickle=False)


def _png(path: Path) -> NDArray[Any]:
    from PIL import Image

    with Image.open(path) as picture:
        # Converting 16-bit grey would clip it.
        return np.asarray(picture if picture.mode.startswith("I") else picture.convert("L"))


def is_nifti(start: bytes) -> bool:
    return start.startswith(b"\x1f\x8b") or b"n+1\0" in start[344:348] or b"n+2\0" in start[4:8]


def load_nifti(path: Path) -> Any:
    try:
        return nibabel.load(path)
    except (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError) as error:
        raise InputError(f"{path} cannot be read as NIfTI: {error}\nSave it as .nii or .nii.gz.") from error


def _nifti(path: Path) -> NDArray[Any]:
    """Like the output image, NIfTI has (rows, cols) first. Move them last."""
    array = np.asarray(load_nifti(path).dataobj)
    return np.moveaxis(array, (0, 1), (-2, -1)) if array.ndim > 1 else array
