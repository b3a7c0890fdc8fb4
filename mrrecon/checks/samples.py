"""Look for faults in the samples themselves, which any image would fit without complaint.

These are a missing or clipped centre, calibration lines with another gain, and movement. None of the checks
needs a reconstruction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Image, energy
from mrrecon.calibration.coils.calibration_region import WIDEST_REGION, calibration_shape
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.checks.autofocus import size_of_line_errors
from mrrecon.checks.gain import gain_of_calibration
from mrrecon.checks.halves import shift_between_halves
from mrrecon.findings import Finding
from mrrecon.fourier import centre_window, resize
from mrrecon.scan import Slice, lines_are_rows


@dataclass(frozen=True)
class MovementLimits:
    """What a fully sampled band of k-space must show before its lines are said to disagree."""

    # The fewest lines that can be judged.
    fewest_lines: int
    # The least error that is worth a warning, as a share of the slice's norm.
    least_error: float


# A fully sampled centre with fewer samples than this along an axis is too small to judge.
NARROWEST = 8
# With one coil only the air around the object gives evidence, so it takes more. benchmarks/trust.py sets
# both.
SEVERAL_COILS, ONE_COIL = MovementLimits(NARROWEST, 0.02), MovementLimits(14, 0.07)
# By how much correcting the lines must lower their image's entropy, in nats for each line. Chance gives up to
# about 3. The bands beside the centre ask for more, as each is one more chance of a false alarm.
EVIDENCE, EVIDENCE_BESIDE = 5, 10
# The middle of those bands lies this many lines from the centre, so that they overlap it a little.
BESIDE = 28
# Clipping is suspected where this many samples of a coil share its largest value.
CLIPPED = 3

MOVEMENT = (
    "The lines of k-space disagree with each other in {where}, by up to {size:.0%}, so the image has ghosts. "
    "The likely cause is movement, or a phase that changed during the scan. Repeat the scan, or correct the "
    "lines' phases first."
)
DISPLACED = (
    "The two halves of k-space show the object up to {size:.0%} of the field of view apart in {where}, so "
    "the image is blurred or doubled. The likely cause is movement half-way through the scan. Repeat it."
)
OVERFLOW = (
    "The centre of k-space is clipped in {where}: {size:.0f} samples of a coil share its largest value, so "
    "the contrast is wrong. The likely cause is a receiver that overflowed. Repeat the scan with less gain."
)
OTHER_GAIN = (
    "The calibration lines and the lines around them differ in strength in {where}, by a factor of about "
    "{size:.0f}, so the contrast is wrong. The likely cause is a reference scan that was merged into the "
    "k-space. Bring both to one scale."
)
NO_CENTRE = (
    "Samples at the very centre of k-space are missing in {where}. One coil cannot make up for them, so the "
    "contrast may be wrong. Check the mask, and look for lines that were lost or stored as zeros."
)


def fault_in_samples(data: Slice, whitening: CoilMix, sigma: float, least_energy: float) -> Finding | None:
    """Give a warning of the first fault that a slice's samples show, or None if they show none.

    `data` has the scanner's own coils, and `sigma` is the noise of one sample after `whitening`. Errors are
    measured against the energy of the fully sampled centre, or against `least_energy` if that is more. A
    slice with a trajectory is only checked for clipping.
    """
    if data.trajectory is not None:
        # The shots of a simulation all have the same value at the centre itself, which is no clipping.
        radii = np.linalg.norm(data.trajectory.points_in_cells, axis=-1)
        return _overflow(data.kspace[:, data.mask & (radii > 0.2) & (radii < WIDEST_REGION / 2)])
    has_one_coil = len(whitening.forward) <= 1
    if has_one_coil and data.kspace.any() and not resize(data.mask, tuple(np.minimum(data.grid, 3))).all():
        return Finding(NO_CENTRE, is_warning=True)
    shape = calibration_shape(data.mask)
    if min(shape) < NARROWEST or not (centre := resize(data.kspace, shape)).any():
        return None
    if overflow := _overflow(centre.reshape(len(centre), -1)):
        return overflow

    # The checks of the gain and of the halves expect each line to be a column.
    kspace, mask = data.kspace, data.mask
    if lines_are_rows(mask):
        kspace, mask = kspace.swapaxes(1, 2), mask.T
    lines = mask[len(mask) // 2]
    skips_whole_lines = not lines.all() and (mask[mask.any(axis=1)] == lines).all()
    if skips_whole_lines and (gain := gain_of_calibration(kspace, lines, whitening, sigma)):
        return Finding(OTHER_GAIN, max(gain, 1 / gain), is_warning=True)

    limits, central_energy = ONE_COIL if has_one_coil else SEVERAL_COILS, energy(centre)
    for band, needed in _bands(data, centre):
        share = sqrt(energy(band) / max(central_energy, least_energy))
        # The search finds errors of a third of a band's norm at most, so a weak band cannot reach the limit.
        if band.shape[2] >= limits.fewest_lines and share > 3 * limits.least_error:
            size = size_of_line_errors(whitening.apply(band), sigma, needed)
            if size is not None and size * share > limits.least_error:
                return Finding(MOVEMENT, size * share, is_warning=True)
    shift = shift_between_halves(kspace, mask) if central_energy >= least_energy else None
    return None if shift is None else Finding(DISPLACED, shift, is_warning=True)


def _bands(data: Slice, centre: Complex) -> Iterator[tuple[Complex, float]]:
    """Yield fully sampled bands (coils, readout, lines), each with the evidence of movement that it needs.

    `centre` is the slice's fully sampled centre (coils, rows, cols). It is tried with its columns as the
    lines and with its rows, unless the mask rules one out. Then come the bands of columns on either side.
    """
    mask = data.mask
    if not lines_are_rows(mask):
        yield centre, EVIDENCE
    if not lines_are_rows(mask.T):
        yield centre.swapaxes(1, 2), EVIDENCE
    rows, middle = centre_window(len(mask), centre.shape[1]), mask.shape[1] // 2
    for start in (middle - BESIDE - WIDEST_REGION // 2, middle + BESIDE - WIDEST_REGION // 2):
        lines = slice(max(start, 0), start + WIDEST_REGION)
        if mask[rows, lines].all():
            yield data.kspace[:, rows, lines], EVIDENCE_BESIDE


def _overflow(samples: Complex) -> Finding | None:
    """Give a warning if samples (coils, samples) are clipped, in magnitude or in real and imaginary part."""
    if not samples.size:
        return None
    clipped = max(_at_ceiling(np.abs(samples)), _at_ceiling(np.abs(np.hstack([samples.real, samples.imag]))))
    return Finding(OVERFLOW, clipped, is_warning=True) if clipped else None


def _at_ceiling(values: Image) -> int:
    """Count the samples that share their coil's largest value, in the coil of (coils, values) that has most.

    A coil counts as 0 if it has fewer than CLIPPED of them, or if its second largest value repeats too.
    """
    at_top = values >= np.float32(1 - 1e-6) * values.max(axis=1, keepdims=True)
    counts = at_top.sum(axis=1)
    if counts.max() < CLIPPED:
        return 0
    # A symmetric phantom without noise repeats all its values, and not only the largest.
    below = np.where(at_top, 0, values)
    repeated = (below >= np.float32(1 - 1e-4) * below.max(axis=1, keepdims=True)).sum(axis=1) > 1
    return int(np.max(counts * ((counts >= CLIPPED) & ~repeated)))
