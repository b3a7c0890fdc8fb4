"""Read the datasets of an HDF5 file as lazy arrays. MATLAB's files of version 7.3 are HDF5 too."""

from collections.abc import Callable
from operator import itemgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mrrecon.errors import InputError
from mrrecon.readers.containers.hdf5_links import Datasets, file_of
from mrrecon.readers.containers.lazy_arrays import Box, Lazy, View, complex_of, reversed_axes
from mrrecon.storage.limits import require_file_holds
from mrrecon.storage.scratch import release_pages, scratch_array, shared_cache

# HDF5 stores a complex number as a record of two fields, which programs name in these ways.
COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
# A writer may leave out the chunks that are zero, so a sound array can be far larger than its file. Up to
# this many bytes, which are harmless to allocate, an array only has to have something written to it.
UNCHECKED_BYTES = 1 << 26


def open_dataset(datasets: Datasets, name: str, path: Path, is_matlab: bool) -> Lazy:
    """Open the dataset `name` of the file `path` as a lazy array, with pairs of fields as complex numbers.

    MATLAB stores its axes in reverse, so with `is_matlab` they are turned back to the order that it shows.
    """
    dataset = datasets[name]
    # An external link may lead to a file of another kind.
    if not file_of(dataset).samefile(path):
        path, is_matlab = file_of(dataset), "MATLAB_class" in dataset.attrs
    _require_filters(path, dataset)
    shape, names = dataset.shape or (), dataset.dtype.names
    is_pair = names is not None and tuple(name.lower() for name in names) in COMPLEX_FIELDS
    if is_pair and not _has_separate_numbers(dataset.dtype):
        raise ValueError(f"the type of {dataset.name} is {dataset.dtype}")
    if dataset.dtype.kind in "biufc" or is_pair:
        _require_contents(path, dataset)

    read_box = _mapped_reader(path, dataset) or _library_reader(dataset)

    def read(box: Box) -> NDArray[Any]:
        part = read_box(box)
        return complex_of(part[names[0]], part[names[1]]) if is_pair else part

    array = View(shape, np.dtype(np.complex64) if is_pair else dataset.dtype, read)
    return reversed_axes(array) if is_matlab else array


def _mapped_reader(path: Path, dataset: h5py.Dataset) -> Callable[[Box], NDArray[Any]] | None:
    """Return a function that reads a box of a dataset through a memory map, bypassing the HDF5 library.

    Threads can then read at the same time, which the library's lock forbids. Returns None unless the dataset
    lies in the file in one piece, as plain numbers in NumPy's own layout.
    """
    if dataset.dtype.kind not in "iufc" or not dataset.shape or dataset.id.get_offset() is None:
        return None
    if dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype) or not dataset.size:
        return None
    return np.memmap(path, dataset.dtype, "r", dataset.id.get_offset(), dataset.shape).__getitem__


def _library_reader(dataset: h5py.Dataset) -> Callable[[Box], NDArray[Any]]:
    """Return a function that reads a box of a dataset through the HDF5 library.

    A chunk that spans several slices, along the first axis, would be decompressed again for each of them.
    So the whole layer of chunks that holds a slice is unpacked once, into scratch space.
    """
    if not dataset.chunks or dataset.ndim < 3 or dataset.chunks[0] == 1:
        return dataset.__getitem__
    depth = dataset.chunks[0]

    def unpack(start: int) -> NDArray[Any]:
        """Decompress the layer of chunks that begins at slice `start`, a chunk at a time."""
        end = min(start + depth, len(dataset))
        layer = scratch_array((end - start, *dataset.shape[1:]), dataset.dtype)
        for chunk in dataset.iter_chunks(
            (slice(start, end), *(slice(0, size) for size in dataset.shape[1:]))
        ):
            layer[:, *chunk[1:]] = dataset[chunk]
        release_pages(layer)
        return layer

    layers = shared_cache(unpack, kept=3)

    def read(box: Box) -> NDArray[Any]:
        """Take a single slice from its unpacked layer, and leave any other box to the library."""
        wanted = range(len(dataset))[box[0]]
        if len(wanted) != 1:
            return dataset[box]
        return layers(wanted[0] - wanted[0] % depth)[wanted[0] % depth, None, *box[1:]]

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


def _require_contents(path: Path, dataset: h5py.Dataset) -> None:
    """Refuse a dataset that was never written, or whose shape promises far more than its file holds."""
    if dataset.shape and not dataset.is_virtual and not dataset.external:
        held = min(dataset.id.get_storage_size(), path.stat().st_size)
        if not held or dataset.dtype.itemsize * np.prod(dataset.shape, dtype=float) > UNCHECKED_BYTES:
            require_file_holds(
                dataset.shape, dataset.dtype.itemsize, held, path, packed=dataset.chunks is not None
            )


def _has_separate_numbers(pair: np.dtype[Any]) -> bool:
    """Tell whether the two fields of a record type are real numbers that lie within it and do not overlap.

    In a damaged type they can overlap, and the library then writes past the end of its buffer.
    """
    (first, start), (second, middle) = sorted(
        (field[:2] for field in (pair.fields or {}).values()), key=itemgetter(1)
    )
    fits = start + first.itemsize <= middle and middle + second.itemsize <= pair.itemsize
    return fits and {first.kind, second.kind} <= set("iuf")
