"""Radial and spiral trajectories, as (shots, samples, 2) in cycles per pixel."""

import numpy as np

from mrrecon.arrays import Complex, Image, Real
from mrrecon.fourier import positions

# Along a spiral's rim, in cycles over the field of view.
SPIRAL_STEP = 0.7
AT_ONCE = 4096


def radial(spokes: int, samples: int) -> Real:
    return _pairs(np.outer(np.exp(1j * np.pi * np.arange(spokes) / spokes), positions(samples)))


def spiral(interleaves: int, size: int) -> Real:
    """Archimedean. Together, the interleaves sample a field of view of `size` pixels in full."""
    turns = size / 2 / interleaves
    progress = np.linspace(0, 1, round(np.pi * turns * size / SPIRAL_STEP))
    starts = np.arange(interleaves)[:, None] / interleaves
    return _pairs(progress / 2 * np.exp(2j * np.pi * (turns * progress + starts)))


def fourier_sum(images: Complex, points: Real) -> Complex:
    """(coils, rows, cols) at points (..., 2), term by term, so that it owes nothing to a fast transform."""
    flat, sums = points.reshape(-1, 2), []
    for start in range(0, len(flat), AT_ONCE):
        down, across = (
            np.exp(-2j * np.pi * np.outer(along, np.arange(size) - size // 2)).astype(np.complex64)
            for along, size in zip(flat[start : start + AT_ONCE].T, images.shape[1:], strict=True)
        )
        sums.append([((down @ image) * across).sum(axis=1) for image in images])
    return np.hstack(sums).reshape(len(images), *points.shape[:-1])


def _pairs(points: Image) -> Real:
    return np.stack([points.real, points.imag], axis=-1).astype(np.float32)
