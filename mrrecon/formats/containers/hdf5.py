"""HDF5, which MATLAB 7.3 uses too."""

from operator import itemgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mrrecon.formats.containers.views import Box, Lazy, View, complex_of, reversed_axes
from mrrecon.formats.limits import require_held

PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
# A writer may leave out the chunks that are zero, so a small array can be all promise.
SMALL = 1 << 26


def open_hdf5(path: Path) -> h5py.File:
    # Cluster file systems often have no locks.
    return h5py.File(path, "r", locking="best-effort")


def datasets_of(file: h5py.File) -> dict[str, h5py.Dataset]:
    found: dict[str, h5py.Dataset] = {}

    def visit(name: str | bytes, item: Any) -> None:
        # MATLAB keeps the contents of its cells under #refs#.
        if isinstance(item, h5py.Dataset) and isinstance(name, str) and not name.startswith("#"):
            found[name] = item

    file.visititems(visit)
    return found


def is_matlab(datasets: dict[str, h5py.Dataset]) -> bool:
    return any("MATLAB_class" in dataset.attrs for dataset in datasets.values())


def array_of(path: Path, dataset: h5py.Dataset, matlab: bool) -> Lazy:
    shape, names = dataset.shape or (), dataset.dtype.names
    is_pair = names is not None and tuple(name.lower() for name in names) in PARTS
    if is_pair and not _are_apart(dataset.dtype):
        raise ValueError(f"the type of {dataset.name} is {dataset.dtype}")
    if dataset.dtype.kind in "biufc" or is_pair:
        _require_stored(path, dataset)

    def read(box: Box) -> NDArray[Any]:
        part = dataset[box]
        return complex_of(part[names[0]], part[names[1]]) if is_pair else part

    array = View(shape, np.dtype(np.complex64) if is_pair else dataset.dtype, read)
    return reversed_axes(array) if matlab else array


def _require_stored(path: Path, dataset: h5py.Dataset) -> None:
    if dataset.shape and not dataset.is_virtual and not dataset.external:
        held = min(dataset.id.get_storage_size(), path.stat().st_size)
        if not held or dataset.dtype.itemsize * np.prod(dataset.shape, dtype=float) > SMALL:
            require_held(dataset.shape, dataset.dtype.itemsize, held, path, packed=dataset.chunks is not None)


def _are_apart(pair: np.dtype[Any]) -> bool:
    """Two numbers that overlap, as a damaged type can have them, make the library write past its buffer."""
    (first, start), (second, middle) = sorted(
        (field[:2] for field in (pair.fields or {}).values()), key=itemgetter(1)
    )
    fits = start + first.itemsize <= middle and middle + second.itemsize <= pair.itemsize
    return fits and {first.kind, second.kind} <= set("iuf")
