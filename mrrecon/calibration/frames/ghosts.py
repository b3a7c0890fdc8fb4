"""Measure and remove the ghosts in a centre of k-space that was put together from several frames.

The patches of a true centre fill only a small subspace, which is what ESPIRiT relies on. If the lines of
one frame do not match those of the next, the image has ghosts, whose sensitivities belong elsewhere, and
the patches fill more. A ghost of 1% is enough to spoil the maps.
No benchmark sets the constants. tests/calibration/frames checks the images that they lead to.
"""

from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Mask, Real, energy
from mrrecon.calibration.coils.espirit import calibration_matrix, kernel_shape, largest_noise_power

# The width of a patch, in cells of k-space.
KERNEL = 5
# Singular values count in full above this share of the largest, unless noise would reach them.
THRESHOLD = 0.01
# The steps of iteratively reweighted least squares in `ghost_factors`.
STEPS = 6
# More sets of lines than this are not weighted, since the weights could then filter the image.
MOST_SETS = 8


def soft_rank(centre: Complex, noise: float) -> float:
    """Measure the ghosts in a centre (coils, height, width) by a smooth rank of its patches.

    It is Σ log(1 + s²/τ²) over the singular values s of the calibration matrix, where τ is the size below
    which they hardly count. `noise` is σ of one sample, as a share of the norm of the centre.
    """
    patches = _patches(centre / np.float32(sqrt(energy(centre))))
    powers = np.linalg.eigvalsh(patches @ patches.conj().T).clip(min=0)
    return float(np.log1p(powers / _floor(powers, patches, noise)).sum())


def ghost_factors(centre: Complex, masks: Mask, noise: float) -> Complex:
    """Return the factors (height, width) on the centre that give it the lowest soft rank.

    The lines that the same frames have sampled share one factor. `masks` is (frames, height, width), and
    `noise` is as for `soft_rank`. The factors are all 1 unless the frames take turns in a regular way.
    """
    sets = np.unique(masks, axis=0)
    if len(sets) > MOST_SETS or (sets.sum(axis=0) != 1).any():
        return np.ones(masks.shape[1:], np.complex64)
    parts = centre * sets[:, None] / np.float32(sqrt(energy(centre)))
    energies = np.array([energy(part) for part in parts])
    matrices, factors = np.stack(list(map(_patches, parts))), np.ones(len(sets), np.complex64)
    # Iteratively reweighted least squares, at a constant norm.
    for _ in range(STEPS):
        patches = np.tensordot(factors, matrices, 1)
        powers, vectors = np.linalg.eigh(patches @ patches.conj().T)
        weights = (powers.clip(min=0) + _floor(powers, patches, noise)) ** -0.5
        weighted = ((vectors * weights).conj().T @ matrices).reshape(len(sets), -1)
        best = np.linalg.lstsq(weighted.conj() @ weighted.T, energies * factors, rcond=None)[0]
        factors = (best / sqrt(energies @ np.abs(best) ** 2)).astype(np.complex64)
    return np.tensordot(factors, sets, 1).astype(np.complex64)


def _patches(centre: Complex) -> Complex:
    """Give ESPIRiT's calibration matrix of a centre (coils, height, width), with a column for each patch."""
    return calibration_matrix(centre[None], kernel_shape(centre.shape[1:], KERNEL))


def _floor(powers: Real, patches: Complex, noise: float) -> float:
    """Give τ², where τ is `THRESHOLD` times the largest singular value, or else the largest that noise gives.

    `powers` are the squared singular values of the matrix `patches`, in rising order.
    """
    return max(THRESHOLD**2 * float(powers[-1]), largest_noise_power(patches, noise))
