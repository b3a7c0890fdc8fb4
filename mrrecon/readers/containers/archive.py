"""Tell a file of arrays by its content, and pick one out of it."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mrrecon.errors import InputError
from mrrecon.readers.containers import bart, hdf5, matlab, numpy_files, pictures
from mrrecon.readers.containers import text_table as table
from mrrecon.readers.containers.hdf5_links import Datasets, Identity, open_hdf5
from mrrecon.readers.containers.lazy_arrays import Lazy, View
from mrrecon.readers.containers.named_axes import BART, HDF5, MATLAB_5, MATLAB_7, NIFTI, StoredArray
from mrrecon.storage.reading import first_bytes, listing, reading

# The other names under which people save each kind of array.
SYNONYMS = {
    "mask": ("masks", "pattern", "sampling"),
    "maps": ("sens", "smaps", "csm", "sensitivities", "mps"),
    "trajectory": ("traj", "ktraj", "coord", "coords", "k"),
    "density": ("dcf", "weights", "w"),
}


@dataclass(frozen=True)
class Archive:
    path: Path
    format: str
    # A file of one array gives it an empty name. Each is checked against the file when it is opened.
    arrays: Mapping[str, Callable[[], Lazy]]
    # Only for HDF5.
    datasets: Mapping[str, h5py.Dataset] = field(default_factory=dict)
    # Only for HDF5, where links can give one array several names.
    identities: Mapping[str, Identity | None] = field(default_factory=dict)

    def open(self, name: str, role: str) -> StoredArray:
        with reading(self.path):
            return StoredArray(self.path, role, self.arrays[name](), self.format)

    def distinct(self, names: Iterable[str]) -> list[str]:
        """Keep only the first name of each array."""
        first: dict[Identity | str, str] = {}
        for name in names:
            first.setdefault(self.identities.get(name) or name, name)
        return list(first.values())

    def named(self, *words: str, beside: str = "") -> str | None:
        """The first array that has one of these names in any letter case, in the group of `beside`."""
        group = beside[: beside.rfind("/") + 1].lower()
        folded = {name.lower(): name for name in self.arrays if name != beside or not beside}
        return next((folded[group + word] for word in words if group + word in folded), None)


def open_archive(path: Path, files: ExitStack, any_array: bool = False) -> Archive | None:
    """None for another kind of file. Pictures and text count only with `any_array`."""
    if pair := bart.bart_pair(path):
        with reading(pair[0]):
            return _archive(pair[0], BART, bart.read_cfl(*pair))
    start = first_bytes(path)
    readers: list[tuple[bool, str, Callable[[Path], dict[str, Lazy]]]] = [
        (start.startswith(b"\x93NUMPY"), ".npy", numpy_files.read_npy),
        (start.startswith(b"PK\3\4"), ".npz", numpy_files.read_npz),
        (matlab.is_level_5(start), MATLAB_5, matlab.read_mat),
        (any_array and start.startswith(b"\x89PNG"), "PNG", pictures.read_png),
        (any_array and pictures.is_nifti(start), NIFTI, pictures.read_nifti),
    ]
    with reading(path):
        if h5py.is_hdf5(path):
            datasets = Datasets(files.enter_context(open_hdf5(path)), files)
            is_matlab = start.startswith(b"MATLAB 7.3") or datasets.is_matlab
            arrays = {name: partial(hdf5.array_of, datasets, name, path, is_matlab) for name in datasets}
            return Archive(path, MATLAB_7 if is_matlab else HDF5, arrays, datasets, datasets.identities)
        for matches, name, read in readers:
            if matches:
                return _archive(path, name, read(path))
        if lone := bart.lone_half(path, start):
            raise lone
        return _archive(path, "text", table.read_table(path)) if any_array and table.is_text(start) else None


def archive_in_memory(path: Path, arrays: Mapping[str, NDArray[Any]]) -> Archive:
    """Present arrays in memory as the HDF5 file `path` would, had they been saved in it.

    Each read gives a row-major copy. The caller's arrays are then safe from any change, and sums over the
    copy are rounded as those over a file's array are, whatever the strides of the original.
    """

    def view_of(array: NDArray[Any]) -> View:
        return View(array.shape, array.dtype, lambda box: np.array(array[box], order="C"))

    return _archive(path, HDF5, {name: view_of(arrays[name]) for name in sorted(arrays)})


def require_archive(path: Path, role: str, files: ExitStack) -> Archive:
    archive = open_archive(path, files, any_array=True)
    if archive is None:
        raise InputError(
            f"{path} is not HDF5, MATLAB, BART, .npy, .npz, NIfTI, PNG or text. "
            f"Save the {role} in one of these."
        )
    return archive


def array_for(archive: Archive, role: str) -> StoredArray:
    """The array that is named after its role, or else the only one."""
    names = archive.distinct(archive.arrays)
    name = names[0] if len(names) == 1 else archive.named(role, *SYNONYMS.get(role, ()))
    if name is None:
        raise InputError(
            f"{archive.path} has no array named `{role}`; it holds {listing(names)}. Rename the {role}."
        )
    return archive.open(name, role)


def open_array(path: Path, role: str, files: ExitStack) -> StoredArray:
    """The array of a file that is given beside the scan."""
    return array_for(require_archive(path, role, files), role)


def _archive(path: Path, name: str, arrays: dict[str, Lazy]) -> Archive:
    return Archive(path, name, {key: partial(arrays.__getitem__, key) for key in arrays})
