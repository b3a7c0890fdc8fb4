"""Fill in the side of k-space that a partial Fourier scan leaves out, as far as the image's phase allows.

The k-space of a real image is conjugate symmetric, so one side gives the other. An MR image is real, once its
smooth phase is removed, only in some places: not where fat meets water, or in vessels. The band that was
sampled on both sides shows where the symmetry holds, and the missing side is mirrored only there.
"""

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real
from mrrecon.penalties.phase import smooth_phase

# An axis counts as partial if one side is shorter than the other by this share of the axis. Random masks
# seldom differ by as much, and 7/8 partial Fourier differs by twice as much.
LEAST_SHORTFALL = 1 / 16
# The shorter side must reach this many lines beyond the centre, or nothing tells where the symmetry holds.
FEWEST_LINES = 4
# The standard deviation, in pixels, of the Gaussian window in which the two sides are compared.
WINDOW = 2
# The mirror image is weighted by this power of the sides' coherence, since the symmetry fades further out
# than it can be measured. benchmarks/quality.py has the partial Fourier scans on which both were chosen.
CAUTION = 6


def mirror_missing_side(image: Complex, mask: Mask) -> None:
    """Complete an image (rows, cols) in place, along each axis on which its centred `mask` is one-sided.

    With z the image without its smooth phase, and a and b its parts from the two sides of the common band,

        γ = 2 mean(a·b) / mean(|a|² + |b|²),    z ← z + |γ|^(CAUTION − 1) · (γ · M conj(z) − |γ| · M z)

    The means are local, and M keeps the missing frequencies. The coherence γ is 1 where z is real.
    """
    for axis, size in enumerate(mask.shape):
        sampled = np.flatnonzero(mask.any(axis=1 - axis)) - size // 2
        if not sampled.size:
            return
        below, above = -sampled[0], sampled[-1]
        # Where one side's last lines are missing by chance, the gap is like those between its other lines.
        shortfall, reach = abs(above - below), min(below, above)
        if (
            shortfall >= max(LEAST_SHORTFALL * size, 2 * np.diff(sampled).max(initial=1))
            and reach >= FEWEST_LINES
        ):
            # Frequencies in lines, counted towards the missing side.
            lines = np.expand_dims(fft.fftfreq(size, 1 / size) * np.sign(below - above), 1 - axis)
            _mirror(image, lines, int(reach))


def _mirror(image: Complex, lines: Real, reach: int) -> None:
    """Complete the frequencies `lines` > `reach` of an image in place, from those at −`lines`."""
    phase = smooth_phase(image)
    plain = image * phase.conj()
    # The peak keeps the squares within single precision.
    peak = np.abs(plain).max() or np.float32(1)
    # The band's outer lines count most, as they are most like the missing ones. Soft ends lessen ringing.
    band = ((reach + 1 - np.abs(lines)) / 3).clip(0, 1) * (lines / reach) ** 2
    short_side, long_side = (_filtered(plain / peak, band * side) for side in (lines > 0, lines < 0))
    down, across = np.meshgrid(*map(fft.fftfreq, image.shape), indexing="ij", sparse=True)
    window = np.exp(-2 * (np.pi * WINDOW) ** 2 * (down**2 + across**2))
    power = _filtered(np.abs(short_side) ** 2 + np.abs(long_side) ** 2, window).real
    # The floor is above the rounding errors of the FFT, which would pass for coherence in empty space.
    coherence = 2 * _filtered(short_side * long_side, window) / (np.abs(power) + 1e-5 * power.max() + 1e-30)
    size, missing = np.abs(coherence), ((lines + 1 - reach) / 2).clip(0, 1)
    change = coherence * _filtered(plain.conj(), missing) - size * _filtered(plain, missing)
    image += phase * size.clip(max=1) ** (CAUTION - 1) * change


def _filtered(image: Complex | Real, response: Real) -> Complex:
    """Multiply the spectrum of an image, with zero frequency first, by a response."""
    return fft.ifft2(fft.fft2(image) * response.astype(np.float32))
