"""Lay out coil maps for `lines`, with only as many virtual coils for each strip as it needs.

With whole lines, AᴴA is a problem for each line of the image, and depends on the maps only through
Σ_coils S(y)·conj(S(y′)). Any unitary mix of the coils leaves that sum as it is, so each strip may have its
own, and the data need no change. Few coils see any one strip, so its weakest principal components hold almost
nothing, and are left out. Zhang, Pauly, Vasanawala and Lustig, "Coil compression for accelerated imaging with
Cartesian sampling".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.compilation import COMPILATION_LOCK, compiled, inlined
from mrrecon.convolution.elements import ELEMENT, get, number_at, put, zero
from mrrecon.convolution.strips import PIXELS, gather, new_strip, tiled
from mrrecon.vectors import LANES, aligned, any_above, lane_sum, larger, load_at, splat, store_at

# The share of the maps' energy in a strip that the weak components may hold. It trades the time of AᴴA, which
# benchmarks/iteration.py measures, against the scores of benchmarks/quality.py.
WEAK_SHARE = 3e-4
# At any one pixel they may hold this many times that share, so that a pixel with unusual maps is not lost.
PIXEL_ALLOWANCE = 30
# The components are found from at least this many places along the lines, evenly spaced.
PLACES = 48
# Shorter lines are quick anyway, so they keep all their coils, and their AᴴA is exact.
SHORTEST_LINE = 100


@dataclass(frozen=True)
class RowCoils:
    """The maps of each strip's virtual coils, in the order in which the kernel reads them.

    A coil has an element for each place along the lines in the first set of maps. Further sets are mostly
    zero, so they have elements only at the strip's *extra* places.
    """

    # (elements, 2, 8): strip by strip, and within that coil by coil.
    maps: Real
    # (strips, 4): each strip's first element, its number of coils, its first extra place, and their number.
    strips: Indices
    # (extra places, 2): the set, and the index along the lines.
    extras: Indices


def row_coils(maps: Complex, axis: int, weak_share: float = WEAK_SHARE) -> RowCoils:
    """Compress and lay out maps (sets, coils, rows, cols), for lines that run along `axis` of the image."""
    sets, coils, size = len(maps), maps.shape[1], maps.shape[2 + axis]
    floats = np.require(tiled(maps, axis), requirements="W")
    # The maps as (strips, coils, sets, 8, places).
    whole = floats.view(np.complex64).reshape(sets, coils, *floats.shape[1:-1], -1)
    lines = (whole if axis else whole.swapaxes(2, 3))[..., :size]
    by_strips = lines.reshape(sets, coils, -1, LANES, size).transpose(2, 1, 0, 3, 4)

    is_extra = np.zeros((len(by_strips), sets, size), bool)
    for layer in range(1, sets):
        is_extra[:, layer] = np.any(by_strips[:, :, layer], axis=(1, 2))
    counts = is_extra.sum(axis=(1, 2))
    strips = np.zeros((len(counts), 4), np.intp)
    strips[:, 2], strips[:, 3] = np.cumsum(counts) - counts, counts
    extras = np.ascontiguousarray(np.argwhere(is_extra)[:, 1:])

    mixes = _principal_components(by_strips) if size >= SHORTEST_LINE else None
    if mixes is None:
        # No remainder is below a negative share, so all coils are kept as they are.
        mixes, weak_share = np.tile(np.eye(coils, dtype=np.complex64), (len(strips), 1, 1)), -1
    # Memory that is never written costs nothing, so there is room for all coils.
    elements = aligned(coils * (size * len(strips) + len(extras)), 2, LANES)
    with COMPILATION_LOCK:
        compress = compressing_kernel()
    used = compress(floats, axis, size, mixes.view(np.float32), weak_share, strips, extras, elements)
    return RowCoils(elements[:used], strips, extras)


def _principal_components(by_strips: Complex) -> Complex | None:
    """Find the unitary mix (strips, virtual coils, coils) of each strip's maps, with the strongest first.

    `by_strips` is (strips, coils, sets, 8, places). Returns None if the maps are not finite.
    """
    sample = by_strips[..., :: by_strips.shape[-1] // PLACES].reshape(*by_strips.shape[:2], -1)
    grams = (sample.conj() @ sample.swapaxes(1, 2)).astype(complex)
    if not np.isfinite(grams).all():
        return None
    return np.ascontiguousarray(np.linalg.eigh(grams)[1].swapaxes(1, 2)[:, ::-1], np.complex64)


@inlined
def _add_power(elements: Real, first: int, places: int, sign: float, powers: Real) -> float:
    """Add `sign` times |element|² to `powers` (places, 8), from element `first` on. Returns their new sum."""
    total = splat(0.0)
    for place in range(places):
        real = load_at(elements, (first + place) * ELEMENT)
        imaginary = load_at(elements, (first + place) * ELEMENT + LANES)
        power = load_at(powers, place * LANES) + splat(sign) * (real * real + imaginary * imaginary)
        store_at(powers, place * LANES, power)
        total = total + power
    return float(lane_sum(total))


@inlined
def _exceeds(powers: Real, places: int, limit: float) -> bool:
    """Tell whether any of `powers` (places, 8) is above a limit."""
    highest = load_at(powers, 0)
    for place in range(places):
        highest = larger(load_at(powers, place * LANES), highest)
    return bool(any_above(highest, splat(limit)))


@cache
def compressing_kernel() -> Callable[..., int]:
    """Compile the loop that mixes each strip's coils into as many principal components as it needs."""

    def compress(
        maps: Real, axis: int, size: int, mixes: Real, weak_share: float, strips: Indices, extras: Indices,
        out: Real,
    ) -> int:  # fmt: skip
        """Fill `out` and the first two columns of `strips` from the `tiled` maps. Returns the elements used.

        `left` is the power at each pixel that the components so far leave out. It counts all places, so a mix
        that was found from a poor sample costs time and not accuracy.
        """
        coils, stride, used = mixes.shape[1], len(maps) // mixes.shape[1] * size + PIXELS, 0
        given, further = new_strip(coils * stride), new_strip(stride)
        left = np.empty((stride, LANES), np.float32)
        for strip in range(len(strips)):
            first_extra, places, energy = strips[strip, 2], size + strips[strip, 3], 0.0
            left[:] = 0
            for coil in range(coils):
                gather(maps, coil, strip, axis, given, coil * stride)
                layer = 0
                for extra in range(places - size):
                    if extras[first_extra + extra, 0] != layer:
                        layer = extras[first_extra + extra, 0]
                        gather(maps, layer * coils + coil, strip, axis, further, 0)
                    put(given, coil * stride + size + extra, get(further, extras[first_extra + extra, 1]))
                energy = _add_power(given, coil * stride, places, 1.0, left)

            strips[strip, 0], allowed = used, weak_share * energy
            for component in range(coils):
                row = (strip * coils + component) * coils
                for place in range(places):
                    total = zero()
                    for coil in range(coils):
                        total = total + get(given, coil * stride + place) * number_at(mixes, row + coil)
                    put(out, used + place, total)
                remainder = _add_power(out, used, places, -1.0, left)
                strips[strip, 1], used = component + 1, used + places
                at_one_pixel = PIXEL_ALLOWANCE * allowed / (LANES * places)
                if remainder <= allowed and not _exceeds(left, places, at_one_pixel):
                    break
        return used

    signature = "(f4[:, :, ::1], intp, intp, f4[:, :, ::1], f8, intp[:, ::1], intp[:, ::1], f4[:, :, ::1])"
    return compiled(compress, "strips", signature)
