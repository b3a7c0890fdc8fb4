"""Tell whether the two halves of Cartesian k-space show the object in one place.

Lines are usually acquired in order. If the subject moves once, near the middle of the scan, each line agrees
with its neighbours, and the image is still blurred or doubled. Either half of k-space alone shows the
object's edges, though, so the two can be registered.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, Shape, power_of
from mrrecon.calibration.coils.compression import strongest_coils
from mrrecon.fourier import resize

# The samples along the readout, and the most and the fewest lines on each side, that are compared.
SAMPLES, MOST_LINES, FEWEST_LINES = 64, 48, 10
# The lines this near the centre hold no edges.
CENTRAL = 2
# The coils are compressed to this many, which keeps the check cheap.
VIRTUAL_COILS = 2
# The largest shift that is tried, as a share of the field of view. Farther off, the aliases of undersampling
# would match too.
LARGEST_SHIFT = 0.1
# The edges must have this correlation coefficient once they are shifted, and gain this much by the shift. The
# good scans of benchmarks/trust.py gain up to 0.1.
MATCH, GAIN = 0.5, 0.2


@dataclass(frozen=True)
class _Filters:
    """The arrays of the registration that depend only on its grid, of (samples, 2·lines) pixels."""

    # (samples, 2·lines + 1): weights for centred k-space that bring out the edges. They are |k| times a taper
    # that falls to zero at the rim and on the central lines.
    edge_weights: Real
    # (samples, lines + 1): a high-pass filter for the real FFT of an image of edges, which removes its
    # shading. It rises from 0 to 1 at 8 cycles over the field of view.
    high_pass: Real
    # (samples, 2·lines): the length of each circular shift, as a share of the field of view.
    distances: NDArray[np.float64]


def shift_between_halves(kspace: Complex, mask: Mask) -> float | None:
    """Find how far apart the two halves of k-space show the object, as a share of the field of view.

    kspace: (coils, readout, lines), centred. mask: (readout, lines).

    Each half gives a magnitude image of the edges, and the peak of their cross-correlation is the shift.
    Returns None unless that peak is high, and clearly above the correlation without a shift.
    """
    acquired = np.flatnonzero(mask.any(axis=0)) - mask.shape[1] // 2
    lines = min(MOST_LINES, -int(acquired.min()), int(acquired.max()))
    if lines < FEWEST_LINES:
        return None
    grid = (min(SAMPLES, len(mask)), 2 * lines)
    filters = _filters(grid)
    weights, distances = filters.edge_weights, filters.distances
    edges = strongest_coils(resize(kspace, weights.shape) * weights, VIRTUAL_COILS)
    above, below = (
        fft.rfft2(np.sqrt(power_of(fft.fft2(half, grid)))) * filters.high_pass
        for half in (edges[..., lines + 1 :], edges[..., :lines])
    )
    norms = [np.linalg.norm(fft.irfft2(spectrum, grid)) for spectrum in (above, below)]
    correlation = fft.irfft2(above * below.conj(), grid) / (norms[0] * norms[1] or 1)
    best = np.where(distances < LARGEST_SHIFT, correlation, -1).argmax()
    is_clear = correlation.flat[best] > max(MATCH, correlation[0, 0] + GAIN)
    return float(distances.flat[best]) if is_clear else None


@lru_cache(maxsize=4)
def _filters(grid: Shape) -> _Filters:
    """Make the filters for registering two images of the shape `grid`, which most slices share."""
    samples, lines = grid[0], grid[1] // 2
    along, across = np.arange(samples)[:, None] - samples // 2, np.abs(np.arange(-lines, lines + 1))
    taper = np.cos(np.pi * along / samples) * np.sin(np.pi * (across - CENTRAL) / (lines + 1 - CENTRAL))
    weights = np.hypot(along, across) * np.sqrt(taper.clip(min=0))
    cycles = np.hypot(fft.fftfreq(samples, 1 / samples)[:, None], np.arange(lines + 1))
    distances = np.hypot(fft.fftfreq(samples)[:, None], fft.fftfreq(2 * lines))
    return _Filters(weights.astype(np.float32), (cycles / 8).clip(max=1).astype(np.float32), distances)
