"""Radial and spiral trajectories, as (shots, samples, 2) in cycles per pixel."""

import numpy as np

from mrrecon.arrays import Complex, Image, Real
from mrrecon.fourier import positions

# Along a spiral's rim, in cycles over the field of view.
SPIRAL_STEP = 0.7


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
    down, across = (
        np.exp(-2j * np.pi * np.outer(points[..., axis], np.arange(size) - size // 2)).astype(np.complex64)
        for axis, size in enumerate(images.shape[1:])
    )
    return np.stack([((down @ image) * across).sum(axis=1).reshape(points.shape[:-1]) for image in images])


def _pairs(points: Image) -> Real:
    return np.stack([points.real, points.imag], axis=-1).astype(np.float32)
