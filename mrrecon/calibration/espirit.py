"""Coil sensitivities by ESPIRiT.

Uecker et al., "ESPIRiT, an eigenvalue approach to autocalibrating parallel MRI: where SENSE meets GRAPPA".
"""

from math import sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mrrecon.arrays import Complex, Image, Real, Shape, energy, root_sum_of_squares, unit_norm
from mrrecon.fourier import positions, radii

KERNEL = 6
# Singular values belong to the null space below this share of the largest, or if noise would reach them.
THRESHOLD = 0.02
# The eigenproblem is solved on a grid of at most this size, and interpolated.
GRID = 48
SQUARINGS = 2
POWER_STEPS = 4
# The second set fades in between these eigenvalues.
FADE = (0.6, 0.8)
# It is kept if it holds this share of the detail in the calibration region.
FOLDED_SHARE = 0.01


def espirit(centres: Complex, shape: Shape, noise: float) -> Complex:
    """Maps (coils, rows, cols) of unit norm, from fully sampled central k-space.

    `centres` is (planes, coils, height, width): the slice's own, and then any that have much the same
    maps. The maps take up the object's smooth phase too, which leaves the image with fewer differences.
    Where the object folds over, a pixel has two sensitivities, and the result is (2, coils, rows, cols).
    """
    peak = np.abs(centres).max()
    centres, noise = centres / peak, noise / float(peak)
    grid = (min(shape[0], GRID), min(shape[1], GRID))
    taper = _taper(centres.shape[2])[:, None] * _taper(centres.shape[3])
    matrices = _evaluate(_projection_kernels(centres, noise), grid).transpose(2, 3, 0, 1)
    matrices = np.linalg.matrix_power(np.ascontiguousarray(matrices), 2**SQUARINGS)
    first = unit_norm(_evaluate(centres[0] * taper, grid))
    for _ in range(POWER_STEPS):
        first = unit_norm(_apply(matrices, first))
    maps = unit_norm(_refine(first, shape))

    second = _second_set(matrices, first, centres, noise)
    if second is None:
        return maps
    presence = _refine(root_sum_of_squares(second), shape).clip(0, 1)
    return np.stack([maps, unit_norm(_apart_from(maps, _refine(second, shape))) * presence])


def _refine(coarse: Image, shape: Shape) -> Image:
    """Smooth functions (..., height, width) of the field of view, on a finer grid."""
    height, width = coarse.shape[-2:]
    return _interpolation(height, shape[0]) @ coarse @ _interpolation(width, shape[1]).T


def _second_set(matrices: Complex, first: Complex, centres: Complex, noise: float) -> Complex | None:
    """The next eigenvectors, faded out where their eigenvalue is low. None if the data do not need them."""
    highpass = radii(centres.shape[2:]).astype(np.float32)
    detail = _evaluate(centres * highpass, (first.shape[1], first.shape[2]))
    second = unit_norm(_apart_from(first, detail[0]))
    for _ in range(POWER_STEPS):
        stretched = _apart_from(first, _apply(matrices, second))
        second = unit_norm(stretched)
    eigenvalue = root_sum_of_squares(stretched) ** (1 / 2**SQUARINGS)
    second *= np.interp(eigenvalue, FADE, (0, 1)).astype(np.float32)

    from_noise = len(centres) * noise**2 * energy(highpass) * energy(second)
    held = energy((second.conj() * detail).sum(axis=1))
    if held - from_noise <= FOLDED_SHARE * energy(detail):
        return None
    # The eigenvectors have any phase. One virtual coil that sees them all gives them a smooth one.
    flat = second.reshape(len(second), -1)
    reference = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    return second * np.exp(-1j * np.angle(np.tensordot(reference.conj(), second, 1)))


def _projection_kernels(centres: Complex, noise: float) -> Complex:
    """Projecting every patch on the signal subspace, as a convolution (coils, coils, lags, lags)."""
    coils = centres.shape[1]
    height, width = (min(KERNEL, (size + 1) // 2) for size in centres.shape[2:])
    patches = sliding_window_view(centres, (height, width), axis=(2, 3))
    matrix = patches.transpose(1, 4, 5, 0, 2, 3).reshape(coils * height * width, -1)
    powers, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    # The largest singular value of a random matrix. Even pure noise must give some maps.
    from_noise = min((noise * sum(map(sqrt, matrix.shape))) ** 2, powers[-1] / 4)
    signal = vectors[:, powers >= max(THRESHOLD**2 * powers[-1], from_noise)]
    projector = (signal @ signal.conj().T).reshape(coils, height, width, coils, height, width)

    kernels = np.zeros((coils, coils, 2 * height - 1, 2 * width - 1), np.complex64)
    for row, col in np.ndindex(height, width):
        lags = np.s_[..., height - 1 - row : 2 * height - 1 - row, width - 1 - col : 2 * width - 1 - col]
        kernels[lags] += projector[..., row, col].transpose(0, 3, 1, 2)
    return kernels / np.float32(height * width)


def _apply(matrices: Complex, vectors: Complex) -> Complex:
    """At each pixel of (rows, cols, coils, coils) and (coils, rows, cols)."""
    return (matrices @ vectors.transpose(1, 2, 0)[..., None])[..., 0].transpose(2, 0, 1)


def _apart_from(unit: Complex, vectors: Complex) -> Complex:
    return vectors - unit * (unit.conj() * vectors).sum(axis=0)


def _evaluate(kspace: Complex, grid: Shape) -> Complex:
    """Sum a small centred Fourier series at the points of a grid that spans the field of view."""
    rows, cols = (
        np.exp(2j * np.pi * np.outer(positions(points), np.arange(terms) - terms // 2)).astype(np.complex64)
        for points, terms in zip(grid, kspace.shape[-2:], strict=True)
    )
    return rows @ kspace @ cols.T


def _interpolation(coarse: int, fine: int) -> Real:
    """Periodic Catmull-Rom interpolation, as a (fine, coarse) matrix."""
    distance = coarse * np.abs((positions(fine)[:, None] - positions(coarse) + 0.5) % 1 - 0.5)
    near = (1.5 * distance - 2.5) * distance**2 + 1
    far = ((-0.5 * distance + 2.5) * distance - 4) * distance + 2
    return np.select([distance < 1, distance < 2], [near, far]).astype(np.float32)


def _taper(size: int) -> Real:
    return (np.cos(np.pi * positions(size)) ** 2).astype(np.float32)
