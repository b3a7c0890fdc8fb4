"""The penalty on a series of pictures: sparse DCT blocks, in the principal components of each tile.

    R(x) = Σ_tiles Σ_bases a · Σ_c φ(c) / 16,    φ(c) = c² up to |c| = τ, and 2τ² − τ⁴/c² beyond

The image is divided into *tiles* of about 32×32 pixels. In a tile, the real and imaginary parts of the T
pictures are 2T *channels*, and a *basis* is an orthogonal matrix that mixes them. c runs over the DCT
coefficients of every 4×4 block of every mixed channel, except the blocks' means. There are two bases:

- the tile's principal components, which gather what the pictures share into a few channels;
- the pictures themselves, each turned by its own phase, for where they share nothing.

A channel that holds signal has a lower τ than one of noise alone, as `_threshold_factors` says.

The bases' shares a sum to 1, and favour the basis in which fewer coefficients exceed τ. No basis knows the
order of the pictures, so nothing is smoothed along time. φ levels off, so a change that stands out from the
noise keeps its size, and the means are free, so that a region's brightness is left to the data.

Half of R's gradient is removed by shrinking each coefficient to c · max(1 − (τ/c)⁴, 0). That is the shrinkage
rule for t^p / p of Mohsin, Ongie and Jacob, "Iterative shrinkage algorithm for patch-smoothness regularized
medical image recovery", at p = −2.
"""

from dataclasses import dataclass
from functools import partial
from math import ceil, nan

import numpy as np

from mrrecon.arrays import Complex, Image, Real, Shape
from mrrecon.compilation import COMPILATION_LOCK
from mrrecon.cores import parallel_list
from mrrecon.penalties.tile_kernels import shrinking_kernel
from mrrecon.penalties.tiles import MARGIN, cutting_kernel
from mrrecon.vectors import LANES, aligned

# The side of a tile, in pixels. Tiles of 16 score the same in benchmarks/series.py, and take longer.
TILE = 32
# A channel whose variance is up to this share of τ² counts as noise, and the threshold of one with far more
# falls to the second share of τ. They are set by the discs and the T2* of benchmarks/series.py.
NOISE_VARIANCE, LOWEST = 0.07, 0.66


@dataclass(frozen=True)
class Sparsity:
    """What one shrinkage has measured of the series that it was given."""

    # R of that series.
    penalty: float
    # About how many coefficients exceed τ, in the principal components and in the pictures themselves.
    in_components: float
    in_pictures: float


class SeriesPenalty:
    """R for a series (pictures, rows, cols) on this grid. Its tiles move from one iteration to the next."""

    def __init__(self, grid: Shape) -> None:
        self._grid = grid
        # The (height, width) of a tile's own pixels, which nearly divide the grid.
        self._sides = [ceil(size / max(round(size / TILE), 1)) for size in grid]
        with COMPILATION_LOCK:
            self._cut, self._shrink = cutting_kernel(), shrinking_kernel()

    def shrink(self, series: Complex, threshold: float, iteration: int, out: Complex) -> Sparsity:
        """Set `out` to x − ½∇R(x), for the series x and τ = `threshold`. Both are contiguous, and distinct.

        The bases, their shares and their thresholds are those of x itself, and count as constants in the
        gradient.
        """
        top, left = self.corner(iteration)
        work = partial(self._shrink_row, series, np.float32(threshold), top, left, out)
        penalty, *counts = sum(parallel_list(work, range(0, self._grid[0], self._sides[0])), np.zeros(3))
        return Sparsity(float(penalty) * threshold**2, *map(float, counts))

    def corner(self, iteration: int) -> Shape:
        """Give the (row, col) at which the first tile starts in an iteration, so that no border stays put.

        The steps are the inverse powers of the plastic number, which spread the corners evenly over a tile.
        """
        return int(iteration * 0.754878 % 1 * self._sides[0]), int(iteration * 0.569840 % 1 * self._sides[1])

    def _shrink_row(
        self, series: Complex, threshold: np.float32, top: int, left: int, out: Complex, first_row: int
    ) -> Real:
        """Shrink the row of tiles `first_row` below `top`. Returns its `Sparsity` at τ = 1, as an array."""
        (rows, cols), (height, width) = self._grid, self._sides
        count, channels = ceil(cols / width), 2 * len(series)
        plane = (height + 2 * MARGIN, width + 2 * MARGIN, LANES)
        tiles = aligned(count, ceil(channels / LANES), *plane)
        lanes = tiles.shape[1] * LANES
        totals, gram = np.empty((count, lanes), np.float32), np.empty((count, lanes, lanes), np.float32)
        self._cut(series.view(np.float32), top + first_row, left, 1 / threshold, tiles, totals, gram)
        if not np.isfinite(gram).all():
            out[:] = nan
            return np.full(3, nan)

        bases, factors = _bases(totals[:, :channels], gram[:, :channels, :channels], plane[0] * plane[1])
        own_rows = min(height, rows - first_row)
        return np.array(
            self._shrink(
                tiles, bases, factors, top + first_row, left, own_rows, threshold, out.view(np.float32)
            )
        )


def _bases(totals: Real, gram: Real, pixels: int) -> tuple[Real, Real]:
    """Give both bases of each tile side by side, (tiles, channels, 2·channels), and their thresholds over τ.

    `totals` (tiles, channels) are the sums of the channels over this many `pixels`, and `gram` has their
    inner products.
    """
    products, means = gram.astype(float) / pixels, totals.astype(float) / pixels
    covariances = products - means[:, :, None] * means[:, None]
    bases = np.concatenate([np.linalg.eigh(covariances)[1], _turned_pictures(products)], axis=2)
    variances = np.einsum("tcm,tcm->tm", bases, covariances @ bases)
    return np.ascontiguousarray(bases, np.float32), _threshold_factors(variances).astype(np.float32)


def _threshold_factors(variances: Image) -> Image:
    """Give each channel's own threshold over τ, from the channel's variance v over τ²:

        LOWEST + (1 − LOWEST) · min(NOISE_VARIANCE / v, 1)²

    A channel that holds only noise gets the whole threshold. One with signal gets less, and keeps more
    detail.
    """
    return LOWEST + (1 - LOWEST) * (NOISE_VARIANCE / np.maximum(variances, NOISE_VARIANCE)) ** 2


def _turned_pictures(products: Real) -> Real:
    """Make the basis (tiles, channels, channels) that turns each picture's tile as near to real as it gets.

    A picture z is turned by half the phase of Σz², which follows from the channels' inner `products`.
    """
    pictures = np.arange(products.shape[1] // 2)
    real, imaginary = 2 * pictures, 2 * pictures + 1
    squares = products[:, real, real] - products[:, imaginary, imaginary] + 2j * products[:, real, imaginary]
    phases = np.angle(squares) / 2
    # The turned imaginary parts come last and together, since the kernel is quick on eight flat channels.
    along, across = pictures, len(pictures) + pictures
    basis = np.zeros(products.shape, np.float32)
    basis[:, real, along] = basis[:, imaginary, across] = np.cos(phases)
    basis[:, imaginary, along], basis[:, real, across] = np.sin(phases), -np.sin(phases)
    return basis
