"""Decide whether the pictures of a scan are solved together, which is the config key `series`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import pi

import numpy as np

from mrrecon.arrays import Mask
from mrrecon.calibration.caching import computed_once
from mrrecon.calibration.scan_calibration import ScanCalibration
from mrrecon.calibration.series_calibration import SeriesCalibration
from mrrecon.errors import InputError
from mrrecon.jobs.workers import available_cores
from mrrecon.methods.shared.method import Method
from mrrecon.methods.shared.series import likeness
from mrrecon.recon.calibrated import CalibratedScan
from mrrecon.recon.slices import load_slice
from mrrecon.recon.windows import series_among
from mrrecon.scan import Scan, Slice

# A Cartesian scan is undersampled if it has less than this share of the samples within its own outline.
FULL_SHARE = 0.9
# A trajectory is if it covers less than this share of k-space. A full disc covers π/4, and as many spokes as
# the image has rows, which count as full sampling, cover nearly 0.9 of that.
FULL_DISC = 0.8 * pi / 4
# So many neighbouring pictures of one slice stand for the series, in the trial and in `tuning: holdout`.
TYPICAL_PICTURES = 8
# `auto` joins pictures from this `likeness` on. At 1, the moving subject of benchmarks/series.py gains
# little.
LEAST_LIKENESS = 1.05

RESUMED = (
    "An earlier version began this image with each picture solved alone, so the rest were solved alone too. "
    "--set series=joint solves them together, from the start."
)


def join_series(
    method: Method, inputs: Sequence[CalibratedScan], begun_separately: bool = False
) -> list[CalibratedScan]:
    """Mark the inputs whose pictures are to be solved together, and give each of those one set of maps.

    `begun_separately` says that a checkpoint holds pictures that were solved alone. `auto` then stays so.
    """
    if not method.may_join_series or sum(len(each.scan.volumes) for each in inputs) == 1:
        return list(inputs)
    if method.series == "joint":
        return [_joined(each) for each in inputs]
    return list(map(partial(_joined_if_it_pays, begun_separately), inputs))


def is_sparse_series(scan: Scan, calibration: ScanCalibration) -> bool:
    """Tell whether a scan is a series whose sampling lets `auto` join it, if its pictures are alike.

    It must be undersampled. Repetitions of one regular pattern, as in fMRI with parallel imaging, do not
    count: no frame has a sample that another lacks, and sharing their noise would bias the statistics.
    """
    if len(scan.volumes) == 1:
        return False
    if scan.cartesian:
        if calibration.pattern.sum() >= FULL_SHARE * _within_outline(calibration.pattern):
            return False
    elif calibration.sampled >= FULL_DISC:
        return False
    volume, index = calibration.typical_slice
    typical = {**scan.volumes[volume], "repetition": 0}
    repetitions = [number for number, each in enumerate(scan.volumes) if {**each, "repetition": 0} == typical]
    if len(repetitions) == 1:
        return True
    try:
        first, *others = (scan.read(number, index) for number in repetitions[:TYPICAL_PICTURES])
    except InputError:
        return False
    is_regular = not scan.cartesian or _is_regular(first.mask)
    return not (is_regular and all(_has_same_samples(first, other) for other in others))


def typical_pictures(source: CalibratedScan) -> list[Slice]:
    """Read and calibrate a few neighbouring pictures of a scan's typical slice, but none without signal."""
    index = source.calibration.typical_slice[1]
    loaded = [
        load_slice(source, volume, index) for volume in _typical_volumes(source.scan, source.calibration)
    ]
    return [each.virtual for each in loaded if not each.is_empty]


@np.errstate(all="ignore")
def _joined_if_it_pays(begun_separately: bool, source: CalibratedScan) -> CalibratedScan:
    """Join a scan's pictures if it is undersampled, and a trial shows that they have something in common."""
    if not is_sparse_series(source.scan, source.calibration):
        return source
    joined = _joined(source)
    try:
        pictures = typical_pictures(joined)
    except InputError:
        # The same error is raised when the run reaches this slice.
        return source
    if len(pictures) < 2 or not likeness(pictures, source.uncertainty) > LEAST_LIKENESS:
        return source
    if begun_separately:
        return replace(source, scan=replace(source.scan, guesses=(*source.scan.guesses, RESUMED)))
    return joined


def _joined(source: CalibratedScan) -> CalibratedScan:
    """Mark a scan as joined. The coils of its recent slices are kept, as each serves all its windows."""
    if len(source.scan.volumes) == 1:
        return replace(source, is_joined=True)
    coils = SeriesCalibration(source.scan, source.calibration, source.scale)
    return replace(source, is_joined=True, series_coils=computed_once(coils.coils_of, available_cores() + 1))


def _typical_volumes(scan: Scan, calibration: ScanCalibration) -> list[int]:
    """List up to TYPICAL_PICTURES neighbouring volumes of one series, around that of the typical slice."""
    typical = calibration.typical_slice[0]
    series = next(series for series in series_among(scan.volumes) if typical in series)
    first = max(min(series.index(typical) - TYPICAL_PICTURES // 2, len(series) - TYPICAL_PICTURES), 0)
    return series[first : first + TYPICAL_PICTURES]


def _within_outline(mask: Mask) -> int:
    """Count the cells of a mask that lie between two samples of their row or of their column, or are sampled.

    Partial Fourier sampling and an elliptical shutter only move that outline, and leave no gaps within it.
    """

    def between(axis: int) -> Mask:
        after = np.flip(np.logical_or.accumulate(np.flip(mask, axis), axis), axis)
        return np.logical_or.accumulate(mask, axis) & after

    return int(np.sum(between(0) | between(1)))


def _is_regular(mask: Mask) -> bool:
    """Tell whether the samples of a mask's middle row and column are evenly spaced, but for a full centre."""
    lines = mask[len(mask) // 2], mask[:, mask.shape[1] // 2]
    # One gap on each side of the centre may be shorter than the rest.
    gaps = [np.diff(np.flatnonzero(line)) for line in lines]
    return all(np.sum((each > 1) & (each < each.max(initial=1))) <= 2 for each in gaps)


def _has_same_samples(first: Slice, second: Slice) -> bool:
    """Tell whether two pictures are sampled at the same places."""
    if (
        first.trajectory
        and second.trajectory
        and not np.allclose(first.trajectory.points, second.trajectory.points, atol=1e-4)
    ):
        return False
    return np.array_equal(first.mask, second.mask)
