"""Radial and spiral trajectories, and the exact Fourier transform along any trajectory.

A trajectory is (shots, samples, 2), in cycles per pixel, so the edge of k-space is at ±0.5.
"""

import numpy as np

from mrrecon.arrays import Complex, Image, Real
from mrrecon.fourier import positions

# The distance between samples on a spiral's outermost turn, in cycles per field of view. Nyquist allows 1.
SPIRAL_STEP = 0.7
# The k-space points that `fourier_sum` takes at a time, which bounds its memory.
POINTS_AT_ONCE = 4096


def radial(spokes: int, samples: int) -> Real:
    """Make spokes through the origin, from edge to edge, at angles evenly spaced over 180°."""
    return _pairs(np.outer(np.exp(1j * np.pi * np.arange(spokes) / spokes), positions(samples)))


def spiral(interleaves: int, size: int) -> Real:
    """Make the interleaves of an Archimedean spiral, which run out from the origin at constant angular speed.

    Together they sample a field of view of `size` pixels at the Nyquist rate.
    """
    turns = size / 2 / interleaves
    progress = np.linspace(0, 1, round(np.pi * turns * size / SPIRAL_STEP))
    starts = np.arange(interleaves)[:, None] / interleaves
    return _pairs(progress / 2 * np.exp(2j * np.pi * (turns * progress + starts)))


def fourier_sum(images: Complex, points: Real) -> Complex:
    """Evaluate Σ_r image(r)·exp(−2πi·k·r) term by term, so that simulated data owe nothing to a NUFFT.

    images: (coils, rows, cols), with r in pixels from index n // 2. points: k as (..., 2), in cycles per
    pixel along the rows and the columns. Returns (coils, ...), with no normalisation.
    """
    flat, sums = points.reshape(-1, 2), []
    for start in range(0, len(flat), POINTS_AT_ONCE):
        down, across = (
            np.exp(-2j * np.pi * np.outer(along, np.arange(size) - size // 2)).astype(np.complex64)
            for along, size in zip(flat[start : start + POINTS_AT_ONCE].T, images.shape[1:], strict=True)
        )
        sums.append([((down @ image) * across).sum(axis=1) for image in images])
    return np.hstack(sums).reshape(len(images), *points.shape[:-1])


def _pairs(points: Image) -> Real:
    """Turn complex positions kx + i·ky into real pairs (..., 2)."""
    return np.stack([points.real, points.imag], axis=-1).astype(np.float32)
