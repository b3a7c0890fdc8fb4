"""The compiled loops that cut a series into tiles, mix their channels, and put them back.

Layout. A series is float32 (pictures, rows, 2·cols). A tile's *channels* are the real and the imaginary part
of each picture, in turn. They are taken in *bundles* of eight, one in each lane of a vector, so a tile is
(bundles, height, width, 8). Channels of zeros fill the last bundle. A tile has a margin of `MARGIN` pixels on
each side, so that it holds every 4×4 block that touches its own pixels. The margin wraps around at the
image's border.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Real
from mrrecon.compilation import compiled, inlined
from mrrecon.penalties.fours import write_four
from mrrecon.vectors import LANES, Vector, any_above, float_at, index_at, load_at, splat, store_at

# The side of a block, in pixels. The kernels write out its four taps, so it cannot be changed alone.
BLOCK = 4
MARGIN = BLOCK - 1
# The pictures in a bundle.
PICTURES = LANES // 2

# Eight sums that are formed side by side, so that none waits for another.
Sums = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]


@inlined
def _no_sums() -> Sums:
    """Make eight vectors of zeros."""
    zero = splat(0.0)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inlined
def _plus_multiples(sums: Sums, vector: Vector, factors: Real, first: int, step: int) -> Sums:
    """Add to sum number n the `vector` times factors[first + n · step]."""
    return (
        sums[0] + vector * splat(float_at(factors, first)),
        sums[1] + vector * splat(float_at(factors, first + step)),
        sums[2] + vector * splat(float_at(factors, first + 2 * step)),
        sums[3] + vector * splat(float_at(factors, first + 3 * step)),
        sums[4] + vector * splat(float_at(factors, first + 4 * step)),
        sums[5] + vector * splat(float_at(factors, first + 5 * step)),
        sums[6] + vector * splat(float_at(factors, first + 6 * step)),
        sums[7] + vector * splat(float_at(factors, first + 7 * step)),
    )


@inlined
def _store_sums(array: Real, first: int, step: int, sums: Sums) -> None:
    """Write sum number n to the floats of `array` from first + n · step on."""
    write_four(array, first, step, sums[:4])
    write_four(array, first + 4 * step, step, sums[4:])


@inlined
def mix(tile: Real, matrix: Real, bundle: int, first: int, last: int, out: Real) -> None:
    """Set `out` (height, width, 8) to one bundle of the channels tile @ matrix, for a range of its pixels.

    The pixels are counted in reading order, from `first` to before `last`, and must be at least eight.
    """
    pixels, zero = tile.shape[1] * tile.shape[2], splat(0.0)
    # The rows of the matrix that are not zero in this bundle, each as its place there and in the tile.
    terms, count = np.empty((len(matrix), 2), np.intp), 0
    for channel in range(len(matrix)):
        row = channel * matrix.shape[1] + bundle * LANES
        terms[count, 0], terms[count, 1] = row, channel // LANES * pixels * LANES + channel % LANES
        weights = load_at(matrix, row)
        count += int(any_above(weights * weights, zero))
    for pixel in range(first, last, LANES):
        # The last eight pixels overlap those before them, unless the range is a multiple of eight.
        start, sums = min(pixel, last - LANES) * LANES, _no_sums()
        for term in range(count):
            weights = load_at(matrix, index_at(terms, 2 * term))
            sums = _plus_multiples(sums, weights, tile, start + index_at(terms, 2 * term + 1), LANES)
        _store_sums(out, start, LANES, sums)


@inlined
def paste(plane: Real, bundle: int, top: int, left: int, height: int, width: int, series: Real) -> None:
    """Copy `height` × `width` of the own pixels of one bundle to (top, left) of the series."""
    pictures, rows, cols = series.shape[0], series.shape[1], series.shape[2] // 2
    source, target = plane.reshape(-1).view(np.complex64), series.reshape(-1).view(np.complex64)
    for picture in range(bundle * PICTURES, min((bundle + 1) * PICTURES, pictures)):
        for i in range(height):
            start = ((i + MARGIN) * plane.shape[1] + MARGIN) * PICTURES + picture % PICTURES
            line, col = (picture * rows + (top + i) % rows) * cols, left % cols
            for j in range(width):
                target[np.uintp(line + col)] = source[np.uintp(start + j * PICTURES)]
                col = col + 1 if col + 1 < cols else 0


@cache
def cutting_kernel() -> Callable[..., None]:
    """Compile the loop that copies a row of tiles out of a series, and sums their channels' products."""

    def cut(series: Real, top: int, left: int, factor: float, tiles: Real, totals: Real, gram: Real) -> None:
        """Fill `tiles` (tiles, bundles, height, width, 8) from `factor` times the series.

        The first tile's own pixels start at (top, left), and the others follow to its right. `totals` (tiles,
        channels) gets the sum of each channel, and `gram` (tiles, channels, channels)
        their inner products.
        """
        pictures, rows, cols = series.shape[0], series.shape[1], series.shape[2] // 2
        count, bundles, height, width, _ = tiles.shape
        floats, channels = height * width * LANES, bundles * LANES
        source = series.reshape(-1).view(np.complex64)
        for number in range(count):
            tile, first_col = tiles[number], (left + number * (width - 2 * MARGIN) - MARGIN) % cols
            target = tile.reshape(-1).view(np.complex64)
            if pictures % PICTURES:
                tile[-1] = 0
            for picture in range(pictures):
                for i in range(height):
                    start = (picture // PICTURES * height + i) * width * PICTURES + picture % PICTURES
                    line, col = (picture * rows + (top + i - MARGIN) % rows) * cols, first_col
                    for j in range(width):
                        target[np.uintp(start + j * PICTURES)] = source[np.uintp(line + col)]
                        col = col + 1 if col + 1 < cols else 0
            for bundle in range(bundles):
                total = splat(0.0)
                for place in range(bundle * floats, (bundle + 1) * floats, LANES):
                    scaled = splat(factor) * load_at(tile, place)
                    store_at(tile, place, scaled)
                    total = total + scaled
                store_at(totals, number * channels + bundle * LANES, total)
                for other in range(bundle + 1):
                    sums = _no_sums()
                    for place in range(0, floats, LANES):
                        pixel = load_at(tile, bundle * floats + place)
                        sums = _plus_multiples(sums, pixel, tile, other * floats + place, 1)
                    corner = (number * channels + other * LANES) * channels + bundle * LANES
                    _store_sums(gram, corner, channels, sums)
            for channel in range(channels):
                for other in range(channel):
                    gram[number, channel, other] = gram[number, other, channel]

    signature = "(f4[:, :, ::1], intp, intp, f4, f4[:, :, :, :, ::1], f4[:, ::1], f4[:, :, ::1])"
    return compiled(cut, "series", signature)
