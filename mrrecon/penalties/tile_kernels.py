"""The compiled shrinkage of a series' tiles, which series.py describes. tiles.py has their layout.

Each coefficient c of a 4×4 block's DCT becomes c·(1 − w²), with w = 1 / max(c², 1), and the block's mean
stays. Most coefficients are below the threshold of 1 and vanish, so only the others are transformed back.
A *plane* is one bundle of eight channels, (height, width, 8).
"""

from collections.abc import Callable
from functools import cache
from math import cos, pi, sqrt

import numpy as np

from mrrecon.arrays import Indices, Real
from mrrecon.compilation import compiled, inlined
from mrrecon.penalties.fours import Four, read_four, write_four
from mrrecon.penalties.tiles import BLOCK, MARGIN, mix, paste
from mrrecon.vectors import (
    LANES,
    Vector,
    any_above,
    float_at,
    index_at,
    larger,
    load_at,
    splat,
    store_at,
)

# A basis's share falls with this power of its number of large coefficients. Choosing the better basis
# outright costs a moving subject 0.8 dB.
PREFERENCE = 4
# The pictures' own basis is given up once it has this many times the large coefficients of the principal
# components, as its share would be under 0.4%.
HOPELESS = 4
# Each pixel lies in 16 blocks, so each block counts for this share.
BLOCK_SHARE = 1 / BLOCK**2
# The two sizes of the entries in the odd rows of the orthonormal DCT. Those of its even rows are ½.
OUTER, INNER = cos(pi / 8) / sqrt(2), cos(3 * pi / 8) / sqrt(2)


@inlined
def _add(array: Real, first: int, step: int, values: Four) -> None:
    """Add to four vectors that lie `step` floats apart."""
    a, b, c, d = read_four(array, first, step)
    write_four(array, first, step, (a + values[0], b + values[1], c + values[2], d + values[3]))


@inlined
def _dct(pixels: Four) -> Four:
    """Take the orthonormal DCT-II of four pixels."""
    (a, b, c, d), half, outer, inner = pixels, splat(0.5), splat(OUTER), splat(INNER)
    ends, middle = half * (a + d), half * (b + c)
    return ends + middle, outer * (a - d) + inner * (b - c), ends - middle, inner * (a - d) - outer * (b - c)


@inlined
def _inverse_dct(coefficients: Four) -> Four:
    """Undo `_dct`."""
    (a, b, c, d), half, outer, inner = coefficients, splat(0.5), splat(OUTER), splat(INNER)
    ends, middle, wide, narrow = half * (a + c), half * (a - c), outer * b + inner * d, inner * b - outer * d
    return ends + wide, middle + narrow, middle - narrow, ends - wide


@inlined
def _shrunk(c: Vector) -> tuple[Vector, Vector, Vector]:
    """Give a coefficient after its shrinkage, its φ(c) = c²w·(2 − w), and its w."""
    w = splat(1.0) / larger(c * c, splat(1.0))
    weighted = c * w
    return c - weighted * w, weighted * (splat(2.0) * c - weighted), w


@inlined
def _window(down: Real, place: int, without_mean: bool) -> Four:
    """Read four neighbours of a row, perhaps less their mean."""
    a, b, c, d = read_four(down, place, LANES)
    if without_mean:
        mean = splat(0.25) * ((a + b) + (c + d))
        return a - mean, b - mean, c - mean, d - mean
    return a, b, c, d


@inlined
def _shrink_line(
    down: Real, frequency: int, owned: Real, listed: Indices, along: Real
) -> tuple[Vector, Vector, int]:
    """Shrink the coefficients of a row of blocks that have one `frequency` down, and add them to `along`.

    Returns Σφ and Σ(1 − w), which about counts the c above 1, and the number of blocks that kept anything.
    `owned` has a weight in those sums for each block, of which the first must be 0.
    """
    start, cost, large, count = frequency * down.shape[1] * LANES, splat(0.0), splat(0.0), 0
    # The DCT keeps the sum of squares. Where that is below 1, it is Σφ, and all four coefficients vanish.
    # The other blocks are listed without a branch, which the CPU could not predict.
    for col in range(len(owned)):
        a, b, c, d = _window(down, start + col * LANES, frequency == 0)
        squares = a * a + b * b + c * c + d * d
        has_detail = any_above(squares, splat(1.0))
        cost = cost + splat(float_at(owned, 0 if has_detail else col)) * squares
        listed[np.uintp(count)] = col
        count += has_detail
    for number in range(count):
        col = index_at(listed, number)
        coefficients = _dct(_window(down, start + col * LANES, frequency == 0))
        a, b = _shrunk(coefficients[0]), _shrunk(coefficients[1])
        c, d = _shrunk(coefficients[2]), _shrunk(coefficients[3])
        _add(along, start + col * LANES, LANES, _inverse_dct((a[0], b[0], c[0], d[0])))
        weight = splat(float_at(owned, col))
        cost = cost + weight * (a[1] + b[1] + c[1] + d[1])
        large = large + weight * (splat(4.0) - (a[2] + b[2]) - (c[2] + d[2]))
    return cost, large, count


@inlined
def _shrink_plane(
    plane: Real, height: int, width: int, down: Real, along: Real, out: Real
) -> tuple[Vector, Vector]:
    """Set `out` to the sum of all blocks of a plane, shrunk and without their means.

    Returns Σφ and Σ(1 − w) over the blocks that start in the first `height` × `width` of its own pixels.
    `down` and `along` (4, the plane's width, 8) hold one row of blocks, transformed along their columns only.
    `along` must be zero, and is left so.
    """
    stride, zero = plane.shape[1] * LANES, splat(0.0)
    listed, owned = np.empty(width + MARGIN, np.intp), np.ones(width + MARGIN, np.float32)
    owned[:MARGIN] = 0
    cost = large = zero
    for place in range(0, out.size, LANES):
        store_at(out, place, zero)
    for row in range(height + MARGIN):
        for place in range(0, stride, LANES):
            write_four(down, place, stride, _dct(read_four(plane, row * stride + place, stride)))
        kept, weight = 0, splat(1.0 if row >= MARGIN else 0.0)
        for frequency in range(BLOCK):
            line_cost, line_large, count = _shrink_line(down, frequency, owned, listed, along)
            cost, large, kept = cost + weight * line_cost, large + weight * line_large, kept + count
        for place in range(0, stride if kept else 0, LANES):
            _add(out, row * stride + place, stride, _inverse_dct(read_four(along, place, stride)))
            write_four(along, place, stride, (zero, zero, zero, zero))
    return cost, large


@inlined
def _add_means(plane: Real, factor: float, height: int, line: Real, out: Real) -> None:
    """Add `factor` times the mean of each block of `plane` to the block's pixels in `out`, but the margin."""
    stride, share = plane.shape[1] * LANES, splat(factor / BLOCK**2)
    for row in range(height + MARGIN):
        for place in range(0, stride, LANES):
            a, b, c, d = read_four(plane, row * stride + place, stride)
            store_at(line, place, share * ((a + b) + (c + d)))
        for place in range(MARGIN * LANES, stride - MARGIN * LANES, LANES):
            # The four blocks of this row that hold a pixel take its neighbours 1, 2, 3, 4, 3, 2 and 1 times.
            total = splat(float(BLOCK)) * load_at(line, place)
            for distance in range(1, BLOCK):
                pair = load_at(line, place - distance * LANES) + load_at(line, place + distance * LANES)
                total = total + splat(float(BLOCK - distance)) * pair
            _add(out, row * stride + place, stride, (total, total, total, total))


@inlined
def _large_counts(large: Real, channels: int, done: int) -> tuple[float, float]:
    """Sum the large coefficients of each basis, from those of the first `done` mixed channels.

    The pictures' real parts are much alike, so those that are done stand for the others.
    """
    first = second = 0.0
    for column in range(min(done, channels)):
        first += large[column]
    for column in range(channels, done):
        second += large[column]
    return first, second * max(channels / 2 / max(done - channels, 1), 1)


@cache
def shrinking_kernel() -> Callable[..., tuple[float, float, float]]:
    """Compile the loop that shrinks a row of tiles in both bases, and writes the result to the series."""

    def shrink(
        tiles: Real,
        bases: Real,
        factors: Real,
        top: int,
        left: int,
        height: int,
        threshold: float,
        series: Real,
    ) -> tuple[float, float, float]:
        """Shrink `tiles`, which are in units of the threshold, and paste the first `height` of their rows.

        bases: (tiles, channels, 2·channels), the principal components and then the turned pictures.
        factors: (tiles, 2·channels), the threshold of each mixed channel.
        The first tile goes to (top, left) of the series, and the last ends where the first begins. Returns
        the penalty, and the number of large coefficients in each basis.
        """
        count, channels, mixed = bases.shape
        _, bundles, rows, cols, _ = tiles.shape
        mixed_bundles, side = -(-mixed // LANES), cols - 2 * MARGIN
        there = np.zeros((channels, mixed_bundles * LANES), np.float32)
        back, sums = np.zeros((mixed, bundles * LANES), np.float32), np.empty((2, there.shape[1]), np.float32)
        plane, shrunk = (
            np.empty((rows, cols, LANES), np.float32),
            np.empty((mixed_bundles, rows, cols, LANES), np.float32),
        )
        down, along = np.empty((BLOCK, cols, LANES), np.float32), np.zeros((BLOCK, cols, LANES), np.float32)
        penalty = in_components = in_pictures = 0.0
        for number in range(count):
            tile, width = tiles[number], min(side, series.shape[2] // 2 - number * side)
            for channel in range(channels):
                for column in range(mixed):
                    there[channel, column] = bases[number, channel, column] / factors[number, column]
            first = second = share = 0.0
            for bundle in range(mixed_bundles):
                mix(tile, there, bundle, 0, rows * cols, plane)
                cost, large = _shrink_plane(plane, height, width, down, along, shrunk[bundle])
                store_at(sums, bundle * LANES, cost)
                store_at(sums, sums.shape[1] + bundle * LANES, large)
                first, second = _large_counts(sums[1], channels, min((bundle + 1) * LANES, mixed))
                ratio = (second + 1) / (first + 1)
                share = 0.0 if ratio > HOPELESS else 1 / (1 + ratio**PREFERENCE)
                if not share:
                    break
            in_components, in_pictures = in_components + first, in_pictures + second

            used = mixed if share else channels
            for column in range(used):
                weight = BLOCK_SHARE * (1 - share if column < channels else share) * factors[number, column]
                penalty += weight * factors[number, column] * sums[0, column]
                for channel in range(channels):
                    back[column, channel] = threshold * weight * bases[number, channel, column]
            for bundle in range(bundles):
                # One pixel beyond the own rows makes up the eight that `mix` needs, even in the smallest
                # tile.
                mix(shrunk, back[:used], bundle, MARGIN * cols, (MARGIN + height) * cols + 1, plane)
                # The means pass unchanged through either basis, so they are taken from the tile itself.
                _add_means(tile[bundle], threshold * BLOCK_SHARE, height, down, plane)
                paste(plane, bundle, top, left + number * side, height, width, series)
        return penalty, in_components, in_pictures

    signature = "(f4[:, :, :, :, ::1], f4[:, :, ::1], f4[:, ::1], intp, intp, intp, f8, f4[:, :, ::1])"
    return compiled(shrink, "series", signature)
