"""The compiled loops of the penalty on a series: cut it into tiles, shrink their blocks, and put them back.

Layout. A row of tiles is float32 (tiles, channels, height · width). The *channels* are the real parts of all
pictures, and then their imaginary parts. A tile has a margin of `MARGIN` pixels on each side, so that it
holds every 4×4 block that touches its own pixels. The margin wraps around at the image's border.

A tile's pixels are taken as one long line, on which the next row lies `width` places on. The blocks that
then run over the end of a row are meaningless, and touch only the margin.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Real
from mrrecon.compilation import compiled

# The side of a block, in pixels. The kernel writes out its four taps, so it cannot be changed alone.
BLOCK = 4
MARGIN = BLOCK - 1
ZERO, ONE, TWO = np.float32(0), np.float32(1), np.float32(2)
# Each pixel lies in 16 blocks, so each block counts for this share.
BLOCK_SHARE = np.float32(1 / BLOCK**2)


@cache
def cutting_kernel() -> Callable[..., None]:
    """Compile the loop that copies a row of tiles out of a series."""

    def cut(series: Complex, top: int, left: int, factor: np.float32, tiles: Real) -> None:
        """Fill tiles (tiles, channels, height, width) from `factor` times series (pictures, rows, cols).

        The first tile's own pixels start at (top, left), and the others follow to its right.
        """
        pictures, rows, cols = series.shape
        count, _, height, width = tiles.shape
        for tile in range(count):
            for picture in range(pictures):
                for i in range(height):
                    line = series[picture, (top + i - MARGIN) % rows]
                    real, imaginary = tiles[tile, picture, i], tiles[tile, pictures + picture, i]
                    done, col = 0, (left + tile * (width - 2 * MARGIN) - MARGIN) % cols
                    while done < width:
                        run = min(width - done, cols - col)
                        source, real_run, imaginary_run = line[col:], real[done:], imaginary[done:]
                        for j in range(run):
                            real_run[j], imaginary_run[j] = factor * source[j].real, factor * source[j].imag
                        done, col = done + run, 0

    return compiled(cut, "series", "(c8[:, :, ::1], intp, intp, f4, f4[:, :, :, ::1])")


@cache
def pasting_kernel() -> Callable[..., None]:
    """Compile the loop that copies a row of tiles back into a series."""

    def paste(tiles: Real, top: int, left: int, own_rows: int, factor: np.float32, series: Complex) -> None:
        """Undo `cut`, for the first `own_rows` of the tiles. The last tile ends where the first begins."""
        pictures, rows, cols = series.shape
        side = tiles.shape[3] - 2 * MARGIN
        for tile in range(len(tiles)):
            own_cols = min(side, cols - tile * side)
            for picture in range(pictures):
                for i in range(own_rows):
                    line = series[picture, (top + i) % rows]
                    real = tiles[tile, picture, i + MARGIN, MARGIN:]
                    imaginary = tiles[tile, pictures + picture, i + MARGIN, MARGIN:]
                    done, col = 0, (left + tile * side) % cols
                    while done < own_cols:
                        run = min(own_cols - done, cols - col)
                        target, real_run, imaginary_run = line[col:], real[done:], imaginary[done:]
                        for j in range(run):
                            target[j] = complex(factor * real_run[j], factor * imaginary_run[j])
                        done, col = done + run, 0

    return compiled(paste, "series", "(f4[:, :, :, ::1], intp, intp, intp, f4, c8[:, :, ::1])")


@cache
def shrinking_kernel() -> Callable[..., None]:
    """Compile the loop that finds what shrinkage removes from the DCT blocks of tiles, at the threshold 1."""

    def shrink(tiles: Real, width: int, cosines: Real, owned: Real, sums: Real) -> None:
        """Replace each channel z of tiles (tiles, channels, pixels) by Tᵀ(w²·c) / 16.

        c = T z are the DCT coefficients of all blocks, but for their means, and w = 1 / max(c², 1).
        `owned` (tiles, pixels) is 1 where a block starts that counts towards the tile's sums, and else 0.
        sums (2, tiles, channels) gets Σφ(c) / 16, and Σ(1 − w), which about counts the c above 1.
        """
        count, channels, pixels = tiles.shape
        tall = pixels - MARGIN * width
        blocks = tall - MARGIN
        down, along = np.empty(tall, np.float32), np.empty((BLOCK, tall), np.float32)
        # Zeros lie before and after the weighted coefficients, for the transposed filter to run over.
        padded = np.zeros(tall + MARGIN, np.float32)
        weighted = padded[MARGIN:]
        for tile in range(count):
            counts = owned[tile]
            for channel in range(channels):
                line = tiles[tile, channel]
                second, third, fourth = line[width:], line[2 * width :], line[3 * width :]
                cost, kept = ZERO, ZERO
                along[:] = ZERO
                for u in range(BLOCK):
                    p, q, r, s = cosines[u, 0], cosines[u, 1], cosines[u, 2], cosines[u, 3]
                    for j in range(tall):
                        down[j] = p * line[j] + q * second[j] + r * third[j] + s * fourth[j]
                    total = along[u]
                    for v in range(1 if u == 0 else 0, BLOCK):
                        p, q, r, s = cosines[v, 0], cosines[v, 1], cosines[v, 2], cosines[v, 3]
                        for j in range(blocks):
                            c = p * down[j] + q * down[j + 1] + r * down[j + 2] + s * down[j + 3]
                            square = c * c
                            w = ONE / (square if square > ONE else ONE)
                            weighted[j] = c * w * w
                            cost += counts[j] * square * w * (TWO - w)
                            kept += counts[j] * (ONE - w)
                        for j in range(tall):
                            total[j] += (
                                s * padded[j] + r * padded[j + 1] + q * padded[j + 2] + p * padded[j + 3]
                            )
                sums[0, tile, channel], sums[1, tile, channel] = BLOCK_SHARE * cost, kept
                line[:] = ZERO
                a, b, c_, d = along[0], along[1], along[2], along[3]
                for step in range(BLOCK):
                    target = line[step * width :]
                    p, q, r, s = cosines[0, step], cosines[1, step], cosines[2, step], cosines[3, step]
                    for j in range(tall):
                        target[j] += BLOCK_SHARE * (p * a[j] + q * b[j] + r * c_[j] + s * d[j])

    return compiled(shrink, "series", "(f4[:, :, ::1], intp, f4[:, ::1], f4[:, ::1], f4[:, :, ::1])")
