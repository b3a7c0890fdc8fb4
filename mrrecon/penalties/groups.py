"""A Gaussian prior on groups of similar patches, whose covariances are learned from the image itself.

Patches that look alike, such as those along one edge, differ from their mean in only a few ways. Their
covariance tells which, so a prior with that covariance keeps an edge or a texture of any direction, and
removes the noise and the aliasing that the group does not share. Learning the covariance and solving for the
image in turn lowers the logarithm of its determinant, which is a smooth stand-in for the group's rank.

Lebrun, Buades and Morel, "A nonlocal Bayesian image denoising algorithm", has the Gaussian model of a group.
Dong et al., "Compressive sensing via nonlocal low-rank regularization", has the determinant.
"""

from functools import lru_cache
from math import prod, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, along_axes
from mrrecon.compilation import COMPILATION_LOCK
from mrrecon.penalties.group_kernels import (
    PATCH,
    PIXELS,
    WIDTH,
    Places,
    matching_kernel,
    precision_kernel,
    product_kernel,
)
from mrrecon.penalties.phase import smooth_phase
from mrrecon.vectors import LANES, aligned

# The patches in a group, and how far they may lie from its reference patch, in pixels along each axis.
# benchmarks/quality.py measures the result, which changes by under 0.1 dB from 16 to 32 members. Their number
# must be even.
MEMBERS, REACH = 24, 7
# A candidate at a distance of r pixels counts as 1 + NEARNESS · r² times as different, since a far patch is
# more often alike by chance.
NEARNESS = 0.03
# Each variance is raised by this share of the group's mean variance, as few patches estimate it poorly.
SHRINKAGE = 0.01
# The preconditioner's mean matrix is taken over about this many groups.
SAMPLED_GROUPS = 500
# The value of the pixels beyond the border, for a guide of at most 1, and the handicap beyond the reach.
# Both are so large that such a candidate is never chosen.
OUTSIDE, OUT_OF_REACH = 1e4, 1e20


def has_room_for_groups(shape: tuple[int, ...]) -> bool:
    """Tell whether even a corner of an image (rows, cols) has enough patches within reach to fill a group."""
    return prod(min(max(size - WIDTH + 1, 0), REACH + 1) for size in shape) >= MEMBERS


def similar_patches(guide: Real, support: Mask | None = None) -> Places:
    """Group the 4×4 patches of a real image (rows, cols), which must be finite and have room for groups.

    The reference patches tile the image, and each has a group of those most like it, itself among them.
    With a `support` (rows, cols), only those that overlap it are taken.
    Returns (groups, MEMBERS): the index of each patch's first pixel in the flattened image.
    """
    if not (has_room_for_groups(guide.shape) and np.isfinite(guide).all()):
        raise ValueError("patches can be grouped only in a finite image that has room for them")
    window = 2 * REACH + 1
    # The kernel compares whole vectors of candidates, so the window is widened to a multiple of them.
    down, across = np.mgrid[:window, : window + -window % LANES] - REACH
    handicaps = np.where(across > REACH, OUT_OF_REACH, 1 + NEARNESS * (down**2 + across**2))
    scaled = np.ascontiguousarray(guide / (np.abs(guide).max() or 1), np.float32)
    padded = np.pad(scaled, ((REACH, REACH), (REACH, REACH + LANES)), constant_values=OUTSIDE)
    starts = (np.arange(0, size, WIDTH, dtype=np.int32).clip(max=size - WIDTH) for size in guide.shape)
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 2)
    if support is not None:
        corners = corners[sliding_window_view(support, (WIDTH, WIDTH))[*corners.T].any(axis=(1, 2))]
    chosen = np.empty((len(corners), MEMBERS), np.int32)
    with COMPILATION_LOCK:
        match = matching_kernel()
    match(padded, corners, handicaps.astype(np.float32), chosen)
    cols = guide.shape[1]
    return ((corners @ (cols, 1))[:, None] + (down * cols + across).ravel()[chosen]).astype(np.int32)


class GroupPrior:
    """R(x) = Σ_groups Σ_members (p − m)ᵀ W (p − m), over the patches p of a group, whose mean is m.

    The groups are found once, on the `pilot` image (rows, cols). Its smooth phase is removed from x first,
    and the real and the imaginary part each have their own 16×16 matrix W. Where the phase is smooth, the
    imaginary part is then held flat, which halves the unknowns. `adapt` sets the matrices, and must be called
    before `product`.
    """

    def __init__(self, pilot: Complex, support: Mask | None = None) -> None:
        """Find the groups. Outside a `support` (rows, cols) the image does not matter, and gets none."""
        self._phase = smooth_phase(pilot)
        self._conjugate_phase = self._phase.conj()
        pixels = similar_patches((pilot * self._conjugate_phase).real, support)
        self._places = 2 * pixels
        self._shares = _shares(pixels, pilot.shape)
        self._matrices = aligned(len(pixels), PIXELS, PATCH)
        with COMPILATION_LOCK:
            self._learn, self._product = precision_kernel(), product_kernel()

    def adapt(self, image: Complex, strength: float, floor: float) -> None:
        """Set W = (strength / n) · (C + (floor + SHRINKAGE · mean(diag C)) · I)⁻¹ for each group.

        C is the covariance of the group's patches in `image`. n is the number of patches of all groups that
        cover a pixel there, so that each pixel's prior counts once.
        """
        # In units of the floor, the squares fit single precision whatever the scale of the image.
        scaled = self._without_phase(image) / np.float32(sqrt(floor))
        self._learn(
            scaled, self._places, self._shares * np.float32(strength / floor), SHRINKAGE, self._matrices
        )

    def product(self, image: Complex) -> Complex:
        """Compute half of R's gradient at an image, which is linear in it, for the last `adapt`."""
        out = np.zeros(image.shape, np.complex64)
        self._product(self._without_phase(image), self._places, self._matrices, out.view(np.float32))
        out *= self._phase
        return out

    def spectrum(self) -> Real:
        """Give the Fourier diagonal (rows, cols) of a circulant matrix near `product`, for a preconditioner.

        It is that of the mean W at every patch, less the patch's own mean, which stands for the group's.
        """
        shape, centring = self._phase.shape, np.eye(PIXELS) - 1 / PIXELS
        # Neighbouring groups are much alike, so a sample of them will do.
        sample = self._matrices[:: len(self._matrices) // SAMPLED_GROUPS | 1]
        total = len(self._matrices) * sample.mean(axis=0).reshape(PIXELS, PIXELS, 2).mean(axis=-1)
        down, across = np.divmod(np.arange(PIXELS), WIDTH)
        lags = (down[:, None] - down) % shape[0], (across[:, None] - across) % shape[1]
        kernel = np.zeros(shape, np.float32)
        np.add.at(kernel, lags, centring @ total @ centring * (MEMBERS / kernel.size))
        return fft.fft2(kernel).real

    def stiffness(self) -> Real:
        """Give about the diagonal of `product`'s matrix, over its mean, as (rows, cols).

        It is low at edges and in texture, and high in empty space. Each group stands for the place of its
        reference patch, so the prior must have no `support`.
        """
        shape = self._phase.shape
        traces = np.einsum("giip->g", self._matrices.reshape(-1, PIXELS, PIXELS, 2)) / self._shares
        tiles = (traces / traces.mean()).reshape(-(-shape[0] // WIDTH), -1)
        return along_axes([_tent(size, count) for size, count in zip(shape, tiles.shape, strict=True)], tiles)

    def _without_phase(self, image: Complex) -> Real:
        """Remove the smooth phase from an image, and view it as the kernels' float32 (rows, 2·cols)."""
        return np.multiply(image, self._conjugate_phase, order="C").view(np.float32)


@lru_cache(maxsize=4)
def _tent(size: int, tiles: int) -> Real:
    """Make the matrix (size, tiles) that interpolates linearly between the tiles' centres on an axis."""
    places = ((np.arange(size) + 0.5) / WIDTH - 0.5).clip(0, tiles - 1)
    return (1 - np.abs(places[:, None] - np.arange(tiles))).clip(min=0).astype(np.float32)


def _shares(pixels: Places, shape: tuple[int, ...]) -> Real:
    """Give 1/n for each group, where n is about how many patches of all groups cover each of its pixels.

    n is the number of patches that start in the 4×4 pixels around a member's start, as a mean over the group.
    """
    counts = np.bincount(pixels.ravel(), minlength=prod(shape)).astype(np.float32).reshape(shape)
    counts = np.pad(counts, (WIDTH // 2, WIDTH // 2 - 1), "symmetric")
    for size in shape:
        counts = np.sum([counts[step : step + size] for step in range(WIDTH)], axis=0).T
    return 1 / counts.ravel()[pixels].mean(axis=1)
