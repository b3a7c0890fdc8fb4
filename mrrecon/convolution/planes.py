"""A convolution along both axes of an image, alone or between coil maps.

It is AᴴA for masks of single points and for trajectories, and the solvers' preconditioner. Each coil's image
goes through three stages, which meet in one work array, the *plane*:

    1. for each strip of eight rows: the product with the maps, and the FFT along the rows
    2. for each strip of eight columns: the FFT along the columns, the gains, and the FFT back
    3. for each strip of eight rows: the FFT back, and the product with the conjugate maps

The plane is a strip of columns after another, so stages 1 and 3 transpose it in tiles of 8×8.
"""

from collections.abc import Callable
from functools import cache, reduce
from operator import iadd
from typing import Self

import numpy as np

from mrrecon.arrays import Complex, Image, Indices, Real, Shape
from mrrecon.compilation import COMPILATION_LOCK, compiled
from mrrecon.convolution.elements import conjugate, get, number_at, put, zero
from mrrecon.convolution.passes import new_line, run_passes
from mrrecon.convolution.plans import Plan, circular_plan, embedding_plan
from mrrecon.convolution.strips import (
    as_elements,
    gather,
    into_plane,
    new_strip,
    out_of_plane,
    padded,
    scatter,
    tiled,
    untiled,
)
from mrrecon.cores import parallel_map
from mrrecon.vectors import LANES, aligned

# The coils that one core takes at a time. It is fixed, so that the sum does not depend on the number of
# cores.
COILS_PER_TASK = 4
NO_MAPS = np.zeros((0, 0, 0, 0, 2, LANES), np.float32)


def plane_coils(maps: Complex) -> Real:
    """Lay out maps (sets, coils, rows, cols) as strips of rows: (coils, strips, sets, cols, 2, 8)."""
    sets, coils, _, cols = maps.shape
    return as_elements(
        padded(maps, (LANES, 1)).reshape(sets, coils, -1, LANES, cols).transpose(1, 2, 0, 4, 3)
    )


class PlaneConvolution:
    """The Hermitian matrix C that convolves an image (rows, cols).

    `down` and `across` plan the FFTs along its first and its last axis. `spectrum` is real, with zero
    frequency first, and has their halves times their length along each axis.
    """

    def __init__(self, spectrum: Real, down: Plan, across: Plan) -> None:
        self._down, self._across = down, across
        halves = spectrum.reshape(len(spectrum), across.length, across.halves).transpose(2, 0, 1)
        scaled = padded(np.multiply(halves, 1 / spectrum.size, dtype=np.float32, order="C"), (1, LANES))
        strips = scaled.shape[-1] // LANES
        # In the kernel's order: (half across, strip of columns, half down, element), each with eight lanes.
        rows = np.arange(across.halves)[:, None, None] * len(spectrum) + down.gain_order.ravel()
        self._gains = scaled.reshape(-1, LANES).take(
            (rows * strips + np.arange(strips)[:, None]).ravel(), axis=0
        )
        # The element that holds each frequency across. The idle one fills the last strip.
        self._places = np.full(strips * LANES, across.length, np.intp)
        self._places[across.frequencies] = np.arange(across.length)
        with COMPILATION_LOCK:
            self._kernel = planes_kernel()

    @classmethod
    def circular(cls, spectrum: Real) -> Self:
        """Make ifft2(spectrum · fft2(x)), with awkward lengths embedded in better ones."""
        # Each half along one axis repeats the work along the other as well.
        down, across = (circular_plan(size, halves_cost=2.5) for size in spectrum.shape)
        return cls(down.widened(across.widened(spectrum, 1), 0), down, across)

    @classmethod
    def toeplitz(cls, kernel: Image, grid: Shape) -> Self:
        """Make the convolution that does not wrap around. `kernel` has twice the `grid`, with lag 0 first."""
        down, across = map(embedding_plan, grid)
        return cls(down.embedded(across.embedded(kernel, 1), 0).real, down, across)

    def __call__(self, images: Complex) -> Complex:
        """Compute C x for each image of (..., rows, cols)."""
        return untiled(self._run(tiled(images, 1), NO_MAPS), images.shape)

    def through_coils(self, image: Complex, maps: Real) -> Complex:
        """Compute Σ_coils Sᴴ C S x for an image (rows, cols) or (sets, rows, cols), and `plane_coils` S."""
        source = tiled(image, 1)
        groups = [maps[coil : coil + COILS_PER_TASK] for coil in range(0, len(maps), COILS_PER_TASK)]
        return untiled(
            reduce(iadd, parallel_map(lambda group: self._run(source, group), groups)), image.shape
        )

    def _run(self, source: Real, maps: Real) -> Real:
        """Run the kernel on a `tiled` image, into a new one."""
        down, across, out = self._down, self._across, aligned(*source.shape)
        self._kernel(
            *(source, out, maps, self._gains, self._places),
            *(down.size, down.length, down.halves, down.convolve, down.table, down.all_pairs, down.ramps),
            *(across.size, across.length, across.halves, across.forward, across.backward),
            *(across.table, across.all_pairs, across.ramps),
        )
        return out


@cache
def planes_kernel() -> Callable[..., None]:
    """Compile the loop that applies a `PlaneConvolution`."""

    def convolve_planes(
        image: Real, out: Real, maps: Real, gains: Real, places: Indices,
        rows: int, height: int, down_halves: int, convolve: Indices,
        down_table: Real, down_pairs: Indices, down_ramps: Real,
        cols: int, width: int, halves: int, forward: Indices, backward: Indices,
        table: Real, pairs: Indices, ramps: Real,
    ) -> None:  # fmt: skip
        """Write Σ_coils Sᴴ C S image to `out`, or if there are no `maps`, C times each layer of the image.

        After the `tiled` images, the maps and the gains come the `Plan` down and the `Plan` across.
        """
        coils, sets = len(maps), maps.shape[2] if len(maps) else 1
        column_strips, depth = len(places) // LANES, image.shape[1]
        column, line = new_line(height), new_line(width)
        pixels = new_strip(max(depth, image.shape[2] // 2))
        plane = np.empty((column_strips, depth, 2, LANES), np.float32)
        strips = depth // LANES
        for term in range((coils if coils else len(image)) * halves):
            coil, half = term // halves, term % halves
            first_layer = 0 if coils else coil

            for strip in range(strips):
                for layer in range(sets):
                    gather(image, first_layer + layer, strip, 1, pixels, 0)
                    start = ((coil * strips + strip) * sets + layer) * cols
                    for index in range(cols):
                        value = get(pixels, index) * number_at(ramps, half * cols + index)
                        value = value * get(maps, start + index) if coils else value
                        put(line, index, value + get(line, index) if layer else value)
                for index in range(cols, width):
                    put(line, index, zero())
                run_passes(line, forward, table, pairs, gains, half)
                into_plane(line, places, strip, pixels, plane)

            for strip in range(column_strips):
                for down_half in range(down_halves):
                    for index in range(rows):
                        ramp = number_at(down_ramps, down_half * rows + index)
                        put(column, index, get(plane, strip * depth + index) * ramp)
                    for index in range(rows, height):
                        put(column, index, zero())
                    first_gain = ((half * column_strips + strip) * down_halves + down_half) * height
                    run_passes(column, convolve, down_table, down_pairs, gains, first_gain)
                    # The first of two halves waits in `pixels`, since the second still reads the plane.
                    for index in range(rows):
                        value = get(column, index)
                        if down_half:
                            value = get(pixels, index) + value * conjugate(
                                number_at(down_ramps, rows + index)
                            )
                        if down_half + 1 < down_halves:
                            put(pixels, index, value)
                        else:
                            put(plane, strip * depth + index, value)

            adds = (term if coils else half) > 0
            for strip in range(strips):
                out_of_plane(plane, places, strip, pixels, line)
                run_passes(line, backward, table, pairs, gains, half)
                for layer in range(sets):
                    if adds:
                        gather(out, first_layer + layer, strip, 1, pixels, 0)
                    start = ((coil * strips + strip) * sets + layer) * cols
                    for index in range(cols):
                        value = get(line, index) * conjugate(number_at(ramps, half * cols + index))
                        value = value * conjugate(get(maps, start + index)) if coils else value
                        put(pixels, index, value + get(pixels, index) if adds else value)
                    scatter(out, first_layer + layer, strip, 1, pixels, 0)

    plan = "intp, intp, intp, {} f4[::1], intp[:, ::1], f4[::1]"
    signature = (
        "(f4[:, :, ::1], f4[:, :, ::1], f4[:, :, :, :, :, ::1], f4[:, ::1], intp[::1],"
        f" {plan.format('intp[:, ::1],')}, {plan.format('intp[:, ::1], intp[:, ::1],')})"
    )
    return compiled(convolve_planes, "strips", signature)
