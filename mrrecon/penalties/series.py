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
from scipy import fft

from mrrecon.arrays import Complex, Image, Real, Shape
from mrrecon.compilation import COMPILATION_LOCK
from mrrecon.cores import parallel_map
from mrrecon.penalties.tile_kernels import BLOCK, MARGIN, cutting_kernel, pasting_kernel, shrinking_kernel

# The side of a tile, in pixels. Tiles of 16 score the same in benchmarks/series.py, and take longer.
TILE = 32
# A basis's share falls with this power of its number of large coefficients. Choosing the better basis
# outright costs a moving subject 0.8 dB.
PREFERENCE = 4
# A channel whose variance is up to this share of τ² counts as noise, and the threshold of one with far more
# falls to the second share of τ. They are set by the discs and the T2* of benchmarks/series.py.
NOISE_VARIANCE, LOWEST = 0.07, 0.66
# The orthonormal DCT, as a matrix (frequency, pixel).
COSINES = fft.dct(np.eye(BLOCK), norm="ortho", axis=0).astype(np.float32)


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
            self._cut, self._shrink, self._paste = cutting_kernel(), shrinking_kernel(), pasting_kernel()

    def shrink(self, series: Complex, threshold: float, iteration: int, out: Complex) -> Sparsity:
        """Set `out` to x − ½∇R(x), for the series x and τ = `threshold`. Both are contiguous, and distinct.

        The bases, their shares and their thresholds are those of x itself, and count as constants in the
        gradient.
        """
        top, left = self.corner(iteration)
        work = partial(self._shrink_row, series, np.float32(threshold), top, left, out)
        penalty, *counts = sum(parallel_map(work, range(0, self._grid[0], self._sides[0])), np.zeros(3))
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
        count, channels, own_rows = ceil(cols / width), 2 * len(series), min(height, rows - first_row)
        squares = np.empty((count, channels, height + 2 * MARGIN, width + 2 * MARGIN), np.float32)
        self._cut(series, top + first_row, left, 1 / threshold, squares)
        tiles = squares.reshape(count, channels, -1)

        owned = np.zeros((count, *squares.shape[2:]), np.float32)
        owned[:, MARGIN : MARGIN + own_rows, MARGIN:-MARGIN] = 1
        owned[-1, :, MARGIN + cols - (count - 1) * width :] = 0
        products = (tiles @ tiles.transpose(0, 2, 1)).astype(float)
        if not np.isfinite(products).all():
            out[:] = nan
            return np.full(3, nan)
        totals = tiles.sum(axis=2).astype(float)
        covariances = (products - totals[:, :, None] * totals[:, None] / tiles.shape[2]) / tiles.shape[2]
        bases = np.concatenate([np.linalg.eigh(covariances)[1], _turned_pictures(products)], axis=2)
        factors = _threshold_factors(np.sum(bases * (covariances @ bases), axis=1))
        mixed = (bases / factors[:, None]).astype(np.float32).transpose(0, 2, 1) @ tiles
        sums = np.empty((2, count, 2 * channels), np.float32)
        self._shrink(mixed, squares.shape[3], COSINES, owned.reshape(count, -1), sums)

        sums[0] *= factors**2
        costs, large = sums.reshape(2, count, 2, channels).sum(axis=-1, dtype=float)
        shares = (large + 1) ** -PREFERENCE
        shares /= shares.sum(axis=1, keepdims=True)
        tiles -= (bases * (factors * shares.repeat(channels, axis=1))[:, None]).astype(np.float32) @ mixed
        self._paste(squares, top + first_row, left, own_rows, threshold, out)
        return np.array([(shares * costs).sum(), *large.sum(axis=0)])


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
    real, imaginary = np.arange(products.shape[1]).reshape(2, -1)
    squares = products[:, real, real] - products[:, imaginary, imaginary] + 2j * products[:, real, imaginary]
    phases = np.angle(squares) / 2
    basis = np.zeros(products.shape, np.float32)
    basis[:, real, real] = basis[:, imaginary, imaginary] = np.cos(phases)
    basis[:, imaginary, real], basis[:, real, imaginary] = np.sin(phases), -np.sin(phases)
    return basis
