"""Translate ISMRMRD's acquisitions, as it calls readouts, into the table that is common to all vendors.

An acquisition has a header of 340 bytes and two arrays of float32: `data`, which is complex
(channels, samples), and `traj`, which is (samples, dimensions). ISMRMRD's units and its frame, LPS, are the
table's own, so every column but the flags is a view of the headers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.errors import InputError
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.ismrmrd.epi import with_echo_trains
from mrrecon.readers.readouts.messages import Vocabulary
from mrrecon.readers.readouts.protocol import ScanProtocol
from mrrecon.readers.readouts.table import Flag, Readouts, ReadoutTable

# The counters in use, in the order of the header's `idx`.
COUNTERS = (
    "kspace_encode_step_1",
    "kspace_encode_step_2",
    "average",
    "slice",
    "contrast",
    "phase",
    "repetition",
    "set",
    "segment",
)
# The fields of an acquisition's header that are in use, each with its type and its offset in bytes.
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
# Those fields packed, as the index of a file keeps them, with the number of floats that the file really holds
# in each array. This type is part of the key under which an index is cached, so a change makes a fresh one.
HEAD = np.dtype([*((name, kind) for name, (kind, _) in FIELDS.items()), ("data", "<u4"), ("traj", "<u4")])
# The numbers of ISMRMRD's flags, which count the bits from 1. The others mark the first and the last readout
# of a loop, or are the user's own, and are ignored.
FLAG_NUMBERS = {
    Flag.NOISE: (19,),
    Flag.CALIBRATION_ONLY: (20,),
    Flag.CALIBRATION_AND_IMAGING: (21,),
    Flag.REVERSED: (22,),
    Flag.NAVIGATOR: (23,),
    Flag.PHASE_CORRECTION: (24,),
    Flag.FEEDBACK: (26, 28),
    Flag.DUMMY: (27,),
    Flag.SURFACE_COIL_CORRECTION: (29,),
    Flag.PHASE_STABILISATION: (30, 31),
    Flag.COMPRESSED: (53, 54, 55, 56),
}
FLAG_MASKS = {flag: sum(1 << (number - 1) for number in numbers) for flag, numbers in FLAG_NUMBERS.items()}
VOCABULARY = Vocabulary(
    format="ISMRMRD",
    line="kspace_encode_step_1",
    partition="kspace_encode_step_2",
    centre_sample="center_sample",
    encoded_space="encodedSpace",
    recon_space="reconSpace",
    limits="encodingLimits",
    calibration_mode="calibrationMode",
    export="convert",
    exporter="the converter",
    choose_measurement=(
        "Convert the measurement that holds the scan; for siemens_to_ismrmrd, choose it with -z."
    ),
)


@dataclass(frozen=True)
class Acquisitions:
    """The acquisitions of one measurement: their headers, and the way to their arrays on disk."""

    path: Path
    # (acquisitions,) of the type `HEAD`.
    heads: NDArray[Any]
    # Yields the flat float32 array "data" or "traj" for each of some rows.
    read_floats: Callable[[str, Indices], Iterator[Real]]

    def as_readouts(
        self, format_name: str, protocol: ScanProtocol, group: str | None, prepared: PreparedInput
    ) -> Readouts:
        """Present the acquisitions as every reader does. `group` is the HDF5 group that holds them."""
        if not len(self.heads):
            raise no_readouts_error(self.path)
        readouts = Readouts(
            path=self.path,
            format=format_name,
            protocol=protocol,
            table=_table(self.heads),
            read_samples=self._read_samples,
            read_trajectory=self._read_trajectory,
            require_samples=self._require_whole,
            vocabulary=VOCABULARY,
            dataset=group,
            prepared=prepared,
        )
        return with_echo_trains(readouts)

    def _read_samples(self, rows: Indices) -> Iterator[Complex]:
        """Yield the (coils, samples) of each row."""
        channels = self.heads["active_channels"][rows].tolist()
        for floats, coils in zip(self.read_floats("data", rows), channels, strict=True):
            yield floats.view(np.complex64).reshape(coils, -1)

    def _read_trajectory(self, rows: Indices) -> Iterator[Real]:
        """Yield the k-space coordinates (samples, dimensions) of each row. ISMRMRD gives them no unit."""
        self._require_whole(rows, "traj")
        counts = self.heads["number_of_samples"][rows].tolist()
        for floats, count in zip(self.read_floats("traj", rows), counts, strict=True):
            yield floats.reshape(count, -1)

    def _require_whole(self, rows: Indices, member: str = "data") -> None:
        """Refuse the first of these rows whose array "data" or "traj" has not the size that it promises."""
        is_data = member == "data"
        width, count, held = (
            self.heads[name][rows].astype(np.intp)
            for name in (
                "active_channels" if is_data else "trajectory_dimensions",
                "number_of_samples",
                member,
            )
        )
        floats_each, noun = (2, "samples") if is_data else (1, "coordinates")
        for wrong in np.flatnonzero(held != floats_each * width * count)[:1]:
            raise InputError(
                f"readout {rows[wrong]} of {self.path} promises {width[wrong]}×{count[wrong]} {noun} "
                f"but holds {held[wrong] // floats_each}.\nConvert the scan again."
            )


def no_readouts_error(path: Path) -> InputError:
    """Word the refusal of a measurement that has nothing but its XML header."""
    return InputError(f"{path} has an ISMRMRD header but no readouts. Convert the scan again.")


def _table(heads: NDArray[Any]) -> ReadoutTable:
    """Make the table of readouts from headers of the type `HEAD`."""
    return ReadoutTable.from_columns(
        len(heads),
        flags=_flags(heads["flags"]),
        encoding=heads["encoding_space_ref"],
        coils=heads["active_channels"],
        samples=heads["number_of_samples"],
        discard_first=heads["discard_pre"],
        discard_last=heads["discard_post"],
        centre_sample=heads["center_sample"],
        dwell_us=heads["sample_time_us"],
        trajectory_dimensions=heads["trajectory_dimensions"],
        line=heads["kspace_encode_step_1"],
        partition=heads["kspace_encode_step_2"],
        # siemens_to_ismrmrd keeps them in these two user counters. Other converters may put anything there.
        scanner_centres=heads["user"][:, 5:7],
        average=heads["average"],
        slice=heads["slice"],
        echo=heads["contrast"],
        cardiac_phase=heads["phase"],
        repetition=heads["repetition"],
        set=heads["set"],
        segment=heads["segment"],
        position=heads["position"],
        read_direction=heads["read_dir"],
        phase_direction=heads["phase_dir"],
        slice_direction=heads["slice_dir"],
        table_position=heads["patient_table_position"],
    )


def _flags(bits: NDArray[np.uint64]) -> NDArray[np.uint16]:
    """Translate ISMRMRD's 64 bits of flags for each readout into a sum of `Flag`s."""
    # One pass over the index is enough, since a contiguous copy is quicker to test.
    bits, flags = np.array(bits), np.zeros(len(bits), np.uint16)
    for flag, mask in FLAG_MASKS.items():
        flags[bits & np.uint64(mask) != 0] |= flag.value
    # Some converters set both calibration flags on a line that serves the image too.
    flags[flags & Flag.CALIBRATION_AND_IMAGING.value != 0] &= ~np.uint16(Flag.CALIBRATION_ONLY.value)
    return flags
