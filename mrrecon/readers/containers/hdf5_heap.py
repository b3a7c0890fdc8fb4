"""Read HDF5's variable-length values, such as the samples of an ISMRMRD readout, straight from the file.

HDF5 keeps such values as numbered objects in the "collections" of its "global heap", and a record has only
a reference to each. The library cannot read the fixed part of a record without its variable parts, so an
index of readouts would cost a pass over all samples. It also trusts the stated lengths, and a damaged heap
can make it loop for ever.
"""

import os
import struct
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import BinaryIO

import h5py
import numpy as np

from mrrecon.readers.containers.hdf5_links import file_of
from mrrecon.storage.limits import LARGEST_HEADER, require_at_most

# What a record holds in place of a variable-length value: its number of items, the address of its collection
# in the file, and its index in that collection.
REFERENCE = np.dtype([("length", "<u4"), ("collection", "<u8"), ("index", "<u4")])
# A collection begins with its signature and its size in bytes, and an object with its index and its size.
COLLECTION_HEADER, OBJECT_HEADER = struct.Struct("<5s3xQ"), struct.Struct("<H6xQ")
SIGNATURE = b"GCOL\1"
# The size of the smallest collection. One read of this size has the headers of many small objects.
WINDOW_BYTES = 4096
# Windows has no `pread`, so threads take turns with a file's position there.
_SEEKING = Lock()


def is_directly_readable(dataset: h5py.Dataset) -> bool:
    """Tell whether a dataset's records can be read straight from its file, without the library.

    They must be uncompressed, at places that h5py can report, and the file's addresses must have eight bytes
    and count from its start.
    """
    file, layout = dataset.file, dataset.id.get_create_plist()
    if file.id.get_create_plist().get_sizes() != (8, 8) or file.userblock_size or layout.get_nfilters():
        return False
    return hasattr(dataset.id, "chunk_iter") if dataset.chunks else dataset.id.get_offset() is not None


def read_exactly(file: BinaryIO, start: int, size: int) -> bytes:
    """Read `size` bytes from byte `start` on. This is safe from any thread, and keeps the file's position."""
    if hasattr(os, "pread"):
        raw = os.pread(file.fileno(), size, start)
    else:
        with _SEEKING:
            position = file.tell()
            file.seek(start)
            raw = file.read(size)
            file.seek(position)
    if len(raw) < size:
        raise EOFError(f"{size} bytes are wanted from byte {start} on, and it is truncated before their end")
    return raw


class Heap:
    """The variable-length values of an open HDF5 file. Any thread may read them."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._end = file, os.fstat(file.fileno()).st_size
        self._objects = lru_cache(1024)(self._list_objects)

    def read(self, size: int, collection: int, index: int) -> bytes:
        """Read the object `index` of the collection that starts at byte `collection` of the file.

        `size` is the number of bytes that the reference promises. A `ValueError` is raised if the heap
        differs.
        """
        if not size:
            return b""
        start, actual_size = self._objects(collection).get(index, (0, 0))
        if actual_size != size:
            raise ValueError(
                f"the heap at byte {collection} holds {actual_size} bytes where {size} are promised"
            )
        return read_exactly(self._file, start, size)

    def _list_objects(self, collection: int) -> dict[int, tuple[int, int]]:
        """List the objects of the collection at this byte of the file, as {index: (first byte, size)}."""
        start, window = collection, read_exactly(self._file, collection, WINDOW_BYTES)
        signature, size = COLLECTION_HEADER.unpack_from(window)
        if signature != SIGNATURE or collection + size > self._end:
            raise ValueError(f"there is no whole heap at byte {collection}")
        objects: dict[int, tuple[int, int]] = {}
        place, end = collection + COLLECTION_HEADER.size, collection + size
        while place + OBJECT_HEADER.size <= end:
            if place + OBJECT_HEADER.size > start + len(window):
                start, window = place, read_exactly(self._file, place, min(WINDOW_BYTES, end - place))
            index, length = OBJECT_HEADER.unpack_from(window, place - start)
            place += OBJECT_HEADER.size
            # Object 0 is the free space at the end.
            if not index or index in objects or place + length > end:
                break
            objects[index] = place, length
            # Objects are padded to a multiple of eight bytes.
            place += length + -length % 8
        return objects


def read_xml(path: Path, dataset: h5py.Dataset) -> bytes:
    """Read the XML header in a dataset, one string or an array of characters. `path` is for messages."""
    is_string = h5py.check_vlen_dtype(dataset.dtype) in (bytes, str)
    if is_string and not dataset.chunks and is_directly_readable(dataset):
        with file_of(dataset).open("rb") as file:
            raw = read_exactly(file, dataset.id.get_offset(), REFERENCE.itemsize)
            length, collection, index = np.frombuffer(raw, REFERENCE)[0].tolist()
            require_at_most(length, LARGEST_HEADER, "bytes of XML header", path)
            return Heap(file).read(length, collection, index)
    require_at_most((dataset.size or 0) * dataset.dtype.itemsize, LARGEST_HEADER, "bytes of XML header", path)
    if dataset.dtype.hasobject and not is_string:
        raise ValueError("its XML header is no text")
    contents = np.ravel(dataset[()])
    return bytes(contents[0]) if contents.size and contents.dtype.kind in "OS" else contents.tobytes()
