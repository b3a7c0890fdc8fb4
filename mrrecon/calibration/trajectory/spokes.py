"""Recognise radial spokes among the shots of a slice, and cut out their echoes for the estimate of delays.

No benchmark sets the constants. tests/calibration/trajectory checks them on several orders of spokes, on
asymmetric echoes, and on a spiral, which must be refused.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Indices, Mask, Real, Shape
from mrrecon.calibration.noise.level import median_variance

# The estimate of delays inverts nearly singular matrices, so it works in double precision.
Doubles = NDArray[np.float64]
ComplexDoubles = NDArray[np.complex128]

# The centre of k-space is so strong that more spokes or coils than these would add time and little else.
MOST_SPOKES, MOST_COILS = 24, 4
# The delays are not estimated from fewer spokes than this.
FEWEST_SPOKES = 5
# The next four are in cells of the image's k-space. A spoke is cut out to this distance from the centre.
HALF_LENGTH = 32
# A spoke may stray this far from even steps along a straight line.
CROOKED = 0.25
# A spoke may miss the centre by this much, and must go on this far beyond it.
MISS, OVERRUN = 3, 2
# The spread of the directions n is the smaller eigenvalue of the mean of n·nᵀ. Spokes over 180° have 0.5,
# and below this they are all but parallel.
LEAST_SPREAD = 0.05
# The object ends where the power of its projections falls below this share of their peak, or to this
# multiple of the noise.
FAINT, ABOVE_NOISE = 1e-3, 4
# The disc that is taken to hold the object is wider than the projections show by the first factor, or by
# the second if they fill the readout's field of view, since the corners of the image then fold over.
MARGIN, FOLDED_MARGIN = 1.1, 1.3


@dataclass(frozen=True)
class Spokes:
    """The central parts of some radial spokes, in their strongest virtual coils.

    Positions in k-space are in samples: their unit is the length of the step from one sample to the next.
    """

    # (coils, spokes, samples), zero where `mask` (spokes, samples) is False.
    kspace: ComplexDoubles
    mask: Mask
    # (spokes, samples, 2): where the trajectory says that the samples are.
    points: Doubles
    # (spokes, 2): the step from one sample to the next, and the position of the middle sample.
    steps: Doubles
    middles: Doubles
    # The variance of the noise in a sample, or somewhat more.
    noise: float
    # The Nyquist step, in samples: one over the diameter of a disc that holds the object. K-space is smooth
    # over shorter distances.
    nyquist: float

    @property
    def echoes(self) -> Indices:
        """The place of each spoke's strongest sample, as (spokes,), in samples from the middle one."""
        return np.sum(np.abs(self.kspace) ** 2, axis=0).argmax(axis=1) - self.mask.shape[1] // 2


def velocities(points: Real, mask: Mask) -> Real:
    """Give the step from sample to sample at each of (shots, samples, 2) points, in their shape and units.

    It is the mean of the steps before and after the point. Only those between samples in `mask` (shots,
    samples) count, since a short readout is padded with points that mean nothing.
    """
    known = np.pad(mask[:, 1:] & mask[:, :-1], ((0, 0), (1, 1)))[..., None].astype(np.float32)
    steps = np.pad(np.diff(points, axis=1), ((0, 0), (1, 1), (0, 0))) * known
    return (steps[:, 1:] + steps[:, :-1]) / (known[:, 1:] + known[:, :-1]).clip(min=1)


def find_spokes(kspace: Complex, mask: Mask, points: Real, grid: Shape) -> Spokes | None:
    """Choose shots that run straight through the centre of k-space, in well spread directions.

    kspace: (coils, shots, samples). mask: (shots, samples).
    points: (shots, samples, 2), in cycles per pixel of `grid`.
    Returns None for any other trajectory, and where the spokes hold nothing but noise.
    """
    cells = points.astype(float) * max(grid)
    radius = np.where(mask, np.linalg.norm(cells, axis=-1), np.inf)
    shots = np.flatnonzero((radius.min(axis=1) <= MISS) & (mask.sum(axis=1) > 2 * OVERRUN))
    if len(shots) < FEWEST_SPOKES:
        return None
    nearest = radius[shots].argmin(axis=1)
    steps = velocities(points[shots], mask[shots])[np.arange(len(shots)), nearest].astype(float) * max(grid)
    by_angle = np.argsort(np.arctan2(*steps.T), kind="stable")
    chosen = by_angle[np.linspace(0, len(shots), min(len(shots), MOST_SPOKES), endpoint=False).astype(int)]
    shots, nearest, steps = shots[chosen, None], nearest[chosen, None], steps[chosen]
    step = float(np.median(np.linalg.norm(steps, axis=1)))
    if step == 0 or np.linalg.eigvalsh(steps.T @ steps)[0] < LEAST_SPREAD * np.sum(steps**2):
        return None

    # Each spoke is cut out about its sample nearest to the centre.
    half = int(min(HALF_LENGTH / step, mask.shape[1]))
    offsets = np.arange(-half, half + 1)
    samples = (nearest + offsets).clip(0, mask.shape[1] - 1)
    kept = mask[shots, samples] & (samples == nearest + offsets)
    middles, cells = cells[shots, nearest][:, 0], cells[shots, samples]
    # Ramps may bend the ends of a spoke, which matter little here.
    inner = kept & (np.abs(offsets) * step <= min(HALF_LENGTH, max(grid) / 2) / 2)
    straying = np.linalg.norm(cells - middles[:, None] - offsets[:, None] * steps[:, None], axis=-1)
    shorter_side = np.minimum(kept[:, :half].sum(axis=1), kept[:, half + 1 :].sum(axis=1))
    if straying[inner].max() > CROOKED or np.median(shorter_side) * step < OVERRUN:
        return None

    central = (kspace[:, shots, samples] * kept).astype(complex)
    strongest = np.linalg.eigh(central[:, kept] @ central[:, kept].conj().T)[1][:, ::-1][:, :MOST_COILS]
    central = np.tensordot(strongest.conj().T, central, 1)
    outer = mask & (radius >= np.quantile(radius[mask], 0.75))
    noise = median_variance(strongest.conj().T @ kspace[:, outer])
    diameter = _diameter(central, noise)
    if diameter == 0:
        return None
    return Spokes(central, kept, cells / step, steps / step, middles / step, noise, 1 / diameter)


def _diameter(spokes: ComplexDoubles, noise: float) -> float:
    """Give the diameter of a centred disc that holds the object, over the readout's field of view.

    `spokes` is (coils, spokes, samples), and `noise` the variance of one sample. The magnitude of a spoke's
    Fourier transform is a projection of the object, wherever its echo lies. Pure noise gives 0.
    """
    window = np.hanning(spokes.shape[-1])
    power = np.mean(np.abs(fft.fft(spokes * window)) ** 2, axis=(0, 1))
    inside = power > max(FAINT * power.max(), ABOVE_NOISE * noise * np.sum(window**2))
    if not inside.any():
        return 0
    width = 2 * float(np.abs(fft.fftfreq(len(power))[inside]).max()) + 2 / len(power)
    return width * (FOLDED_MARGIN if width > 0.99 else MARGIN)
