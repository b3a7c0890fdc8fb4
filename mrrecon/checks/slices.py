"""Run the checks of one slice, in the order in which their warnings are most telling."""

from dataclasses import dataclass, replace
from math import isfinite, prod

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, power_of
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.scan_calibration import ScanCalibration
from mrrecon.checks.misfit import ghost_finding, misfit_finding
from mrrecon.checks.residual import Residual, residual_of
from mrrecon.checks.samples import fault_in_samples
from mrrecon.checks.spikes import SampleIndex, spike_in_residual
from mrrecon.findings import Finding
from mrrecon.scan import Slice

# A slice counts as if at least this share of its pixels had the scan's intensity. Otherwise a faint slice at
# the end of a stack would raise an alarm over errors that nobody could see.
LEAST_FILLED = 0.03

SPIKE = (
    "One sample disagrees with all others in {where}, so the image may have stripes. The likely cause is a "
    "spike. Leave the sample out with --mask. `mrrecon report` shows where it is."
)


@dataclass(frozen=True)
class Check:
    """What the self-check says of one slice. Without a solved image it has only a warning, if any."""

    # The most telling reason to doubt the image.
    warning: Finding | None = None
    # The root mean square of the residual over that of the noise. About 1 is healthy.
    fit: float | None = None
    # The residual over the noise in k-space, in the logarithmic levels of `Residual.picture`.
    picture: NDArray[np.uint8] | None = None
    # The index in the mask of a sample at which the residual shows a spike.
    spike: SampleIndex | None = None


def check_samples(measured: Slice, calibration: ScanCalibration, scale: float) -> Check:
    """Run the checks that need no solved image, which are all that zero filling gets.

    `measured` is the slice in the scanner's own coils, divided by `scale`. `calibration` is in the units of
    the file.
    """
    return Check(
        fault_in_samples(
            measured,
            calibration.whitening,
            calibration.noise / scale,
            _least_energy(measured, calibration, scale),
        )
    )


def check_image(
    measured: Slice,
    virtual: Slice,
    mix: CoilMix | None,
    image: Complex,
    calibration: ScanCalibration,
    scale: float,
    is_3d: bool,
) -> Check:
    """Check a solved slice for a spike, faulty samples, misfit and ghosts, and keep the first warning.

    measured: the slice in the scanner's own coils, divided by `scale`.
    virtual: the slice that the solver saw, with its virtual coils and their maps.
    mix: the combination that made those coils, or None if they are the scanner's.
    image: the solution, (rows, cols), or (2, rows, cols) with two sets of maps.
    calibration: the scan's noise and intensity, in the units of the file.
    is_3d: whether the slice is a plane across the readout of a 3D scan.
    """
    least_energy = _least_energy(measured, calibration, scale)
    residual = Residual(virtual, residual_of(virtual, image), calibration.sample_error / scale)
    # With `scale: 1`, the squares of tiny samples may not fit single precision.
    if not isfinite(residual.fit):
        return Check()
    # A spike among the calibration lines gives rise to a second set of maps, which then fits it. So spikes
    # are looked for in the residual of the first set alone.
    two_sets = virtual.maps if image.ndim == 3 else None
    power = residual.power
    if two_sets is not None:
        power = power_of(residual_of(replace(virtual, maps=two_sets[0]), image[0]))
    spike = spike_in_residual(virtual, power, least_energy)
    warning = (
        (None if spike is None else Finding(SPIKE, is_warning=True))
        or check_samples(measured, calibration, scale).warning
        or misfit_finding(residual, mix, measured.maps is not None, least_energy)
    )
    # A slab and a trajectory may fold over in any direction, so there a second layer may lie anywhere.
    if warning is None and two_sets is not None and not is_3d and virtual.trajectory is None:
        warning = ghost_finding(two_sets, image, least_energy)
    return Check(warning, residual.fit, residual.picture(), spike)


def _least_energy(measured: Slice, calibration: ScanCalibration, scale: float) -> float:
    """Give the least energy Σ|y|² against which a slice's errors are measured, after division by `scale`.

    It is that of an image in which LEAST_FILLED of the pixels have the scan's intensity.
    """
    return LEAST_FILLED * prod(measured.grid) * (calibration.intensity / scale) ** 2
