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
from mrrecon.vectors import LANES, Vector, load_at, splat, splat_pair, store_at

# The side of a patch in pixels. Its row must fill one vector, so this cannot be changed alone.
WIDTH = LANES // 2
PIXELS = WIDTH * WIDTH
# The floats in a patch, and in a group's matrices.
PATCH, MATRIX = 2 * PIXELS, 2 * PIXELS * PIXELS
# The last bits of a distance are replaced by its candidate's number, so that no two are equal.
NUMBER_BITS = 10

Patch = tuple[Vector, Vector, Vector, Vector]
Places = NDArray[np.int32]


@inlined
def _read(array: Real, place: int, stride: int) -> Patch:
    """Read the patch at a place of an array whose rows are `stride` floats apart."""
    return (
        load_at(array, place),
        load_at(array, place + stride),
        load_at(array, place + 2 * stride),
        load_at(array, place + 3 * stride),
    )


@inlined
def _write(array: Real, place: int, stride: int, patch: Patch) -> None:
    """Write a patch to a place of an array whose rows are `stride` floats apart."""
    store_at(array, place, patch[0])
    store_at(array, place + stride, patch[1])
    store_at(array, place + 2 * stride, patch[2])
    store_at(array, place + 3 * stride, patch[3])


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
def _cleared(a: Patch, unit: Patch) -> Patch:
    """Set to zero the lanes of `a` in which `unit` is 1. Its other lanes are 0."""
    return a[0] - unit[0] * a[0], a[1] - unit[1] * a[1], a[2] - unit[2] * a[2], a[3] - unit[3] * a[3]


@inlined
def _negative_mean(image: Real, places: Places, group: int) -> Patch:
    """Compute minus the mean of a group's patches."""
    total, share = _filled(0), splat(np.float32(-1 / places.shape[1]))
    for member in range(places.shape[1]):
        total = _plus(total, share, _read(image, places[group, member], image.shape[1]))
    return total


@inlined
def _plus_product(total: Patch, matrices: Real, group: int, array: Real, place: int, stride: int) -> Patch:
    """Add to `total` the product of a group's symmetric matrices and the patch at a place of `array`."""
    for row in range(WIDTH):
        for col in range(WIDTH):
            column = _read(matrices, group * MATRIX + (WIDTH * row + col) * PATCH, LANES)
            total = _plus(total, splat_pair(array, place + row * stride + 2 * col), column)
    return total


@inlined
def _invert(flat: Real, start: int, identity: Real) -> None:
    """Invert in place the pair of positive definite matrices at `start`, by Gauss-Jordan elimination."""
    zero, one = splat(np.float32(0)), splat(np.float32(1))
    for pivot in range(PIXELS):
        pivot_row, unit = start + pivot * PATCH, _read(identity, pivot * PATCH, LANES)
        reciprocal = one / splat_pair(flat, pivot_row + 2 * pivot)
        # The pivot's column is cleared, and then takes that of the inverse, which starts as the identity's.
        scaled = _plus(
            _filled(0), reciprocal, _plus(_cleared(_read(flat, pivot_row, LANES), unit), one, unit)
        )
        for row in range(start, start + MATRIX, PATCH):
            factor = zero - splat_pair(flat, row + 2 * pivot)
            _write(flat, row, LANES, _plus(_cleared(_read(flat, row, LANES), unit), factor, scaled))
        _write(flat, pivot_row, LANES, scaled)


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
        members, one = places.shape[1], splat(np.float32(1))
        centred, flat = np.empty(members * PATCH, np.float32), matrices.reshape(-1)
        identity = np.zeros((PIXELS, PATCH), np.float32)
        for pixel in range(PIXELS):
            identity[pixel, 2 * pixel] = identity[pixel, 2 * pixel + 1] = 1
        for group in range(len(places)):
            start, shift = group * MATRIX, _negative_mean(image, places, group)
            for member in range(members):
                patch = _read(image, places[group, member], image.shape[1])
                _write(centred, member * PATCH, LANES, _plus(shift, one, patch))
            # The matrices are divided by the weight before they are inverted.
            factor, trace = splat(np.float32(1 / (members * weights[group]))), splat(np.float32(0))
            for pixel in range(PIXELS):
                total, row = _filled(0), start + pixel * PATCH
                for place in range(0, members * PATCH, PATCH):
                    total = _plus(total, splat_pair(centred, place + 2 * pixel), _read(centred, place, LANES))
                _write(flat, row, LANES, _plus(_filled(0), factor, total))
                trace = trace + splat_pair(flat, row + 2 * pixel)
            floor = splat(np.float32(1 / weights[group])) + splat(np.float32(share / PIXELS)) * trace
            for row in range(0, MATRIX, PATCH):
                raised = _plus(_read(flat, start + row, LANES), floor, _read(identity, row, LANES))
                _write(flat, start + row, LANES, raised)
            _invert(flat, start, identity)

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
            _write(shift, 0, LANES, _negative_mean(image, places, group))
            of_mean = _plus_product(_filled(0), matrices, group, shift, 0, LANES)
            for member in range(0, places.shape[1], 2):
                first, second = places[group, member], places[group, member + 1]
                of_first, of_second = of_mean, of_mean
                # Two members share each read of the matrices, and neither sum waits for the other.
                for row in range(WIDTH):
                    for col in range(WIDTH):
                        column = _read(matrices, group * MATRIX + (WIDTH * row + col) * PATCH, LANES)
                        pixel = row * stride + 2 * col
                        of_first = _plus(of_first, splat_pair(image, first + pixel), column)
                        of_second = _plus(of_second, splat_pair(image, second + pixel), column)
                _write(out, first, stride, _plus(_read(out, first, stride), one, of_first))
                _write(out, second, stride, _plus(_read(out, second, stride), one, of_second))

    return compiled(product, "groups", "(f4[:, ::1], i4[:, ::1], f4[:, :, ::1], f4[:, ::1])")
