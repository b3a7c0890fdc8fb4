"""A scan together with what is measured once for all its slices: its noise, its intensity and its scale."""

from collections.abc import Callable
from dataclasses import dataclass

from mrrecon.calibration.averages.alignment import with_aligned_averages
from mrrecon.calibration.frames.references import with_frame_references
from mrrecon.calibration.noise_bound import with_noise_bounded
from mrrecon.calibration.scan_calibration import ScanCalibration, calibrate_scan
from mrrecon.calibration.series_calibration import SeriesCoils
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.checks.spikes import without_spikes
from mrrecon.methods.shared.method import Method
from mrrecon.scan import Scan


@dataclass(frozen=True)
class CalibratedScan:
    """One input of a reconstruction, ready for its first slice."""

    # Its slices are corrected as they are read.
    scan: Scan
    calibration: ScanCalibration
    # The k-space is divided by this before solving, so that one λ means the same on every scan.
    scale: float
    # Whether the method fits an image through coil maps, which each slice then needs.
    fits_model: bool
    # Whether its pictures are solved together, with each other or with those of other inputs.
    is_joined: bool = False
    # Gives the coils that all pictures of a slice share, by its index. None where each has its own.
    series_coils: Callable[[int], SeriesCoils] | None = None

    @property
    def uncertainty(self) -> Uncertainty:
        """The noise and the detail of the scaled scan, from which a method chooses its weights."""
        return self.calibration.uncertainty(self.scale)

    @property
    def guesses(self) -> tuple[str, ...]:
        """What was assumed or corrected about the whole scan, as sentences for the user."""
        return self.scan.guesses + self.calibration.guesses

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt the whole scan, as sentences for the user."""
        return self.scan.warnings + self.calibration.warnings


def calibrate(scan: Scan, method: Method) -> CalibratedScan:
    """Set up the automatic corrections of a scan, and measure its noise and intensity on a few slices.

    The scale is that intensity, unless the method's settings give one.
    """
    scan = with_corrections(scan)
    calibration = calibrate_scan(scan, unscaled=method.scale == 1)
    # A closer bound on the noise costs a least-squares solve, and only the weights of a model need it.
    if method.fits_model:
        calibration = with_noise_bounded(scan, calibration)
    return CalibratedScan(scan, calibration, method.scale or calibration.intensity, method.fits_model)


def with_corrections(scan: Scan) -> Scan:
    """Wrap a scan so that each slice is corrected as it is read.

    Spikes are removed, other frames lend their k-space centre for the coil maps, and the phases of the
    averages are aligned.
    """
    return with_aligned_averages(with_frame_references(without_spikes(scan)))
