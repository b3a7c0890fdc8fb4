"""Read ISMRMRD as a stream: a sequence of messages, each with an id of two bytes before it.

The format's own library can only read a stream from start to end. Here each message is measured and skipped,
which gives an index by which any readout can be read.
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
from mrrecon.readers.raw.ismrmrd.acquisitions import FIELDS, FLAG_MASKS, HEAD, Acquisitions
from mrrecon.readers.raw.ismrmrd.header import parse_header
from mrrecon.readers.readouts.table import Flag, Readouts, compressed_error
from mrrecon.storage.limits import LARGEST_HEADER, MOST_READOUTS, require_at_most
from mrrecon.storage.scratch import scratch_array

# The ids of the messages.
CONFIG_FILE, CONFIG_TEXT, HEADER, CLOSE, TEXT = 1, 2, 3, 4, 5
READOUT, IMAGE, WAVEFORM, ARRAY = 1008, 1022, 1026, 1030
# A readout's message is a header of this many bytes, then its trajectory, and then its samples.
HEAD_BYTES = 340
# That header as it lies in the file, with only the fields in use.
HEAD_ON_DISK = np.dtype(
    {
        "names": list(FIELDS),
        "formats": [kind for kind, _ in FIELDS.values()],
        "offsets": [offset for _, offset in FIELDS.values()],
        "itemsize": HEAD_BYTES,
    }
)
# The part of it that gives the message's length: the flags, samples, channels and trajectory dimensions.
READOUT_SIZES = struct.Struct("<2xQ24xH2xH136xH")
COMPRESSED_BITS = FLAG_MASKS[Flag.COMPRESSED]
# The bytes of one value of an image or an array, by the format's code for its type.
VALUE_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}
# The headers that are copied into the index together, which spreads NumPy's cost for each call.
BLOCK = 1024


def is_stream(start: bytes) -> bool:
    """Tell by the first 512 bytes of a file whether it is an ISMRMRD stream, which has no signature.

    It begins with the name of a configuration file, padded with zeros, or with a length and some text.
    """
    kind = int.from_bytes(start[:2], "little")
    if kind == CONFIG_FILE:
        return len(start) == 512 and start[2:].partition(b"\0")[0].isascii() and not any(start[-64:])
    return kind in (CONFIG_TEXT, HEADER, TEXT) and start[6:14].isascii() and b"\0" not in start[6:8]


def open_stream(path: Path, files: ExitStack, prepared: PreparedInput) -> Readouts:
    """Open the measurement in a stream. Its samples can be read until `files` closes.

    The index of its readouts is taken from the cache `prepared`, if that has one.
    """
    file = files.enter_context(path.open("rb"))
    protocol = parse_header(path, _read_xml(path, file))
    # An index that was cached with other fields must not be taken for this one.
    index = prepared.load_or_make("index", str(HEAD).encode(), partial(_index, path, file))
    starts, heads = index["start"], index["head"]

    def read_floats(member: str, rows: Indices) -> Iterator[Real]:
        """Yield the flat array "data" or "traj" of each row."""
        skipped = HEAD_BYTES + (4 * heads["traj"][rows].astype(np.int64) if member == "data" else 0)
        for start, count in zip((starts[rows] + skipped).tolist(), heads[member][rows].tolist(), strict=True):
            yield np.frombuffer(read_exactly(file, start, 4 * count), np.float32)

    return Acquisitions(path, heads, read_floats).as_readouts("ISMRMRD stream", protocol, None, prepared)


def _read_xml(path: Path, file: BinaryIO) -> bytes:
    """Read the text of the stream's first XML header, which follows four bytes that give its length."""
    for kind, start, size in _messages(path, file):
        if kind == HEADER:
            return read_exactly(file, start + 4, size - 4)
    raise InputError(f"{path} is an ISMRMRD stream with no XML header. Convert the scan again.")


def _index(path: Path, file: BinaryIO) -> NDArray[Any]:
    """Make an array in scratch space with the `head` of each readout, and the byte `start` at which it is."""
    starts = array("q")
    for kind, start, _ in _messages(path, file):
        if kind == READOUT:
            starts.append(start)
            require_at_most(len(starts), MOST_READOUTS, "readouts or more", path)
    index = scratch_array([len(starts)], [("head", HEAD), ("start", np.int64)])
    index["start"], heads = starts, index["head"]
    for first in range(0, len(starts), BLOCK):
        raw = b"".join(read_exactly(file, start, HEAD_BYTES) for start in starts[first : first + BLOCK])
        heads[list(FIELDS)][first : first + BLOCK] = np.frombuffer(raw, HEAD_ON_DISK)
    samples = heads["number_of_samples"].astype(np.int64)
    heads["traj"] = samples * heads["trajectory_dimensions"]
    heads["data"] = 2 * samples * heads["active_channels"]
    return index


def _messages(path: Path, file: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """Yield the id of each message before the closing one, and the start and length of its body in bytes.

    They are plain tuples, since a stream can have millions.
    """
    offset, end = 0, path.stat().st_size
    while offset < end:
        kind = int.from_bytes(read_exactly(file, offset, 2), "little")
        if kind == CLOSE:
            # Fewer bytes than a header cannot be readouts that would go unread.
            if end - offset > HEAD_BYTES:
                raise InputError(
                    f"{path} goes on for {end - offset - 2} bytes after its closing message. Split it."
                )
            return
        size = _body_length(path, file, kind, offset + 2)
        if offset + 2 + size > end:
            raise EOFError(
                f"the message at byte {offset} promises {size} bytes, and is truncated to {end - offset - 2}"
            )
        yield kind, offset + 2, size
        offset += 2 + size
    raise EOFError("the stream is truncated before its closing message")


def _body_length(path: Path, file: BinaryIO, kind: int, start: int) -> int:
    """Work out the bytes in the body of a message with the id `kind`, from its own header at byte `start`."""

    def fields(layout: str, offset: int = 0) -> tuple[int, ...]:
        """Read the numbers that a `struct` layout picks out, from `offset` bytes into the body."""
        return struct.unpack(layout, read_exactly(file, start + offset, struct.calcsize(layout)))

    if kind == READOUT:
        flags, samples, coils, dimensions = READOUT_SIZES.unpack(
            read_exactly(file, start, READOUT_SIZES.size)
        )
        # The header of a compressed readout does not give its length, so nothing after it can be found.
        if flags & COMPRESSED_BITS:
            raise compressed_error(path)
        return int(HEAD_BYTES + samples * (4 * dimensions + 8 * coils))
    if kind == CONFIG_FILE:
        return 1024
    if kind in (CONFIG_TEXT, HEADER, TEXT):
        (size,) = fields("<I")
        require_at_most(size, LARGEST_HEADER, "bytes of XML header or text", path)
        return 4 + size
    if kind == WAVEFORM:
        # A header of 40 bytes, and then samples × channels values of 32 bits.
        return 40 + 4 * prod(fields("<28xHH"))
    if kind == IMAGE:
        # A header of 198 bytes, 8 for the length of the attributes, those, and matrix × channels values.
        code, *sizes, attributes = fields("<2xH12x3H12xH162xQ")
        return 206 + attributes + prod(sizes) * VALUE_BYTES[code]
    if kind == ARRAY:
        # Six bytes for the type, a version and the number of axes, 8 for each axis, and the values.
        code, axes = fields("<H2xH")
        return 6 + 8 * axes + prod(fields(f"<{min(axes, 64)}Q", 6)) * VALUE_BYTES[code]
    raise ValueError(f"the message at byte {start - 2} has the unknown id {kind}")
