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
from mrrecon.checks.spikes import Place, spike_in_residual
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

    warning: Finding | None = None
    # The residual over the noise: its root mean square, and a picture of it in k-space.
    fit: float | None = None
    picture: NDArray[np.uint8] | None = None
    # The sample at which the residual shows a spike.
    spike: Place | None = None


def check_samples(stored: Slice, calibration: ScanCalibration, scale: float) -> Check:
    """Check a slice that is divided by `scale`, and that no model was fitted to."""
    return Check(
        fault_in_samples(
            stored,
            calibration.whitening,
            calibration.noise / scale,
            _least_energy(stored, calibration, scale),
        )
    )


def check_image(
    stored: Slice,
    virtual: Slice,
    mix: CoilMix | None,
    image: Complex,
    calibration: ScanCalibration,
    scale: float,
    is_3d: bool,
) -> Check:
    """Check the image that was solved from `virtual`, whose coils `mix` has made from those of `stored`."""
    least_energy = _least_energy(stored, calibration, scale)
    residual = Residual(virtual, residual_of(virtual, image), calibration.sample_error / scale)
    # With `scale: 1`, the squares of tiny samples may not fit single precision.
    if not isfinite(residual.fit):
        return Check()
    # A spike among the calibration lines raises a second set of maps, which then fits it.
    two_sets = virtual.maps if image.ndim == 3 else None
    power = residual.power
    if two_sets is not None:
        power = power_of(residual_of(replace(virtual, maps=two_sets[0]), image[0]))
    spike = spike_in_residual(virtual, power, least_energy)
    warning = (
        (None if spike is None else Finding(SPIKE, is_warning=True))
        or check_samples(stored, calibration, scale).warning
        or misfit_finding(residual, mix, stored.maps is not None, least_energy)
    )
    # A slab and a trajectory may fold over in any direction, so there a second layer may lie anywhere.
    if warning is None and two_sets is not None and not is_3d and virtual.trajectory is None:
        warning = ghost_finding(two_sets, image, least_energy)
    return Check(warning, residual.fit, residual.picture(), spike)


def _least_energy(stored: Slice, calibration: ScanCalibration, scale: float) -> float:
    return LEAST_FILLED * prod(stored.grid) * (calibration.intensity / scale) ** 2
