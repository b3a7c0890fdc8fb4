"""Estimate coil sensitivities by ESPIRiT.

The patches of multi-coil k-space lie in a small subspace, which the calibration region reveals. Projecting
every patch onto it is a convolution, and so in the image a (coils, coils) matrix G at each pixel. The
sensitivities S satisfy G·S = S: they are its eigenvector of eigenvalue 1, which is its largest.

Uecker et al., "ESPIRiT, an eigenvalue approach to autocalibrating parallel MRI: where SENSE meets GRAPPA".
Here the maps are not cropped to the object. No benchmark sets the constants one by one:
benchmarks/quality.py scores the images that they give, and benchmarks/special.py a head that folds over.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import prod, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mrrecon.arrays import Complex, Image, Real, Shape, energy, root_sum_of_squares, unit_norm
from mrrecon.calibration.coils.subspace import signal_subspace
from mrrecon.fourier import positions, radii
from mrrecon.operators.coils import apply_maps, combine
from mrrecon.solvers.linear import conjugate_gradients

# The width of a patch, in cells of k-space.
KERNEL = 6
# Singular values belong to the null space below this share of the largest, or if noise would reach them.
THRESHOLD = 0.02
# Maps are smooth, so the eigenproblem is solved on at most this many pixels along each axis.
GRID = 48
# The maps are interpolated to the full grid in bands of this many rows, which stay in the CPU's cache.
BAND = 16
# The eigenvectors are found by power iteration. G is first squared this many times, so that each of the
# steps does the work of four.
SQUARINGS = 2
POWER_STEPS = 4
# The second set of maps fades in between these eigenvalues.
FADE = (0.6, 0.8)
# The second set is kept if it holds this share of the energy of the calibration region's high-passed image.
FOLDED_SHARE = 0.01
# Even then it is dropped if, in a fit of this many steps, it explains less than this share of that energy,
# and less than this share of the misfit. tests/calibration/coils/test_espirit.py has a case on each side.
FIT_STEPS, NEGLIGIBLE_SHARE, NEGLIGIBLE_GAIN = 4, 2e-4, 0.1


def espirit(centres: Complex, shape: Shape, noise: float) -> Complex:
    """Estimate maps (coils, rows, cols) on a grid of this `shape`, with unit norm at each pixel.

    `centres` (planes, coils, height, width) are calibration regions: the slice's own, and then any that have
    much the same maps. `noise` is σ of one of their samples. The maps take up the object's smooth phase too,
    which leaves the image with fewer differences. Where the object folds over, a pixel has two sensitivities.
    The result is then (2, coils, rows, cols), and its second set fades to zero away from the fold.
    """
    peak = np.abs(centres).max()
    centres, noise = centres / peak, noise / float(peak)
    grid = (min(shape[0], GRID), min(shape[1], GRID))
    taper = _taper(centres.shape[2])[:, None] * _taper(centres.shape[3])
    matrices = np.linalg.matrix_power(
        _pixel_matrices(_projection_kernels(centres, noise), grid), 2**SQUARINGS
    )
    # Starting from the low-resolution coil images gives the eigenvectors the object's phase.
    first = unit_norm(_fourier_series(centres[0] * taper, grid))
    for _ in range(POWER_STEPS):
        first = unit_norm(_at_each_pixel(matrices, first))
    second = _second_set(matrices, first, centres, noise)

    sets = np.zeros((1 if second is None else 2, len(first), *shape), np.complex64)
    for rows, band in _upsampled(first, shape):
        sets[0, :, rows] = unit_norm(band)
    if second is None:
        return sets[0]
    presences = _upsampled(root_sum_of_squares(second), shape)
    for (rows, band), (_, presence) in zip(_upsampled(second, shape), presences, strict=True):
        # Most pixels have no second set, so only the columns that have some are computed.
        cols = np.flatnonzero((presence > 0).any(axis=0))
        further = unit_norm(_orthogonal_to(sets[0, :, rows].take(cols, axis=2), band.take(cols, axis=2)))
        sets[1, :, rows][..., cols] = further * presence[:, cols].clip(0, 1)
    return sets


def kernel_shape(region: tuple[int, ...], widest: int) -> Shape:
    """Give the (height, width) of a patch: `widest`, but at most half of the region, so that it can slide."""
    height, width = (min(widest, (size + 1) // 2) for size in region)
    return height, width


def calibration_matrix(centres: Complex, kernel: Shape) -> Complex:
    """Put each patch of `centres` (planes, coils, height, width) into a column: a block Hankel matrix.

    The rows run over (coils, kernel's height, kernel's width), and the columns over all planes and places.
    """
    patches = sliding_window_view(centres, kernel, axis=(2, 3))
    return patches.transpose(1, 4, 5, 0, 2, 3).reshape(centres.shape[1] * prod(kernel), -1)


def largest_noise_power(matrix: Complex, noise: float) -> float:
    """Give σ²(√m + √n)², about the largest squared singular value of an m×n matrix of noise with this σ."""
    return (noise * sum(map(sqrt, matrix.shape))) ** 2


def _upsampled(coarse: Image, shape: Shape) -> Iterator[tuple[slice, Image]]:
    """Interpolate smooth functions (..., height, width) of the field of view to a finer grid.

    Yields the rows of each band of the result, and the band. One band needs only a few of the coarse rows.
    """
    height, width = coarse.shape[-2:]
    wide = (coarse.reshape(-1, width) @ _interpolation(width, shape[1]).T).reshape(*coarse.shape[:-1], -1)
    for top in range(0, shape[0], BAND):
        weights = _interpolation(height, shape[0])[top : top + BAND]
        taps = np.flatnonzero(weights.any(axis=0))
        # The weights are real, so the product takes real and imaginary parts as columns of their own.
        band = weights[:, taps] @ wide.view(np.float32).take(taps, axis=-2)
        yield slice(top, top + BAND), band.view(coarse.dtype)


def _second_set(matrices: Complex, first: Complex, centres: Complex, noise: float) -> Complex | None:
    """Find a second set of maps (coils, rows, cols), for an object that folds over. None if none is needed.

    It is the second eigenvector at each pixel, faded out where its eigenvalue is low. `matrices` (rows, cols,
    coils, coils) are G to the power 2^SQUARINGS, and `first` is their first eigenvector. The set is needed
    if, beyond what noise would give, it holds `FOLDED_SHARE` of the high-passed coil images of `centres`,
    and that is not just their blur.
    """
    highpass = radii(centres.shape[2:]).astype(np.float32)
    detail = _fourier_series(centres * highpass, (first.shape[1], first.shape[2]))
    second = unit_norm(_orthogonal_to(first, detail[0]))
    for _ in range(POWER_STEPS):
        stretched = _orthogonal_to(first, _at_each_pixel(matrices, second))
        second = unit_norm(stretched)
    eigenvalue = root_sum_of_squares(stretched) ** (1 / 2**SQUARINGS)
    second *= np.interp(eigenvalue, FADE, (0, 1)).astype(np.float32)

    from_noise = len(centres) * noise**2 * energy(highpass) * energy(second)
    held = energy((second.conj() * detail).sum(axis=1))
    if held - from_noise <= FOLDED_SHARE * energy(detail) or _is_only_blur(first, second, centres[0]):
        return None
    # The eigenvectors have any phase. One virtual coil that sees them all gives them a smooth one.
    flat = second.reshape(len(second), -1)
    reference = np.linalg.eigh(flat @ flat.conj().T)[1][:, -1]
    return second * np.exp(-1j * np.angle(np.tensordot(reference.conj(), second, 1)))


def _is_only_blur(first: Complex, second: Complex, centre: Complex) -> bool:
    """Tell whether the first set of maps explains a calibration region about as well as both sets do.

    The region's image is blurred, so an object near one border spills across to the other, and passes for
    a fold there. A least-squares fit on the maps' finer grid takes that blur into account.
    """
    highpass, grid = radii(centre.shape[1:]).astype(np.float32), (first.shape[1], first.shape[2])
    down, across = (_harmonics(*sizes).conj() / sizes[0] for sizes in zip(grid, highpass.shape, strict=True))

    def misfit(sets: Complex) -> float:
        def forward(image: Complex) -> Complex:
            return down.T @ apply_maps(sets, image) @ across

        def adjoint(kspace: Complex) -> Complex:
            return combine(sets, _fourier_series(kspace, grid))

        image = conjugate_gradients(lambda x: adjoint(forward(x)), adjoint(centre), np.copy, FIT_STEPS, 0)
        return energy(highpass * (centre - forward(image)))

    alone, together = misfit(first[None]), misfit(np.stack([first, second]))
    return alone - together < min(NEGLIGIBLE_SHARE * energy(highpass * centre), NEGLIGIBLE_GAIN * together)


def _projection_kernels(centres: Complex, noise: float) -> Complex:
    """Write the projection of every patch onto the signal subspace as one convolution of k-space.

    `centres` is (planes, coils, height, width), and `noise` is σ of one sample. Returns the kernels
    (row lags, column lags, coils, coils), whose Fourier series is ESPIRiT's matrix G at each pixel.
    """
    coils = centres.shape[1]
    height, width = kernel_shape(centres.shape[2:], KERNEL)
    matrix = calibration_matrix(centres, (height, width))
    from_noise = largest_noise_power(matrix, noise)
    # The limit stays below the largest power, since even pure noise must give some maps.
    signal = signal_subspace(
        matrix, lambda largest: max(THRESHOLD**2 * largest, min(from_noise, largest / 4))
    )
    patches = np.ascontiguousarray(signal.reshape(coils, height, width, -1).transpose(1, 2, 0, 3))

    kernels = np.zeros((2 * height - 1, 2 * width - 1, coils, coils), np.complex64)
    for row, col in np.ndindex(height, width):
        # These are the projector's columns for one place in the patch, from that place's row on.
        columns = patches[row:].reshape((height - row) * width * coils, -1) @ patches[row, col].conj().T
        lags = np.s_[height - 1 : 2 * height - 1 - row, width - 1 - col : 2 * width - 1 - col]
        kernels[lags] += columns.reshape(-1, width, coils, coils)
    # The projector is Hermitian, so the negative lags mirror the positive ones.
    kernels[: height - 1] = kernels[: height - 1 : -1, ::-1].conj().swapaxes(2, 3)
    return kernels / np.float32(height * width)


def _pixel_matrices(kernels: Complex, grid: Shape) -> Complex:
    """Sum the Fourier series of `kernels` (row lags, column lags, coils, coils) at each pixel of a grid."""
    height, width, coils, _ = kernels.shape
    by_rows = _harmonics(grid[0], height) @ kernels.reshape(height, -1)
    return (_harmonics(grid[1], width) @ by_rows.reshape(grid[0], width, -1)).reshape(*grid, coils, coils)


def _at_each_pixel(matrices: Complex, vectors: Complex) -> Complex:
    """Multiply `vectors` (coils, rows, cols) by `matrices` (rows, cols, coils, coils), pixel by pixel."""
    return (matrices @ vectors.transpose(1, 2, 0)[..., None])[..., 0].transpose(2, 0, 1)


def _orthogonal_to(unit: Complex, vectors: Complex) -> Complex:
    """Remove from `vectors` (coils, rows, cols) their part along the `unit` vector of each pixel."""
    return vectors - unit * (unit.conj() * vectors).sum(axis=0)


def _fourier_series(kspace: Complex, grid: Shape) -> Complex:
    """Sum a small centred Fourier series (..., height, width) on a grid that spans the field of view."""
    return _harmonics(grid[0], kspace.shape[-2]) @ kspace @ _harmonics(grid[1], kspace.shape[-1]).T


@lru_cache(maxsize=16)
def _harmonics(points: int, terms: int) -> Complex:
    """Make the (points, terms) matrix that sums a centred Fourier series across the field of view."""
    return np.exp(2j * np.pi * np.outer(positions(points), np.arange(terms) - terms // 2)).astype(
        np.complex64
    )


@lru_cache(maxsize=4)
def _interpolation(coarse: int, fine: int) -> Real:
    """Make the (fine, coarse) matrix of periodic cubic (Catmull-Rom) interpolation along one axis."""
    distance = coarse * np.abs((positions(fine)[:, None] - positions(coarse) + 0.5) % 1 - 0.5)
    near = (1.5 * distance - 2.5) * distance**2 + 1
    far = ((-0.5 * distance + 2.5) * distance - 4) * distance + 2
    return np.select([distance < 1, distance < 2], [near, far]).astype(np.float32)


def _taper(size: int) -> Real:
    """Make a centred Hann window, which keeps the image of a calibration region from ringing."""
    return (np.cos(np.pi * positions(size)) ** 2).astype(np.float32)
