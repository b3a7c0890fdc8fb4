"""Bound the noise level of a scan whose coils give more samples than the image has pixels.

Outer k-space holds signal too, so a clean scan without a noise scan looks noisier than it is. No image can
explain the noise, though: of M samples, N pixels leave at least the share 1 − N/M of its energy in the
misfit. The misfit of a least-squares (SENSE) image thus bounds σ from above.
tests/methods/test_weights.py checks this on such a scan.
"""

from dataclasses import replace
from math import inf, sqrt

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.calibration.noise.level import median_variance
from mrrecon.calibration.scan_calibration import OUTER_KSPACE, ScanCalibration
from mrrecon.calibration.slice_calibration import SliceCalibration
from mrrecon.errors import InputError
from mrrecon.operators.cartesian import Cartesian
from mrrecon.scan import Scan, Slice
from mrrecon.solvers.linear import conjugate_gradients, inverse

# Correlated noise hides partly in the image, so the bound counts only below this share of the estimate.
TRUSTED = 0.8
# With fewer samples for each pixel than this, the bound is too loose to be worth a solve.
LEAST_REDUNDANCY = 1.4
# The steps of conjugate gradients. They can be few, since a solve that stops early only loosens the bound.
STEPS = 12
# This is added to the spectrum of AᴴA, which is at most 1, so that the preconditioner stays finite.
DAMPING = 0.01


def with_noise_bounded(scan: Scan, calibration: ScanCalibration) -> ScanCalibration:
    """Lower a noise level that was read from outer k-space to the coils' bound, if that is clearly lower.

    The bound is measured on the scan's typical slice. It needs coil maps, and those need a first noise
    level, which is why it follows `calibrate_scan`. It is not needed where outer k-space holds only noise.
    """
    if calibration.noise_source != OUTER_KSPACE or calibration.rim_is_noise or not scan.cartesian:
        return calibration
    if not _is_redundant(data := scan.read(*calibration.typical_slice)):
        return calibration
    coils = SliceCalibration(scan, calibration, calibration.intensity)
    try:
        virtual, _ = coils.virtual_slice(coils.scaled(data), *calibration.typical_slice)
    except InputError:
        # The same error is raised when the run reaches this slice.
        return calibration
    bound = _noise_bound(virtual) * calibration.intensity
    if bound < TRUSTED * calibration.noise:
        return replace(calibration, noise=bound, noise_source="misfit of the coils")
    return calibration


def _is_redundant(data: Slice) -> bool:
    """Tell whether a slice is Cartesian, with `LEAST_REDUNDANCY` samples of all coils for each pixel."""
    return data.trajectory is None and len(data.kspace) * data.mask.mean() >= LEAST_REDUNDANCY


def _noise_bound(data: Slice) -> float:
    """Bound σ of one complex sample by √(v / (1 − N/M)), or by infinity without maps or enough samples.

    v is the variance of the misfit that a least-squares image leaves. M counts the samples of all coils,
    and N the pixels of all sets of maps.
    """
    if data.maps is None or not _is_redundant(data):
        return inf
    unexplained = 1 - data.maps[..., 0, :, :].size / (len(data.kspace) * int(data.mask.sum()))
    if unexplained < 1 - 1 / LEAST_REDUNDANCY:
        return inf
    operator = Cartesian(data.mask, data.maps)
    preconditioner = inverse(operator.basis, operator.nearest_spectrum + np.float32(DAMPING))
    image: Complex = conjugate_gradients(
        operator.normal, operator.adjoint(data.kspace), preconditioner, STEPS, 1e-4
    )
    return sqrt(median_variance((operator.forward(image) - data.kspace)[:, data.mask]) / unexplained)
