"""Look for faults in Cartesian k-space itself, which any image would fit without complaint."""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np

from mrrecon.arrays import Complex, Image, energy
from mrrecon.calibration.centre import WIDEST, calibration_shape
from mrrecon.calibration.mixing import CoilMix
from mrrecon.checks.autofocus import find_line_errors
from mrrecon.findings import Finding
from mrrecon.fourier import centre_window, resize
from mrrecon.scan import Slice


class Bar(NamedTuple):
    """What a band of k-space must show before its lines are said to disagree."""

    # The fewest lines that can be judged.
    lines: int
    # The least error that is worth a warning, as a share of the slice's norm.
    size: float


# A centre that is narrower than this is too small to judge.
NARROWEST = 8
# With one coil only the air around the object testifies, so it takes more. benchmarks.trust sets both.
SEVERAL_COILS, ONE_COIL = Bar(NARROWEST, 0.02), Bar(14, 0.07)
# In nats for each line. Chance gives up to 4 in the centre, and up to 10 in the noisier bands beside it.
EVIDENCE, EVIDENCE_BESIDE = 5, 12
# The middle of those bands lies this many lines from the centre, so that they overlap it a little.
BESIDE = 28
# Clipping is suspected where this many samples of a coil share its largest value.
CLIPPED = 3

MOVEMENT = (
    "The lines of k-space disagree with each other in {where}, by up to {size:.0%}, so the image has ghosts. "
    "The likely cause is movement, or a phase that changed during the scan. Repeat the scan, or correct the "
    "lines' phases first."
)
OVERFLOW = (
    "The centre of k-space is clipped in {where}: {size:.0f} samples of a coil share its largest value, so "
    "the contrast is wrong. The likely cause is a receiver that overflowed. Repeat the scan with less gain."
)


def fault_in_samples(data: Slice, whitening: CoilMix, least_energy: float) -> Finding | None:
    """Check a slice as it is stored. Errors are measured against at least `least_energy`."""
    if data.trajectory is not None:
        return None
    bar = SEVERAL_COILS if len(whitening.forward) > 1 else ONE_COIL
    shape = calibration_shape(data.mask)
    if min(shape) < NARROWEST or not (centre := resize(data.kspace, shape)).any():
        return None
    if clipped := _clipped_samples(centre):
        return Finding(OVERFLOW, clipped, is_warning=True)
    whole = max(energy(centre), least_energy)
    for band, needed in _bands(data, centre):
        share = sqrt(energy(band) / whole)
        # The search finds errors of a third of a band's norm at most, so a weak band cannot reach the bar.
        if band.shape[2] >= bar.lines and share > 3 * bar.size:
            errors = find_line_errors(whitening.apply(band), needed)
            if errors is not None and errors.size * share > bar.size:
                return Finding(MOVEMENT, errors.size * share, is_warning=True)
    return None


def _bands(data: Slice, centre: Complex) -> Iterator[tuple[Complex, float]]:
    """Yield fully sampled bands (coils, readout, lines), each with the evidence that it needs.

    The centre is tried both ways, unless the mask shows how the lines run. Then come the bands beside it.
    """
    mask = data.mask
    rows_differ, cols_differ = (mask != mask[:1]).any(), (mask != mask[:, :1]).any()
    if cols_differ or not rows_differ:
        yield centre, EVIDENCE
    if rows_differ or not cols_differ:
        yield centre.swapaxes(1, 2), EVIDENCE
    rows, middle = centre_window(len(mask), centre.shape[1]), mask.shape[1] // 2
    for start in (middle - BESIDE - WIDEST // 2, middle + BESIDE - WIDEST // 2):
        lines = slice(max(start, 0), start + WIDEST)
        if mask[rows, lines].all():
            yield data.kspace[:, rows, lines], EVIDENCE_BESIDE


def _clipped_samples(centre: Complex) -> int:
    """Count the samples at a coil's ceiling, in their real and imaginary parts or in their magnitude."""
    flat = centre.reshape(len(centre), -1)
    return max(_at_ceiling(np.abs(flat)), _at_ceiling(np.abs(np.hstack([flat.real, flat.imag]))))


def _at_ceiling(values: Image) -> int:
    """Count the most values that any row of (coils, values) has at its largest, if that is no symmetry."""
    at_top = values >= np.float32(1 - 1e-6) * values.max(axis=1, keepdims=True)
    counts = at_top.sum(axis=1)
    if counts.max() < CLIPPED:
        return 0
    # A symmetric phantom without noise repeats all its values, and not only the largest.
    below = np.where(at_top, 0, values)
    repeated = (below >= np.float32(1 - 1e-4) * below.max(axis=1, keepdims=True)).sum(axis=1) > 1
    return int(np.max(counts * ((counts >= CLIPPED) & ~repeated)))
