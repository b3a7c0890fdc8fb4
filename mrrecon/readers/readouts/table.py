"""The readouts of a measurement: their headers in memory, the samples on disk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntFlag
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Indices, Mask, Real
from mrrecon.errors import InputError
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.ismrmrd.header import Encoding, Header
from mrrecon.storage.reading import reading

LINE, PARTITION = "kspace_encode_step_1", "kspace_encode_step_2"
COUNTERS = (LINE, PARTITION, "average", "slice", "contrast", "phase", "repetition", "set")
# The counters that tell images of one slice apart. On the fourth axis, the last varies fastest.
VOLUME_COUNTERS = ("repetition", "set", "phase", "contrast")
# The fields in use, with their types and their places in the format's 340 bytes.
FIELDS = {
    "flags": ("<u8", 2),
    "number_of_samples": ("<u2", 34),
    "active_channels": ("<u2", 38),
    "discard_pre": ("<u2", 168),
    "discard_post": ("<u2", 170),
    "center_sample": ("<u2", 172),
    "encoding_space_ref": ("<u2", 174),
    "trajectory_dimensions": ("<u2", 176),
    "sample_time_us": ("<f4", 178),
    "position": ("3<f4", 182),
    "read_dir": ("3<f4", 194),
    "phase_dir": ("3<f4", 206),
    "slice_dir": ("3<f4", 218),
    "patient_table_position": ("3<f4", 230),
    **{name: ("<u2", 242 + 2 * number) for number, name in enumerate(COUNTERS)},
    "user": ("8<u2", 260),
}
# With the number of floats that each readout really holds.
HEAD = np.dtype([*((name, kind) for name, (kind, _) in FIELDS.items()), ("data", "<u4"), ("traj", "<u4")])


def _bits(*numbers: int) -> int:
    return sum(1 << (number - 1) for number in numbers)


class Flag(IntFlag):
    NOISE = _bits(19)
    CALIBRATION = _bits(20)
    CALIBRATION_AND_IMAGING = _bits(21)
    REVERSED = _bits(22)
    NAVIGATOR = _bits(23)
    PHASE_CORRECTION = _bits(24)
    FEEDBACK = _bits(26, 28)
    DUMMY = _bits(27)
    SURFACE_COIL_CORRECTION = _bits(29)
    PHASE_STABILISATION = _bits(30, 31)
    COMPRESSED = _bits(53, 54, 55, 56)


@dataclass(frozen=True)
class Readouts:
    path: Path
    format: str
    group: str | None
    header: Header
    heads: NDArray[Any]
    # The floats of a member, `data` or `traj`, for each of some rows.
    floats: Callable[[str, Indices], Iterator[Real]]
    prepared: PreparedInput

    def __post_init__(self) -> None:
        if not len(self.heads):
            raise no_readouts(self.path)

    def flagged(self, flags: Flag) -> Mask:
        return self.heads["flags"] & np.uint64(flags) != 0

    def field(self, name: str, rows: Indices) -> Indices:
        """A header field or a counter. They are stored unsigned, so differences would wrap."""
        return self.heads[name][rows].astype(np.intp)

    def by_space(self, rows: Indices) -> Iterator[tuple[Encoding, Indices]]:
        """Yield each encoding space that the rows refer to, with its own rows."""
        spaces = self.field("encoding_space_ref", rows)
        for space in np.unique(spaces):
            yield self.header.encodings[space], rows[spaces == space]

    def places(self, rows: Indices) -> Indices:
        """Give each row one number that stands for its line and its partition."""
        return self.field(LINE, rows) << 16 | self.field(PARTITION, rows)

    def require_whole(self, rows: Indices, member: str = "data") -> None:
        width = self.field("active_channels" if member == "data" else "trajectory_dimensions", rows)
        count = self.field("number_of_samples", rows)
        parts, noun = (2, "samples") if member == "data" else (1, "coordinates")
        held = self.field(member, rows)
        for wrong in np.flatnonzero(held != parts * width * count)[:1]:
            raise InputError(
                f"readout {rows[wrong]} of {self.path} promises {width[wrong]}×{count[wrong]} {noun} "
                f"but holds {held[wrong] // parts}.\nConvert the scan again."
            )

    def samples(self, rows: Indices) -> Iterator[Complex]:
        """The (coils, samples) of each row, as stored."""
        self.require_whole(rows)
        with reading(self.path):
            for floats, coils in zip(
                self.floats("data", rows), self.field("active_channels", rows).tolist(), strict=True
            ):
                yield floats.view(np.complex64).reshape(coils, -1)

    def trimmed(self, rows: Indices) -> Iterator[NDArray[Any]]:
        """Yield the (coils, samples) of each row for a diagnosis, in double precision.

        Discarded samples are zero. So are NaN and Inf, which are reported when their slice is read.
        """
        for row, stored in zip(rows, self.samples(rows), strict=True):
            data = np.where(np.isfinite(stored), stored, 0).astype(complex)
            data[:, : self.heads["discard_pre"][row]] = 0
            data[:, max(data.shape[1] - int(self.heads["discard_post"][row]), 0) :] = 0
            yield data

    def coordinates(self, rows: Indices) -> Iterator[Real]:
        """The (samples, dimensions) of each row."""
        self.require_whole(rows, "traj")
        with reading(self.path):
            for floats, count in zip(
                self.floats("traj", rows), self.field("number_of_samples", rows), strict=True
            ):
                yield floats.reshape(count, -1)


def no_readouts(path: Path) -> InputError:
    return InputError(f"{path} has an ISMRMRD header but no readouts. Convert the scan again.")


def most_common(values: Indices) -> int:
    return int(np.bincount(values).argmax())
