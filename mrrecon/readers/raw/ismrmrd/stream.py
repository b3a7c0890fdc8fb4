"""ISMRMRD as a stream: messages, each with an id of two bytes before it.

The format's own library can only read one from start to end, so here each is just measured and skipped.
"""

import struct
from array import array
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices, Real
from mrrecon.errors import InputError
from mrrecon.readers.containers.hdf5_heap import read_exactly
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.ismrmrd.header import parse_header
from mrrecon.readers.readouts.sorting import compressed
from mrrecon.readers.readouts.table import FIELDS, HEAD, Flag, Readouts
from mrrecon.storage.limits import LARGEST_HEADER, MOST_READOUTS, require_at_most
from mrrecon.storage.scratch import scratch_array

CONFIG_FILE, CONFIG_TEXT, HEADER, CLOSE, TEXT = 1, 2, 3, 4, 5
READOUT, IMAGE, WAVEFORM, ARRAY = 1008, 1022, 1026, 1030
HEAD_BYTES = 340
# The bytes of one value, by the format's code for its type.
VALUE_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}
# Flags, samples, channels and trajectory dimensions.
SIZES = struct.Struct("<2xQ24xH2xH136xH")
STORED_HEAD = np.dtype(
    {
        "names": list(FIELDS),
        "formats": [kind for kind, _ in FIELDS.values()],
        "offsets": [place for _, place in FIELDS.values()],
        "itemsize": HEAD_BYTES,
    }
)
BLOCK = 1024


def is_stream(start: bytes) -> bool:
    kind = int.from_bytes(start[:2], "little")
    if kind == CONFIG_FILE:
        return len(start) == 512 and start[2:].partition(b"\0")[0].isascii() and not any(start[-64:])
    return kind in (CONFIG_TEXT, HEADER, TEXT) and start[6:14].isascii() and b"\0" not in start[6:8]


def open_stream(path: Path, files: ExitStack, prepared: PreparedInput) -> Readouts:
    file = files.enter_context(path.open("rb"))
    start, size = next(
        ((start, size) for kind, start, size in _messages(path, file) if kind == HEADER), (0, 0)
    )
    if not size:
        raise InputError(f"{path} is an ISMRMRD stream with no XML header. Convert the scan again.")
    header = parse_header(path, read_exactly(file, start + 4, size - 4))
    # An index that was staged with other fields must not be taken for this one.
    index = prepared.kept("index", str(HEAD).encode(), partial(_index, path, file))
    starts, heads = index["start"], index["head"]

    def floats(member: str, rows: Indices) -> Iterator[Real]:
        skipped = HEAD_BYTES + (4 * heads["traj"][rows].astype(np.int64) if member == "data" else 0)
        for start, count in zip((starts[rows] + skipped).tolist(), heads[member][rows].tolist(), strict=True):
            yield np.frombuffer(read_exactly(file, start, 4 * count), np.float32)

    return Readouts(path, "ISMRMRD stream", None, header, heads, floats, prepared)


def _index(path: Path, file: BinaryIO) -> NDArray[Any]:
    places = array("q")
    for kind, start, _ in _messages(path, file):
        if kind == READOUT:
            places.append(start)
            require_at_most(len(places), MOST_READOUTS, "readouts or more", path)
    index = scratch_array([len(places)], [("head", HEAD), ("start", np.int64)])
    index["start"], heads = places, index["head"]
    for first in range(0, len(places), BLOCK):
        raw = b"".join(read_exactly(file, start, HEAD_BYTES) for start in places[first : first + BLOCK])
        heads[list(FIELDS)][first : first + BLOCK] = np.frombuffer(raw, STORED_HEAD)
    samples = heads["number_of_samples"].astype(np.int64)
    heads["traj"] = samples * heads["trajectory_dimensions"]
    heads["data"] = 2 * samples * heads["active_channels"]
    return index


def _messages(path: Path, file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """The id, start and length of each."""
    place, end = 0, path.stat().st_size
    while place < end:
        kind = int.from_bytes(read_exactly(file, place, 2), "little")
        if kind == CLOSE:
            if end - place > HEAD_BYTES:
                raise InputError(
                    f"{path} goes on for {end - place - 2} bytes after its closing message. Split it."
                )
            return
        size = _length(path, file, kind, place + 2)
        if place + 2 + size > end:
            raise EOFError(
                f"the message at byte {place} promises {size} bytes, and is truncated to {end - place - 2}"
            )
        yield kind, place + 2, size
        place += 2 + size
    raise EOFError("the stream is truncated before its closing message")


def _length(path: Path, file: BinaryIO, kind: int, start: int) -> int:
    def fields(layout: str, offset: int = 0) -> tuple[int, ...]:
        return struct.unpack(layout, read_exactly(file, start + offset, struct.calcsize(layout)))

    if kind == READOUT:
        flags, samples, coils, dimensions = SIZES.unpack(read_exactly(file, start, SIZES.size))
        if flags & Flag.COMPRESSED.value:
            raise compressed(path)
        return int(HEAD_BYTES + samples * (4 * dimensions + 8 * coils))
    if kind == CONFIG_FILE:
        return 1024
    if kind in (CONFIG_TEXT, HEADER, TEXT):
        (size,) = fields("<I")
        require_at_most(size, LARGEST_HEADER, "bytes of XML header or text", path)
        return 4 + size
    if kind == WAVEFORM:
        return 40 + 4 * prod(fields("<28xHH"))
    if kind == IMAGE:
        code, *sizes, attributes = fields("<2xH12x3H12xH162xQ")
        return 206 + attributes + prod(sizes) * VALUE_BYTES[code]
    if kind == ARRAY:
        code, axes = fields("<H2xH")
        return 6 + 8 * axes + prod(fields(f"<{min(axes, 64)}Q", 6)) * VALUE_BYTES[code]
    raise ValueError(f"the message at byte {start - 2} has the unknown id {kind}")
