"""Coil sensitivities by ESPIRiT.

Uecker et al., "ESPIRiT, an eigenvalue approach to autocalibrating parallel MRI: where SENSE meets GRAPPA".
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mrrecon.arrays import Complex, Real, Shape, unit_norm
from mrrecon.fourier import positions

KERNEL = 6
# Singular values below this share of the largest belong to the null space.
THRESHOLD = 0.02
# The eigenproblem is solved on a grid of at most this size, and interpolated.
GRID = 48
SQUARINGS = 2
POWER_STEPS = 4


def espirit(centre: Complex, shape: Shape) -> Complex:
    """Maps (coils, rows, cols) of unit norm, from fully sampled central k-space (coils, height, width).

    The maps take up the object's smooth phase too, which leaves the image with fewer differences.
    """
    centre = centre / np.abs(centre).max()
    grid = (min(shape[0], GRID), min(shape[1], GRID))
    blurred = _evaluate(centre * _taper(centre.shape[1])[:, None] * _taper(centre.shape[2]), grid)
    vectors = _leading_eigenvectors(_evaluate(_projection_kernels(centre), grid), unit_norm(blurred))
    return unit_norm(_interpolation(grid[0], shape[0]) @ vectors @ _interpolation(grid[1], shape[1]).T)


def _projection_kernels(centre: Complex) -> Complex:
    """Projecting every patch on the signal subspace, as a convolution (coils, coils, lags, lags)."""
    coils = len(centre)
    height, width = (min(KERNEL, (size + 1) // 2) for size in centre.shape[1:])
    patches = sliding_window_view(centre, (height, width), axis=(1, 2))
    matrix = patches.transpose(0, 3, 4, 1, 2).reshape(coils * height * width, -1)
    powers, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    signal = vectors[:, powers >= THRESHOLD**2 * powers[-1]]
    projector = (signal @ signal.conj().T).reshape(coils, height, width, coils, height, width)

    kernels = np.zeros((coils, coils, 2 * height - 1, 2 * width - 1), np.complex64)
    for row, col in np.ndindex(height, width):
        lags = np.s_[..., height - 1 - row : 2 * height - 1 - row, width - 1 - col : 2 * width - 1 - col]
        kernels[lags] += projector[..., row, col].transpose(0, 3, 1, 2)
    return kernels / np.float32(height * width)


def _leading_eigenvectors(matrices: Complex, start: Complex) -> Complex:
    """Power iteration at each pixel of (coils, coils, rows, cols). The result keeps the phase of `start`."""
    stack = np.ascontiguousarray(matrices.transpose(2, 3, 0, 1))
    for _ in range(SQUARINGS):
        stack = stack @ stack
    vectors = start
    for _ in range(POWER_STEPS):
        vectors = unit_norm((stack @ vectors.transpose(1, 2, 0)[..., None])[..., 0].transpose(2, 0, 1))
    return vectors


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
