"""What a scan's header says about all of its readouts, whichever vendor wrote it.

Triples run along (read, phase, slice), the three directions that the table of readouts gives.
"""

from dataclasses import dataclass, field
from enum import Enum, auto

from mrrecon.parameters import SequenceParameters

# The range of lengths that a header may state, in millimetres. Within it, single precision holds the size
# of a voxel and the place of the image.
SHORTEST_MM, LONGEST_MM = 1e-6, 1e9


@dataclass(frozen=True)
class Space:
    """A matrix and the field of view that it covers."""

    # The third size is the number of partitions of a 3D scan, and 1 for 2D slices.
    matrix: tuple[int, int, int]
    # The third length is the thickness of the slab, or of one 2D slice. An unknown length is zero.
    fov_mm: tuple[float, float, float]


class CalibrationMode(Enum):
    """Where the calibration lines for parallel imaging come from."""

    UNKNOWN = auto()
    # From the imaging sequence itself, so they join the image.
    EMBEDDED = auto()
    # From a reference scan, which may have another contrast and its own numbering of lines.
    SEPARATE = auto()


@dataclass(frozen=True)
class EchoTrain:
    """The readouts of an echo-planar (EPI) scan, whose gradient changes its sign with each line."""

    # The time from one readout of a train to the next, in seconds. 0 if unknown.
    echo_spacing_s: float = 0.0
    # k along the read direction for each sample as stored, of a forward and of a reversed readout, in steps
    # of 1 / `encoded.fov_mm[0]` from k = 0. The first rises and the second falls. They are uneven where the
    # gradient's ramps are sampled. Leave both empty if the samples are one step apart about `centre_sample`.
    forward_k: tuple[float, ...] = ()
    reversed_k: tuple[float, ...] = ()
    # Whether the scanner moves the field of view along the readout, from the isocentre to `position`, by a
    # constant frequency of its receiver, as Siemens does. Regridding then completes that shift on the ramps.
    shifted_by_frequency: bool = False


@dataclass(frozen=True)
class Encoding:
    """One encoding space: the k-space that some readouts sample, and the image that is wanted from it.

    Most scans have one. A reference scan with another matrix has a second. Along each axis,

        oversampling = encoded.fov_mm / recon.fov_mm,    voxel size = recon.fov_mm / recon.matrix.
    """

    # The whole of k-space, with its oversampling and with the lines that partial Fourier or parallel
    # imaging leave out. Its samples lie 1 / fov_mm apart, and k = 0 is at index matrix // 2.
    encoded: Space
    # The image, without oversampling and with any interpolation.
    recon: Space
    # "cartesian", "epi", or the name of a non-Cartesian trajectory, such as "radial" or "spiral".
    trajectory: str = "cartesian"
    # The values of the counters `line` and `partition` at k = 0. None where the header names none.
    centres: tuple[int | None, int | None] = (None, None)
    # The highest values that those counters may take, if the header says.
    last_line: int | None = None
    last_partition: int | None = None
    calibration_mode: CalibrationMode = CalibrationMode.UNKNOWN
    # The number of slices that are excited at once. 0 and 1 both mean an ordinary scan.
    multiband: float = 1
    # What the header calls the field of view, for the warning that it is implausible. It is no part of the
    # `Vocabulary`, since a header can also come with a plain array, which has no readouts.
    fov_name: str = "the field of view"
    # For the trajectory "epi", and for EPI that calls itself Cartesian.
    echo_train: EchoTrain = EchoTrain()

    @property
    def stated_centres(self) -> tuple[int, ...]:
        """The centre line and partition, or the middle of the matrix where the header names none."""
        pairs = zip(self.centres, self.encoded.matrix[1:], strict=True)
        return tuple(size // 2 if centre is None else centre for centre, size in pairs)


@dataclass(frozen=True)
class ScanProtocol:
    """The encoding spaces of a measurement, and what must be known of the scanner to read its samples."""

    # The column `encoding` of the table of readouts is an index into these.
    encodings: tuple[Encoding, ...]
    # The scanner's maker, as a message should spell it.
    vendor: str = ""
    # Whether the samples are the complex conjugate of the signal that `table.py` defines. An inverse FFT of
    # such samples is mirrored along every Fourier axis. They are conjugated unless the user says otherwise.
    needs_conjugation: bool = False
    # Whether the column `scanner_centres` is known to hold what its name says. If not, it is believed only
    # where the signal is strong.
    has_scanner_centres: bool = False
    # The noise bandwidth of the receiver's filter, as a share of the sampling rate.
    noise_bandwidth: float = 1.0
    # From one slice's centre to the next, for files that have no positions. Zero if unknown.
    slice_spacing_mm: float = 0.0
    # TR, TE and the like, for the sidecar.
    parameters: SequenceParameters = field(default_factory=SequenceParameters)
    # Whether a Pulseq interpreter played the scan out. The header then describes that, and not the sequence.
    from_pulseq: bool = False
    # The hash of the .seq file that the interpreter ran, in lower case, if the header has it.
    sequence_signature: str = ""
