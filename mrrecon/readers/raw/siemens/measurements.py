"""Find the measurements in a Siemens file, and read their text headers.

A file of VB is one measurement. From VD on, a file begins with a directory of up to 64. The scan is usually
the last, and those before it are the adjustments that it depends on.
"""

import struct
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mrrecon.readers.containers.hdf5_heap import read_exactly
from mrrecon.readers.raw.siemens.header import Header
from mrrecon.readers.raw.siemens.layout import definitions
from mrrecon.storage.limits import LARGEST_TEXT, require_at_most

MOST_MEASUREMENTS = 64
# The first measurement follows the directory, and so begins within these bytes. It is at 10240 in every file
# that was seen.
FIRST_OFFSETS = range(160, 1 << 20)
# A header has about six sections.
MOST_SECTIONS = 64


def is_siemens(start: bytes) -> bool:
    """Tell by its first bytes whether a file is Siemens raw data, which has no signature."""
    return _is_vb(start) or _has_directory(start)


def _is_vb(start: bytes) -> bool:
    """Tell whether a file begins with a text header, whose first section is named Config."""
    return start[8:15] == b"Config\0"


def _has_directory(start: bytes) -> bool:
    """Tell whether a file begins with a small number, a count of measurements and a plausible first entry."""
    small, count, offset = struct.unpack_from("<II8xQ", start.ljust(24, b"\0"))
    return small < 10000 and 0 < count <= MOST_MEASUREMENTS and offset in FIRST_OFFSETS


@dataclass(frozen=True)
class StoredMeasurement:
    """One measurement within an open file: its text header, and then its readouts."""

    path: Path
    file: BinaryIO
    is_vb: bool
    # Counted from 1, as --dataset takes it.
    number: int
    # Its first byte, and the one after its last.
    start: int
    end: int
    # The name of its protocol in the file's directory, if there is one.
    listed_name: str = ""

    @cached_property
    def data_start(self) -> int:
        """The byte at which the readouts begin. A measurement that the file holds in part is refused."""
        if self.end > (size := self.path.stat().st_size):
            raise EOFError(f"measurement {self.number} ends at byte {self.end}, and is truncated at {size}")
        (length,) = struct.unpack("<I", read_exactly(self.file, self.start, 4))
        require_at_most(length, LARGEST_TEXT, "bytes of header", self.path)
        if self.start + length > self.end:
            raise EOFError(f"measurement {self.number} is truncated within its header")
        return int(self.start + length)

    @cached_property
    def header(self) -> Header:
        """The text header. After its length and a count, each section has a name, a length and its text."""
        raw = read_exactly(self.file, self.start, self.data_start - self.start)
        sections, offset = {}, 8
        for _ in range(min(struct.unpack_from("<I", raw, 4)[0], MOST_SECTIONS)):
            name_end = raw.find(b"\0", offset, offset + 64)
            if name_end <= offset:
                break
            text_end = name_end + 5 + struct.unpack_from("<I", raw, name_end + 1)[0]
            sections[raw[offset:name_end].decode("latin-1")] = raw[name_end + 5 : text_end].decode("latin-1")
            offset = text_end
        return Header(sections)

    @property
    def name(self) -> str:
        """The name of the protocol, such as "t1_mprage", with only printable characters."""
        return "".join(filter(str.isprintable, self.listed_name or self.header.text("tProtocolName")))[:64]

    @property
    def is_adjustment(self) -> bool:
        """Whether the scanner ran it to prepare a scan, like AdjCoilSens for the noise and the coils."""
        if self.listed_name.startswith("Adj") and self.listed_name[3:4].isupper():
            return True
        return self.header.sequence.startswith("adj")


def list_measurements(path: Path, file: BinaryIO) -> list[StoredMeasurement]:
    """List the measurements of a Siemens file in their order, without reading any of them."""
    size = path.stat().st_size
    if _is_vb(read_exactly(file, 0, 16)):
        return [StoredMeasurement(path, file, True, 1, 0, size)]
    kind = definitions("hdr_def").MultiRaidFileHeader
    directory = np.frombuffer(read_exactly(file, 0, kind.itemsize), kind)[0]
    entries = directory["entry"][: directory["hdr"]["count_"]]
    starts = entries["off_"].tolist()
    return [
        StoredMeasurement(
            path,
            file,
            False,
            number,
            start,
            # Some ways of saving a file leave the length at zero.
            start + int(entry["len_"]) if entry["len_"] else following,
            entry["protName_"].partition(b"\0")[0].decode("latin-1"),
        )
        for number, (entry, start, following) in enumerate(
            zip(entries, starts, [*starts[1:], size], strict=True), 1
        )
    ]
