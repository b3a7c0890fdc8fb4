"""The compiled loops of the prior on groups of similar patches, which groups.py describes.

Layout. A complex image is float32 (rows, 2·cols), with real and imaginary parts in turn. So a row of a 4×4
patch is one vector of eight lanes, and a patch is four vectors. A patch's *place* is the index of its first
float in the flattened image. A group's two 16×16 matrices, for the real and for the imaginary part, are
interleaved in the same way, as (16, 32). Each row of them then has the layout of a patch, and every
operation serves both parts at once.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.compilation import compiled, inlined
from mrrecon.penalties.fours import Four, read_four, write_four
from mrrecon.vectors import LANES, Vector, load_at, prefetch, splat, splat_pair, store_at

# The side of a patch in pixels. Its row must fill one vector, so this cannot be changed alone.
WIDTH = LANES // 2
PIXELS = WIDTH * WIDTH
# The floats in a patch, and in a group's matrices.
PATCH, MATRIX = 2 * PIXELS, 2 * PIXELS * PIXELS
# The last bits of a distance are replaced by its candidate's number, so that no two are equal.
NUMBER_BITS = 10

Patch = Four
Places = NDArray[np.int32]


@inlined
def _filled(number: float) -> Patch:
    """Make a patch that holds one number throughout."""
    lanes = splat(np.float32(number))
    return lanes, lanes, lanes, lanes


@inlined
def _plus(a: Patch, factor: Vector, b: Patch) -> Patch:
    """Compute a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]


@inlined
def _minus(a: Patch, factor: Vector, b: Patch) -> Patch:
    """Compute a − factor · b."""
    return a[0] - factor * b[0], a[1] - factor * b[1], a[2] - factor * b[2], a[3] - factor * b[3]


@inlined
def _negative_mean(image: Real, places: Places, group: int) -> Patch:
    """Compute minus the mean of a group's patches."""
    total, share = _filled(0), splat(np.float32(-1 / places.shape[1]))
    for member in range(places.shape[1]):
        total = _plus(total, share, read_four(image, places[group, member], image.shape[1]))
    return total


@inlined
def _plus_product(total: Patch, matrices: Real, group: int, array: Real, place: int, stride: int) -> Patch:
    """Add to `total` the product of a group's symmetric matrices and the patch at a place of `array`."""
    for row in range(WIDTH):
        for col in range(WIDTH):
            column = read_four(matrices, group * MATRIX + (WIDTH * row + col) * PATCH, LANES)
            total = _plus(total, splat_pair(array, place + row * stride + 2 * col), column)
    return total


@inlined
def _invert(matrix: Real, identity: Real) -> None:
    """Invert in place a pair of positive definite matrices (16, 32), by Gauss-Jordan elimination.

    Two rows are eliminated at a time, by the inverse B⁻¹ of their 2×2 pivot, which halves the writes. The
    diagonals must not exceed 1, so that no digit is lost where the identity is added to B⁻¹.
    """
    one = splat(1.0)
    for pivot in range(0, PIXELS, 2):
        top, bottom, col = pivot * PATCH, (pivot + 1) * PATCH, 2 * pivot
        a, b = splat_pair(matrix, top + col), splat_pair(matrix, top + col + 2)
        c, d = splat_pair(matrix, bottom + col), splat_pair(matrix, bottom + col + 2)
        scale = one / (a * d - b * c)
        # With I + B⁻¹ in the pivot's columns, one subtraction both clears those columns of a row and puts the
        # inverse's entries there.
        first = _plus(read_four(matrix, top, LANES), one, read_four(identity, top, LANES))
        second = _plus(read_four(matrix, bottom, LANES), one, read_four(identity, bottom, LANES))
        upper = _minus(_plus(_filled(0), scale * d, first), scale * b, second)
        lower = _minus(_plus(_filled(0), scale * a, second), scale * c, first)
        for row in range(0, MATRIX, PATCH):
            rest = _minus(read_four(matrix, row, LANES), splat_pair(matrix, row + col), upper)
            write_four(matrix, row, LANES, _minus(rest, splat_pair(matrix, row + col + 2), lower))
        write_four(matrix, top, LANES, _minus(upper, one, read_four(identity, top, LANES)))
        write_four(matrix, bottom, LANES, _minus(lower, one, read_four(identity, bottom, LANES)))


@cache
def matching_kernel() -> Callable[..., None]:
    """Compile the search for the patches that are most like each reference patch."""

    def match(guide: Real, corners: Places, handicaps: Real, chosen: Places) -> None:
        """Fill `chosen` (groups, members) with the numbers of the nearest candidates, in rising order.

        guide: a real image, padded for the search. handicaps: (rows, cols) of the search window, with cols a
        multiple of 8. corners: (groups, 2), where each window starts in `guide`. The reference is the
        candidate at (rows // 2, rows // 2) of the window. A candidate's distance is its handicap times the
        sum of its squared differences from the reference.
        """
        height, width = handicaps.shape
        stride, members = guide.shape[1], chosen.shape[1]
        flat, distances = guide.reshape(-1), np.empty(height * width, np.float32)
        keys, kept = distances.view(np.int32), np.empty(members + 1, np.int32)
        # Each sum starts from a tiny number, so that the handicap also decides among equal patches.
        least = splat(np.float32(1e-12))
        for group in range(len(corners)):
            corner = corners[group, 0] * stride + corners[group, 1]
            reference = corner + height // 2 * (stride + 1)
            for down in range(height):
                for across in range(0, width, LANES):
                    squares = least
                    for row in range(WIDTH):
                        for col in range(WIDTH):
                            pixel = row * stride + col
                            others = load_at(flat, corner + down * stride + across + pixel)
                            difference = others - splat(flat[np.uintp(reference + pixel)])
                            squares = squares + difference * difference
                    number = down * width + across
                    store_at(distances, number, squares * load_at(handicaps, number))
            # Positive floats are in the same order as their bits. Bisection finds the limit below which
            # just enough of them lie, and unlike sorting it runs on vectors.
            for number in range(len(keys)):
                keys[number] = (keys[number] >> NUMBER_BITS << NUMBER_BITS) | number
            low, high, limit, count = -(2**31), 2**31, np.int32(0), np.int32(0)
            while count != members:
                limit, count = np.int32((low + high) >> 1), np.int32(0)
                for number in range(len(keys)):
                    count = np.int32(count + np.int32(keys[number] < limit))
                low, high = (int(limit), high) if count < members else (low, int(limit))
            found = 0
            for number in range(len(keys)):
                kept[found] = number
                found += int(keys[number] < limit)
            for member in range(members):
                chosen[group, member] = kept[member]

    return compiled(match, "groups", "(f4[:, ::1], i4[:, ::1], f4[:, ::1], i4[:, ::1])")


@cache
def precision_kernel() -> Callable[..., None]:
    """Compile the loop that learns each group's matrices from an image."""

    def learn(image: Real, places: Places, weights: Real, share: float, matrices: Real) -> None:
        """Set each group's `matrices` (groups, 16, 32) to weight · (C + (1 + share · mean(diag C)) · I)⁻¹.

        C is the covariance of the group's patches, which lie at `places` (groups, members).
        """
        members, one = places.shape[1], splat(1.0)
        centred, matrix = np.empty(members * PATCH, np.float32), np.empty(MATRIX, np.float32)
        identity = np.zeros((PIXELS, PATCH), np.float32)
        for pixel in range(PIXELS):
            identity[pixel, 2 * pixel] = identity[pixel, 2 * pixel + 1] = 1
        for group in range(len(places)):
            shift, trace = _negative_mean(image, places, group), splat(0.0)
            for member in range(members):
                patch = read_four(image, places[group, member], image.shape[1])
                write_four(centred, member * PATCH, LANES, _plus(shift, one, patch))
            # Two rows share each read of a patch, and neither sum waits for the other.
            for pixel in range(0, PIXELS, 2):
                upper = lower = _filled(0)
                for place in range(0, members * PATCH, PATCH):
                    patch = read_four(centred, place, LANES)
                    upper = _plus(upper, splat_pair(centred, place + 2 * pixel), patch)
                    lower = _plus(lower, splat_pair(centred, place + 2 * pixel + 2), patch)
                write_four(matrix, pixel * PATCH, LANES, upper)
                write_four(matrix, (pixel + 1) * PATCH, LANES, lower)
            for pixel in range(PIXELS):
                trace = trace + splat_pair(matrix, pixel * (PATCH + 2))
            # So far the matrix is C times the number of members. It is scaled to a diagonal of at most 1.
            floor = splat(float(members)) + splat(share / PIXELS) * trace
            scale = one / (trace + floor)
            for row in range(0, MATRIX, PATCH):
                raised = _plus(read_four(matrix, row, LANES), floor, read_four(identity, row, LANES))
                write_four(matrix, row, LANES, _plus(_filled(0), scale, raised))
            _invert(matrix, identity)
            scale = scale * splat(members * weights[group])
            for row in range(0, MATRIX, PATCH):
                write_four(
                    matrices,
                    group * MATRIX + row,
                    LANES,
                    _plus(_filled(0), scale, read_four(matrix, row, LANES)),
                )

    return compiled(learn, "groups", "(f4[:, ::1], i4[:, ::1], f4[::1], f8, f4[:, :, ::1])")


@cache
def product_kernel() -> Callable[..., None]:
    """Compile the loop that multiplies an image by the prior's matrix."""

    def product(image: Real, places: Places, matrices: Real, out: Real) -> None:
        """Add to each patch of `out` its group's matrix times (the image's patch − the group's mean).

        `places` (groups, members) must have an even number of members.
        """
        stride, one, shift = image.shape[1], splat(np.float32(1)), np.empty(PATCH, np.float32)
        for group in range(len(places)):
            write_four(shift, 0, LANES, _negative_mean(image, places, group))
            of_mean = _plus_product(_filled(0), matrices, group, shift, 0, LANES)
            for member in range(0, places.shape[1], 2):
                first, second = places[group, member], places[group, member + 1]
                of_first, of_second = of_mean, of_mean
                # The matrices of all groups exceed the cache, so the next group's are fetched bit by bit.
                for line in range(3):
                    prefetch(matrices, (group + 1) * MATRIX + (3 * member // 2 + line) * 2 * LANES)
                # Two members share each read of the matrices, and neither sum waits for the other.
                for row in range(WIDTH):
                    for col in range(WIDTH):
                        column = read_four(matrices, group * MATRIX + (WIDTH * row + col) * PATCH, LANES)
                        pixel = row * stride + 2 * col
                        of_first = _plus(of_first, splat_pair(image, first + pixel), column)
                        of_second = _plus(of_second, splat_pair(image, second + pixel), column)
                write_four(out, first, stride, _plus(read_four(out, first, stride), one, of_first))
                write_four(out, second, stride, _plus(read_four(out, second, stride), one, of_second))

    return compiled(product, "groups", "(f4[:, ::1], i4[:, ::1], f4[:, :, ::1], f4[:, ::1])")
