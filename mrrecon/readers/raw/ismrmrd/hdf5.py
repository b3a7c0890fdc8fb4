"""ISMRMRD in HDF5: an XML header, and a table with a row for each readout."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices, Real
from mrrecon.readers.containers.hdf5_heap import REFERENCE, Heap, is_ordinary, read_exactly, read_xml
from mrrecon.readers.containers.hdf5_links import holder_of
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.ismrmrd.header import parse_header
from mrrecon.readers.readouts.table import COUNTERS, FIELDS, HEAD, Readouts, no_readouts
from mrrecon.storage.limits import MOST_READOUTS, require_at_most, require_held
from mrrecon.storage.scratch import scratch_array

BLOCK = 256
MEMBERS = ("data", "traj")
INDEX = np.dtype([("head", HEAD), *((name, REFERENCE) for name in MEMBERS)])


def measurement_names(datasets: Mapping[str, h5py.Dataset]) -> list[str]:
    """The groups, of whatever name, that hold both a header and readouts."""
    groups = (name.rpartition("/")[0] for name in datasets if name.rpartition("/")[2] == "xml")
    return [group for group in groups if f"{group}/data".lstrip("/") in datasets]


def open_table(
    path: Path, datasets: Mapping[str, h5py.Dataset], group: str, files: ExitStack, prepared: PreparedInput
) -> Readouts:
    xml, table = (datasets[f"{group}/{name}".lstrip("/")] for name in ("xml", "data"))
    header = parse_header(path, read_xml(path, xml))
    if table.ndim != 1 or not {"head", *MEMBERS} <= set(table.dtype.names or ()) or not table.size:
        raise no_readouts(path)
    require_at_most(table.size, MOST_READOUTS, "readouts", path)
    direct = is_ordinary(table) and all(h5py.check_vlen_dtype(table.dtype[name]) == "<f4" for name in MEMBERS)
    held = min(table.id.get_storage_size(), holder_of(table).stat().st_size)
    require_held(table.shape, table.dtype["head"].itemsize, held, path, packed=not is_ordinary(table))
    # An index that was staged with other fields must not be taken for this one.
    key = f"{group} {INDEX}".encode()
    if direct:
        file = files.enter_context(holder_of(table).open("rb"))
        index = prepared.kept("index", key, partial(_direct_index, table, file))
        floats = partial(_direct_floats, Heap(file), index)
    else:
        index = prepared.kept("index", key, partial(_library_index, table))
        floats = partial(_library_floats, table)
    return Readouts(path, "ISMRMRD in HDF5", group, header, index["head"], floats, prepared)


def _direct_index(table: h5py.Dataset, file: BinaryIO) -> NDArray[Any]:
    stored = table.id.get_type()
    places = {
        stored.get_member_name(n).decode(): stored.get_member_offset(n) for n in range(stored.get_nmembers())
    }
    record = np.dtype(
        {
            "names": ["head", *MEMBERS],
            "formats": [table.dtype["head"], REFERENCE, REFERENCE],
            "offsets": [places[name] for name in ("head", *MEMBERS)],
            "itemsize": stored.get_size(),
        }
    )
    index, done = scratch_array(table.shape, INDEX), 0
    for raw in _records(table, file, record.itemsize):
        block = np.frombuffer(raw, record)[: len(table) - done]
        part = index[done : done + len(block)]
        _copy_heads(block["head"], part["head"])
        for name in MEMBERS:
            part[name], part["head"][name] = block[name], block[name]["length"]
        done += len(block)
    return index


def _direct_floats(heap: Heap, index: NDArray[Any], member: str, rows: Indices) -> Iterator[Real]:
    for length, collection, number in index[member][rows].tolist():
        yield np.frombuffer(heap.read(4 * length, collection, number), np.float32)


def _library_index(table: h5py.Dataset) -> NDArray[Any]:
    """For a table that is compressed, or otherwise unusual. It costs a pass over all samples."""
    index = scratch_array(table.shape, INDEX)
    for start in range(0, len(table), BLOCK):
        # Reading the `head` member alone is no faster, and h5py then leaks the samples.
        block, heads = table[start : start + BLOCK], index["head"][start : start + BLOCK]
        _copy_heads(block["head"], heads)
        for name in MEMBERS:
            heads[name] = [len(floats) for floats in block[name]]
    return index


def _library_floats(table: h5py.Dataset, member: str, rows: Indices) -> Iterator[Real]:
    for start in range(0, len(rows), BLOCK):
        ascending, order = np.unique(rows[start : start + BLOCK], return_inverse=True)
        for floats in table[ascending][member][order]:
            yield floats.astype(np.float32, copy=False)


def _records(table: h5py.Dataset, file: BinaryIO, size: int) -> Iterator[bytes]:
    """The table's own bytes, some hundred rows at a time."""
    if not table.chunks:
        for start in range(0, len(table), BLOCK):
            yield read_exactly(
                file, table.id.get_offset() + start * size, min(BLOCK, len(table) - start) * size
            )
        return
    (length,) = table.chunks
    require_held(table.chunks, size, table.file.id.get_filesize(), table.file.filename)
    starts = np.zeros(-(-len(table) // length), np.int64)

    def note(chunk: Any) -> None:
        starts[chunk.chunk_offset[0] // length] = chunk.byte_offset

    table.id.chunk_iter(note)
    if not starts.all():
        raise EOFError(
            f"its table of {len(table)} readouts is truncated: {np.sum(starts == 0) * length} are missing"
        )
    together = max(4 * BLOCK // length, 1)
    for first in range(0, len(starts), together):
        yield b"".join(
            read_exactly(file, start, length * size) for start in starts[first : first + together].tolist()
        )


def _copy_heads(stored: NDArray[Any], heads: NDArray[Any]) -> None:
    with np.errstate(all="ignore"):
        for name in FIELDS:
            # A table that was written by hand may lack this field.
            if name == "patient_table_position" and name not in (stored.dtype.names or ()):
                continue
            heads[name] = (stored["idx"] if name in (*COUNTERS, "user") else stored)[name]
