"""Search widely for the gradient delays of a radial scan, by where its spokes cross.

Two spokes measure the same value where they cross, and the delays decide where that is. Rosenzweig, Holme
and Uecker, "Simple auto-calibrated gradient delay estimation from few spokes using Radial Intersections
(RING)", find each crossing by itself. Here all pairs vote on each delay matrix, which needs only one coil.

The results are only starts for a finer fit. Distances are in Nyquist steps, `Spokes.nyquist`: one over the
object's diameter. No benchmark sets the constants. tests/calibration/trajectory has delays of up to 4.5
cells.
"""

import numpy as np

from mrrecon.calibration.trajectory.spokes import Doubles, Spokes

# The grid of delays that are tried, in Nyquist steps: the largest along an axis, the largest cross term,
# and their spacing.
LARGEST, LARGEST_CROSS_TERM, SPACING = 6, 3, 0.4
# The spokes are interpolated to this spacing, and to this distance from their middle, in Nyquist steps.
FINE, HALF_LENGTH = 0.2, 10
# Spokes that meet at a smaller sine than this cross too far out, or at no well defined point.
LEAST_SINE = 0.5
# At most this many pairs of spokes vote, which bounds the time.
MOST_PAIRS = 64


def delays_by_crossings(spokes: Spokes, count: int) -> list[Doubles]:
    """List up to `count` symmetric 2×2 delays, in samples, at which crossing spokes agree, best first.

    Spoke i has its sample t at mᵢ + (t + D)·vᵢ, with its middle mᵢ and its step vᵢ. It crosses spoke j where
    tᵢvᵢ − tⱼvⱼ = mⱼ − mᵢ + D(vⱼ − vᵢ). The coil vectors a and b at those samples differ by
    |a|² + |b|² − 2|aᴴb|, whatever the phase of each spoke. This is summed over the pairs, and divided by the
    sum of |a|² + |b|², or the faint rim of k-space would win.
    """
    from scipy.ndimage import minimum_filter

    steps, fine = spokes.steps, FINE * spokes.nyquist
    sines = np.outer(steps[:, 0], steps[:, 1]) - np.outer(steps[:, 1], steps[:, 0])
    pairs = np.argwhere(np.triu(np.abs(sines) >= LEAST_SINE))
    if not len(pairs):
        return []
    pairs = pairs[np.linspace(0, len(pairs), min(len(pairs), MOST_PAIRS), endpoint=False).astype(int)]

    half, samples = round(HALF_LENGTH / FINE), np.arange(spokes.mask.shape[1]) - spokes.mask.shape[1] // 2
    values = spokes.kspace @ np.sinc(samples[:, None] - fine * np.arange(-half, half + 1))
    power = np.sum(np.abs(values) ** 2, axis=0)
    along, across = (
        SPACING * spokes.nyquist * np.arange(-round(limit / SPACING), round(limit / SPACING) + 1)
        for limit in (LARGEST, LARGEST_CROSS_TERM)
    )
    xx, yy, xy = np.ix_(along, along, across)
    shared, total = np.zeros((2, len(along), len(along), len(across)))
    for i, j in pairs:
        # For every delay of the grid, `first` and `second` index the crossing along the two fine spokes.
        to_indices = np.linalg.inv(np.column_stack([steps[i], -steps[j]])) / fine
        (x, y), starts = (
            steps[j] - steps[i],
            to_indices @ (spokes.middles[j] - spokes.middles[i]) + half + 0.5,
        )
        first, second = (
            (start + a * x * xx + b * y * yy + (a * y + b * x) * xy).astype(int).clip(0, 2 * half)
            for start, (a, b) in zip(starts, to_indices, strict=True)
        )
        shared += 2 * np.abs(values[:, i].conj().T @ values[:, j])[first, second]
        total += power[i, first] + power[j, second]

    # Crossings that hold only noise must not seem to agree by chance.
    mismatch = 1 - shared / (total + 2 * len(pairs) * len(values) * spokes.noise + 1e-4 * total.max())
    minima = np.argwhere(mismatch == minimum_filter(mismatch, 3))
    best = minima[np.argsort(mismatch[tuple(minima.T)], kind="stable")[:count]]
    return [np.array([[along[x], across[z]], [across[z], along[y]]]) for x, y, z in best]


def delays_by_echoes(spokes: Spokes) -> Doubles:
    """Fit the symmetric 2×2 delays D, in samples, that bring the peak of each spoke nearest to the centre.

    A spoke with the step v, whose peak nominally lies at p, asks for v·D·v = −p·v. This is rough, since a
    phase ramp across the object moves the peaks too, but it has no limit in size.
    """
    x, y = spokes.steps.T
    late = np.sum((spokes.middles + spokes.echoes[:, None] * spokes.steps) * spokes.steps, axis=1)
    # A spoke that misses the centre has a weak peak, which may lie anywhere.
    weights = np.linalg.norm(spokes.kspace, axis=0).max(axis=1)
    xx, yy, xy = np.linalg.lstsq((weights * [x * x, y * y, 2 * x * y]).T, -weights * late, rcond=1e-3)[0]
    return np.array([[xx, xy], [xy, yy]])
