"""Read ISMRMRD in HDF5: a group with the header `xml`, and the dataset `data` with a record for each readout.

A record has the members `head`, `data` and `traj`. The last two vary in length, so HDF5 keeps them on its
heap, and h5py cannot read a `head` without them. The `_direct` functions therefore read the records' own
bytes, which indexes a file without touching its samples. The `_library` ones use h5py, for unusual files.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices, Real
from mrrecon.readers.containers.hdf5_heap import REFERENCE, Heap, is_directly_readable, read_exactly, read_xml
from mrrecon.readers.containers.hdf5_links import file_of
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.ismrmrd.acquisitions import COUNTERS, FIELDS, HEAD, Acquisitions, no_readouts_error
from mrrecon.readers.raw.ismrmrd.header import parse_header
from mrrecon.readers.readouts.table import Readouts
from mrrecon.storage.limits import MOST_READOUTS, require_at_most, require_file_holds
from mrrecon.storage.scratch import scratch_array

# The records that are read together. h5py is then as fast as for the whole dataset, in little memory.
BLOCK = 256
# The members of a record that vary in length.
MEMBERS = ("data", "traj")
# What the index of a file has for each readout: its header, and where its two arrays lie on the heap.
INDEX = np.dtype([("head", HEAD), *((name, REFERENCE) for name in MEMBERS)])


def measurement_names(datasets: Mapping[str, h5py.Dataset]) -> list[str]:
    """List the groups, of whatever name, that hold both a header and readouts. `datasets` is by path."""
    groups = (name.rpartition("/")[0] for name in datasets if name.rpartition("/")[2] == "xml")
    return [group for group in groups if f"{group}/data".lstrip("/") in datasets]


def open_ismrmrd_group(
    path: Path, datasets: Mapping[str, h5py.Dataset], group: str, files: ExitStack, prepared: PreparedInput
) -> Readouts:
    """Open the measurement in one group of an HDF5 file. Its samples can be read until `files` closes.

    The index of its readouts is taken from the cache `prepared`, if that has one.
    """
    xml, records = (datasets[f"{group}/{name}".lstrip("/")] for name in ("xml", "data"))
    protocol = parse_header(path, read_xml(path, xml))
    if records.ndim != 1 or not {"head", *MEMBERS} <= set(records.dtype.names or ()) or not records.size:
        raise no_readouts_error(path)
    require_at_most(records.size, MOST_READOUTS, "readouts", path)
    is_plain = is_directly_readable(records)
    is_direct = is_plain and all(h5py.check_vlen_dtype(records.dtype[name]) == "<f4" for name in MEMBERS)
    held = min(records.id.get_storage_size(), file_of(records).stat().st_size)
    require_file_holds(records.shape, records.dtype["head"].itemsize, held, path, packed=not is_plain)
    # An index that was cached with other fields must not be taken for this one.
    key = f"{group} {INDEX}".encode()
    if is_direct:
        file = files.enter_context(file_of(records).open("rb"))
        index = prepared.load_or_make("index", key, partial(_direct_index, records, file))
        read_floats = partial(_direct_floats, Heap(file), index)
    else:
        index = prepared.load_or_make("index", key, partial(_library_index, records))
        read_floats = partial(_library_floats, records)
    acquisitions = Acquisitions(path, index["head"], read_floats)
    return acquisitions.as_readouts("ISMRMRD in HDF5", protocol, group, prepared)


def _direct_index(records: h5py.Dataset, file: BinaryIO) -> NDArray[Any]:
    """Make the `INDEX` of all readouts in scratch space, from the bytes of the records in their file."""
    # Writers pad a record differently, so the offsets of its members are taken from the file.
    compound = records.id.get_type()
    offsets = {
        compound.get_member_name(number).decode(): compound.get_member_offset(number)
        for number in range(compound.get_nmembers())
    }
    record = np.dtype(
        {
            "names": ["head", *MEMBERS],
            "formats": [records.dtype["head"], REFERENCE, REFERENCE],
            "offsets": [offsets[name] for name in ("head", *MEMBERS)],
            "itemsize": compound.get_size(),
        }
    )
    index, done = scratch_array(records.shape, INDEX), 0
    for raw in _record_bytes(records, file, record.itemsize):
        # The last chunk may have room for more records than there are.
        block = np.frombuffer(raw, record)[: len(records) - done]
        part = index[done : done + len(block)]
        _copy_heads(block["head"], part["head"])
        for name in MEMBERS:
            part[name], part["head"][name] = block[name], block[name]["length"]
        done += len(block)
    return index


def _direct_floats(heap: Heap, index: NDArray[Any], member: str, rows: Indices) -> Iterator[Real]:
    """Yield the flat array "data" or "traj" of each row, from the place on the heap that the index gives."""
    for length, collection, number in index[member][rows].tolist():
        yield np.frombuffer(heap.read(4 * length, collection, number), np.float32)


def _library_index(records: h5py.Dataset) -> NDArray[Any]:
    """Make the `INDEX` through h5py, for records that are compressed or otherwise unusual.

    It costs a pass over all samples, and leaves the places on the heap at zero.
    """
    index = scratch_array(records.shape, INDEX)
    for start in range(0, len(records), BLOCK):
        # Reading the `head` member alone is no faster, and h5py then leaks the samples.
        block, heads = records[start : start + BLOCK], index["head"][start : start + BLOCK]
        _copy_heads(block["head"], heads)
        for name in MEMBERS:
            heads[name] = [len(floats) for floats in block[name]]
    return index


def _library_floats(records: h5py.Dataset, member: str, rows: Indices) -> Iterator[Real]:
    """Yield the flat array "data" or "traj" of each row through h5py, which wants rows in rising order."""
    for start in range(0, len(rows), BLOCK):
        ascending, order = np.unique(rows[start : start + BLOCK], return_inverse=True)
        for floats in records[ascending][member][order]:
            yield floats.astype(np.float32, copy=False)


def _record_bytes(records: h5py.Dataset, file: BinaryIO, size: int) -> Iterator[bytes]:
    """Yield the bytes of all records in order, many at a time. A record has `size` bytes."""
    if not records.chunks:
        for start in range(0, len(records), BLOCK):
            count = min(BLOCK, len(records) - start)
            yield read_exactly(file, records.id.get_offset() + start * size, count * size)
        return
    (length,) = records.chunks
    require_file_holds(records.chunks, size, records.file.id.get_filesize(), records.file.filename)
    # The address of each chunk of `length` records. One that was never written keeps 0.
    starts = np.zeros(-(-len(records) // length), np.int64)

    def note_address(chunk: Any) -> None:
        starts[chunk.chunk_offset[0] // length] = chunk.byte_offset

    records.id.chunk_iter(note_address)
    if not starts.all():
        raise EOFError(
            f"its table of {len(records)} readouts is truncated: {np.sum(starts == 0) * length} are missing"
        )
    together = max(4 * BLOCK // length, 1)
    for first in range(0, len(starts), together):
        yield b"".join(
            read_exactly(file, start, length * size) for start in starts[first : first + together].tolist()
        )


def _copy_heads(source: NDArray[Any], heads: NDArray[Any]) -> None:
    """Copy the fields in use from the file's headers, which have the counters within `idx`, into `heads`."""
    with np.errstate(all="ignore"):
        for name in FIELDS:
            # A file that was written by hand may lack these fields.
            holder = source["idx"] if name in (*COUNTERS, "user") else source
            if name not in ("patient_table_position", "segment") or name in (holder.dtype.names or ()):
                heads[name] = holder[name]
