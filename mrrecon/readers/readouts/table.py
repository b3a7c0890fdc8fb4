"""The table of readouts, which every reader of raw data yields, whichever vendor wrote the file.

A readout is the signal of all coils during one opening of the ADC: a Cartesian line, a spoke or a spiral
arm. A reader builds a `Readouts` from a `ReadoutTable`, a `ScanProtocol` and a function that fetches samples.
tests/readers/readouts/test_table.py does so from plain arrays, and is the example to start from.

Places and directions are in the patient's frame LPS, as in DICOM: x to the patient's left, y to the back and
z to the head, from the isocentre. The signal of a readout is

    s(k) = ∫ ρ(r) · exp(−2πi k·(r − position)) dr,

so a centred inverse FFT puts `position` at index n // 2 of each axis. A reader whose scanner leaves the shift
to an off-centre field of view undone must apply it to the samples. In a Cartesian scan, k rises

    along `read_direction`   with the index of the sample, from 0 at `centre_sample`;
    along `phase_direction`  with `line`, from 0 at `Encoding.centres[0]`;
    along `slice_direction`  with `partition`, from 0 at `Encoding.centres[1]`.

Throughout this package, `rows` is an array of row numbers of this table.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from enum import IntFlag, auto
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mrrecon.arrays import Complex, Indices, Mask, Real
from mrrecon.errors import InputError
from mrrecon.readers.noise_scan import NoiseScan
from mrrecon.readers.prepared_input import NOT_PREPARED, PreparedInput
from mrrecon.readers.readouts.messages import Notes, Vocabulary
from mrrecon.readers.readouts.protocol import Encoding, ScanProtocol
from mrrecon.storage.reading import reading

Integers = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]

# The counters that place a readout in the k-space of its image.
PHASE_ENCODES = ("line", "partition")
# The counters that tell the images of one slice apart. On the output's fourth axis, the last varies fastest.
VOLUME_COUNTERS = ("repetition", "set", "cardiac_phase", "echo")
IMAGE_COUNTERS = ("slice", *VOLUME_COUNTERS)
COUNTERS = (*PHASE_ENCODES, "average", "slice", "echo", "cardiac_phase", "repetition", "set")


class Flag(IntFlag):
    """What a readout is for, and how it is stored. One with no flag is an ordinary part of the image."""

    # Acquired without excitation, for the noise covariance of the coils.
    NOISE = auto()
    # A calibration line for parallel imaging has one of these two. The first kind joins the image only in
    # `CalibrationMode.EMBEDDED`.
    CALIBRATION_ONLY = auto()
    CALIBRATION_AND_IMAGING = auto()
    # Acquired under a negative readout gradient, and stored in the order of time, so k falls along it.
    REVERSED = auto()
    # These six serve neither the image nor its calibration, and are set aside.
    NAVIGATOR = auto()
    PHASE_CORRECTION = auto()
    FEEDBACK = auto()
    DUMMY = auto()
    SURFACE_COIL_CORRECTION = auto()
    PHASE_STABILISATION = auto()
    # Its samples are packed in a way that the reader cannot undo, so the scan is refused.
    COMPRESSED = auto()


@dataclass(frozen=True)
class ReadoutTable:
    """A column for each fact about a readout, and a row for each readout in the order of the file.

    Columns have the shape (readouts,) unless they say otherwise. Integers lie between 0 and 65535, in any
    type that holds them, so a column can be a view of the reader's own index of the file. Make a table with
    `from_columns`. Only `samples` and `coils` cannot be left at zero.
    """

    # A sum of `Flag`s, in at least 16 bits.
    flags: Integers
    # The index of the readout's encoding space in `ScanProtocol.encodings`.
    encoding: Integers

    # The number of receive channels, and of complex samples in each, with oversampling and discards.
    coils: Integers
    samples: Integers
    # The numbers of samples at the start and at the end, as stored, that are not to be used.
    discard_first: Integers
    discard_last: Integers
    # The index of the sample at k = 0, counted from 0 in all the samples as stored. If it is zero in every
    # readout, the middle is taken. Writers disagree on it for reversed readouts; see `reversal.py`.
    centre_sample: Integers
    # The time from one sample to the next, in microseconds, by which the noise scan is scaled. 0 if unknown.
    dwell_us: Floats
    # The number of coordinates that `Readouts.read_trajectory` gives for each sample. 0 if there are none.
    trajectory_dimensions: Integers

    # The phase-encoding step, or the number of the shot in a non-Cartesian scan.
    line: Integers
    # The step along the second phase-encoding axis, in a 3D scan or a stack of stars or spirals.
    partition: Integers
    # (readouts, 2): the `line` and `partition` at k = 0 by the scanner's own record, or 0 if there is none.
    # They are a second opinion on `Encoding.centres`.
    scanner_centres: Integers
    # Readouts that differ only in this counter are averaged.
    average: Integers
    # The number of the 2D slice, or of the slab, in any order: slices are sorted by their positions.
    slice: Integers
    # Each combination of these four is a volume on the output's fourth axis. A set is a preparation, such as
    # a flow or diffusion encoding.
    echo: Integers
    cardiac_phase: Integers
    repetition: Integers
    set: Integers
    # The shot of an EPI scan: the lines of one echo train share it with their phase-correction lines. All
    # segments fill one k-space. It may also tell the two readout directions apart, as Siemens' counter does.
    segment: Integers

    # (readouts, 3): the centre of the slice or slab, in millimetres in LPS.
    position: Floats
    # (readouts, 3): orthogonal unit vectors in LPS, of either handedness. Zeros leave the orientation
    # unknown.
    read_direction: Floats
    phase_direction: Floats
    slice_direction: Floats
    # (readouts, 3): where the patient table stood, in any unit and sign, since it only tells readouts apart.
    table_position: Floats

    @classmethod
    def from_columns(cls, length: int, **columns: ArrayLike) -> "ReadoutTable":
        """Make a table of `length` readouts without copying any column.

        A column may be given as the one value that all readouts share. One that is left out is zero.
        """
        vectors = ("position", "read_direction", "phase_direction", "slice_direction", "table_position")
        shapes = {"scanner_centres": (length, 2)} | dict.fromkeys(vectors, (length, 3))
        filled = {column.name: 0 for column in fields(cls)} | columns
        return cls(
            **{name: np.broadcast_to(values, shapes.get(name, length)) for name, values in filled.items()}
        )

    def __len__(self) -> int:
        return len(self.flags)


@dataclass(frozen=True)
class Readouts:
    """One measurement as a reader yields it: its protocol, its table, and the way to its samples on disk."""

    path: Path
    # The kind of file, as `mrrecon info` and the sidecar name it.
    format: str
    protocol: ScanProtocol
    table: ReadoutTable
    # Yields the complex64 (coils, samples) of each of some rows, as stored: not flipped, trimmed or
    # conjugated. Rows may come in any order, and several threads may call it at once.
    read_samples: Callable[[Indices], Iterator[Complex]]
    # Yields the (samples, trajectory_dimensions) of each of some rows: k along the read and the phase
    # direction, and perhaps kz or a density weight. Cycles per pixel (±0.5) are best, but radians, grid units
    # and cycles per metre are recognised too. A Cartesian scan needs none.
    read_trajectory: Callable[[Indices], Iterator[Real]] = lambda rows: iter(())
    # Raises an InputError if the file does not hold the samples that the table promises for some rows. It is
    # asked before anything is allocated for them, and so should not read them.
    require_samples: Callable[[Indices], None] = lambda rows: None
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    # The name of the measurement within its file, as --dataset takes it.
    dataset: str | None = None
    # Where the transformed samples of a 3D scan may be cached.
    prepared: PreparedInput = NOT_PREPARED
    # What the reader has assumed or doubts, for the sidecar.
    notes: Notes = field(default_factory=Notes)
    # A noise scan from another measurement of the same file. It serves if the table has no noise of its own.
    other_noise: NoiseScan | None = None

    def flagged(self, flags: Flag) -> Mask:
        """Tell for every row of the table whether it has any of these flags."""
        return self.table.flags & flags.value != 0

    def column(self, name: str, rows: Indices) -> Indices:
        """Give an integer column at these rows, as signed numbers: differences of unsigned ones wrap."""
        return getattr(self.table, name)[rows].astype(np.intp)

    def columns(self, names: Sequence[str], rows: Indices) -> Indices:
        """Give several integer columns side by side, as signed (rows, names)."""
        return np.column_stack([self.column(name, rows) for name in names])

    def by_encoding(self, rows: Indices) -> Iterator[tuple[Encoding, Indices]]:
        """Yield each encoding space that the rows refer to, with those of the rows that belong to it."""
        spaces = self.column("encoding", rows)
        for space in np.unique(spaces):
            yield self.protocol.encodings[space], rows[spaces == space]

    def phase_encode_keys(self, rows: Indices) -> Indices:
        """Give each row one number, which is the same for rows of the same line and partition."""
        return self.column("line", rows) << 16 | self.column("partition", rows)

    def samples(self, rows: Indices) -> Iterator[Complex]:
        """Yield the (coils, samples) of each row, as stored. A damaged file raises an InputError."""
        self.require_samples(rows)
        with reading(self.path):
            yield from self.read_samples(rows)

    def cleaned_samples(self, rows: Indices) -> Iterator[NDArray[Any]]:
        """Yield the (coils, samples) of each row for a diagnosis, in double precision.

        Discarded samples are zero. So are NaN and Inf, which are reported when their slice is read.
        """
        for row, stored in zip(rows, self.samples(rows), strict=True):
            data = np.where(np.isfinite(stored), stored, 0).astype(complex)
            data[:, : self.table.discard_first[row]] = 0
            data[:, max(data.shape[1] - int(self.table.discard_last[row]), 0) :] = 0
            yield data

    def trajectory(self, rows: Indices) -> Iterator[Real]:
        """Yield the k-space coordinates (samples, dimensions) of each row, in the file's own unit."""
        with reading(self.path):
            yield from self.read_trajectory(rows)


def compressed_error(path: Path) -> InputError:
    """Word the refusal of a file whose readouts are `Flag.COMPRESSED`."""
    return InputError(f"{path} has compressed readouts, which are not supported. Export it uncompressed.")


def most_common(values: Integers) -> int:
    """Give the most frequent of some non-negative integers, and the smallest of them in a tie."""
    return int(np.bincount(values).argmax())
