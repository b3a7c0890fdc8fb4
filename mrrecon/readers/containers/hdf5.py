"""HDF5, which MATLAB 7.3 uses too."""

from collections.abc import Callable
from operator import itemgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mrrecon.errors import InputError
from mrrecon.readers.containers.hdf5_links import Datasets, holder_of
from mrrecon.readers.containers.lazy_arrays import Box, Lazy, View, complex_of, reversed_axes
from mrrecon.readers.limits import require_held
from mrrecon.storage.scratch import made_once, release, scratch_array

PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))
# A writer may leave out the chunks that are zero, so a small array can be all promise.
SMALL = 1 << 26


def array_of(datasets: Datasets, name: str, path: Path, matlab: bool) -> Lazy:
    """Open a dataset of the file `path`. MATLAB's own axes are the reverse of those that it stores."""
    dataset = datasets[name]
    if not holder_of(dataset).samefile(path):
        path, matlab = holder_of(dataset), "MATLAB_class" in dataset.attrs
    _require_filters(path, dataset)
    shape, names = dataset.shape or (), dataset.dtype.names
    is_pair = names is not None and tuple(name.lower() for name in names) in PARTS
    if is_pair and not _are_apart(dataset.dtype):
        raise ValueError(f"the type of {dataset.name} is {dataset.dtype}")
    if dataset.dtype.kind in "biufc" or is_pair:
        _require_stored(path, dataset)

    source = _mapped(path, dataset) or _by_slabs(dataset)

    def read(box: Box) -> NDArray[Any]:
        part = source(box)
        return complex_of(part[names[0]], part[names[1]]) if is_pair else part

    array = View(shape, np.dtype(np.complex64) if is_pair else dataset.dtype, read)
    return reversed_axes(array) if matlab else array


def _mapped(path: Path, dataset: h5py.Dataset) -> Callable[[Box], NDArray[Any]] | None:
    """Threads then read at once, which the library's lock forbids."""
    if dataset.dtype.kind not in "iufc" or not dataset.shape or dataset.id.get_offset() is None:
        return None
    if dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype) or not dataset.size:
        return None
    return np.memmap(path, dataset.dtype, "r", dataset.id.get_offset(), dataset.shape).__getitem__


def _by_slabs(dataset: h5py.Dataset) -> Callable[[Box], NDArray[Any]]:
    """A chunk that spans several slices would be unpacked for each of them, so its slab goes to scratch."""
    if not dataset.chunks or dataset.ndim < 3 or dataset.chunks[0] == 1:
        return dataset.__getitem__
    depth = dataset.chunks[0]

    def unpack(start: int) -> NDArray[Any]:
        end = min(start + depth, len(dataset))
        slab = scratch_array((end - start, *dataset.shape[1:]), dataset.dtype)
        for chunk in dataset.iter_chunks(
            (slice(start, end), *(slice(0, size) for size in dataset.shape[1:]))
        ):
            slab[:, *chunk[1:]] = dataset[chunk]
        release(slab)
        return slab

    slabs = made_once(unpack, kept=3)

    def read(box: Box) -> NDArray[Any]:
        wanted = range(len(dataset))[box[0]]
        if len(wanted) != 1:
            return dataset[box]
        return slabs(wanted[0] - wanted[0] % depth)[wanted[0] % depth, None, *box[1:]]

    return read


def _require_filters(path: Path, dataset: h5py.Dataset) -> None:
    """Refuse a compression that needs a plug-in, which the library would report as it reports damage."""
    layout = dataset.id.get_create_plist()
    for number, _, _, name in map(layout.get_filter, range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{path} is compressed with HDF5 filter {number} {name.decode(errors='replace')!r}, which is "
                "not installed.\nName its folder in HDF5_PLUGIN_PATH, or save the array with gzip."
            )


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
