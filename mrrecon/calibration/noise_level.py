"""Settle a scan's noise level, with the help of its coil maps."""

from dataclasses import replace

from mrrecon.calibration.coils import CoilCalibration
from mrrecon.calibration.redundancy import is_redundant, noise_bound
from mrrecon.calibration.scan_calibration import OUTER, ScanCalibration
from mrrecon.errors import InputError
from mrrecon.scan import Scan

# Correlated noise hides partly in the image, so the bound counts only if it is clearly lower.
TRUSTED = 0.8


def with_noise_bounded(scan: Scan, found: ScanCalibration) -> ScanCalibration:
    """Where the coils can tell, the lower of the survey's estimate and their bound."""
    if found.noise_source != OUTER or not is_redundant(stored := scan.read(*found.typical)):
        return found
    calibration = CoilCalibration(scan, found, found.intensity)
    try:
        virtual, _ = calibration.virtual_slice(calibration.scaled(stored), *found.typical)
    except InputError:
        # The slice says so in its turn.
        return found
    bound = noise_bound(virtual) * found.intensity
    return (
        replace(found, noise=bound, noise_source="misfit of the coils")
        if bound < TRUSTED * found.noise
        else found
    )
