"""Open a file of arrays in any format, which is told by its content, and pick arrays out of it by name."""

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
from mrrecon.readers.containers import bart, hdf5, matlab, numpy_files, pictures, text_table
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
    """An open file of named arrays, none of which need have been read."""

    path: Path
    # As messages and sidecars name it, such as "HDF5" or ".npy".
    format: str
    # A function that opens each array, by its name, such as "kspace" or "group/mask". A file of a single
    # array gives it the empty name. HDF5 arrays are checked only when opened, so a bad one that is unused is
    # harmless.
    arrays: Mapping[str, Callable[[], Lazy]]
    # Only for HDF5: the library's own datasets, by the same names, for what is not a numeric array.
    datasets: Mapping[str, h5py.Dataset] = field(default_factory=dict)
    # Only for HDF5, where links can give one array several names: which array each name leads to.
    identities: Mapping[str, Identity | None] = field(default_factory=dict)

    def open(self, name: str, role: str) -> StoredArray:
        """Open the array `name`. `role` says what it is for, such as "mask", and serves the messages."""
        with reading(self.path):
            return StoredArray(self.path, role, self.arrays[name](), self.format)

    def distinct(self, names: Iterable[str]) -> list[str]:
        """Drop from `names` each that leads to the same array as an earlier one, through an HDF5 link."""
        first: dict[Identity | str, str] = {}
        for name in names:
            first.setdefault(self.identities.get(name) or name, name)
        return list(first.values())

    def named(self, *words: str, beside: str = "") -> str | None:
        """Return the full name of the array that is called one of `words`, in any letter case, or None.

        The words are in lower case, and earlier ones are preferred. The search is in the group of the array
        `beside`, which is itself left out, and by default at the top of the file.
        """
        group = beside[: beside.rfind("/") + 1].lower()
        by_lower_case = {name.lower(): name for name in self.arrays if name != beside or not beside}
        return next((by_lower_case[group + word] for word in words if group + word in by_lower_case), None)


def open_archive(path: Path, files: ExitStack, any_array: bool = False) -> Archive | None:
    """Open an HDF5, MATLAB, BART, .npy or .npz file. Returns None for a file of any other format.

    With `any_array`, NIfTI, PNG and text are opened too, which may hold a mask but never a scan. Whatever is
    opened stays open until `files` is closed.
    """
    if pair := bart.bart_pair(path):
        with reading(pair[0]):
            return _archive_of(pair[0], BART, bart.read_cfl(*pair))
    start = first_bytes(path)
    # For each format: whether the file is in it, its name, and its reader.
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
            arrays = {name: partial(hdf5.open_dataset, datasets, name, path, is_matlab) for name in datasets}
            return Archive(path, MATLAB_7 if is_matlab else HDF5, arrays, datasets, datasets.identities)
        for matches, name, read_arrays in readers:
            if matches:
                return _archive_of(path, name, read_arrays(path))
        if error := bart.missing_half_error(path, start):
            raise error
        if any_array and text_table.is_text(start):
            return _archive_of(path, "text", text_table.read_table(path))
    return None


def archive_in_memory(path: Path, arrays: Mapping[str, NDArray[Any]]) -> Archive:
    """Present arrays in memory as the HDF5 file `path` would, had they been saved in it.

    Each read gives a row-major copy. The caller's arrays are then safe from any change, and sums over the
    copy are rounded as those over a file's array are, whatever the strides of the original.
    """

    def view_of(array: NDArray[Any]) -> View:
        return View(array.shape, array.dtype, lambda box: np.array(array[box], order="C"))

    return _archive_of(path, HDF5, {name: view_of(arrays[name]) for name in sorted(arrays)})


def require_archive(path: Path, role: str, files: ExitStack) -> Archive:
    """Open a file of arrays in any format, or refuse it with a message that asks for the `role`."""
    archive = open_archive(path, files, any_array=True)
    if archive is None:
        raise InputError(
            f"{path} is not HDF5, MATLAB, BART, .npy, .npz, NIfTI, PNG or text. "
            f"Save the {role} in one of these."
        )
    return archive


def array_for(archive: Archive, role: str) -> StoredArray:
    """Open the only array in a file, or else the one that is named after its `role`, such as "mask"."""
    names = archive.distinct(archive.arrays)
    name = names[0] if len(names) == 1 else archive.named(role, *SYNONYMS.get(role, ()))
    if name is None:
        raise InputError(
            f"{archive.path} has no array named `{role}`; it holds {listing(names)}. Rename the {role}."
        )
    return archive.open(name, role)


def open_array(path: Path, role: str, files: ExitStack) -> StoredArray:
    """Open a file that is given for one purpose, its `role`, such as "mask", and return that array."""
    return array_for(require_archive(path, role, files), role)


def _archive_of(path: Path, format_name: str, arrays: dict[str, Lazy]) -> Archive:
    """Make an archive of arrays that are open already."""
    return Archive(path, format_name, {name: partial(arrays.__getitem__, name) for name in arrays})
