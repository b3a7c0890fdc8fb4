"""A and Aᴴ for a Cartesian mask, with the coil maps, both FFTs and the mask in one loop. NumPy would compute

    kspace = mask * fftshift(fft2(ifftshift((maps * image[:, None]).sum(axis=0)), norm="ortho"))

The first FFT runs along the axis that counts the *lines* of k-space. Only the lines that hold a sample go on
to the second FFT, along the other axis. The two meet in a work array, the *plane*, which has a strip for
every eight of those lines.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask, Real
from mrrecon.compilation import COMPILATION_LOCK, compiled
from mrrecon.convolution.elements import ELEMENT, conjugate, get, put, zero
from mrrecon.convolution.passes import run_passes
from mrrecon.convolution.plans import Plan, direct_plan
from mrrecon.convolution.strips import (
    PIXELS,
    as_elements,
    gather,
    into_plane,
    out_of_plane,
    padded,
    scatter,
    tiled,
    untiled,
)
from mrrecon.vectors import LANES, aligned, aligned_zeros, float_at, index_at


class CoilSampling:
    """A = M F S: the coil maps S (sets, coils, rows, cols), the centred orthonormal FFT F, and the mask M.

    The mask (rows, cols) is centred. With real values it weights the samples.
    """

    def __init__(self, mask: Mask | Real, maps: Complex) -> None:
        is_sampled = [mask.any(axis=1 - axis) for axis in (0, 1)]
        # The axis that counts the lines is the one along which more can be skipped.
        self._axis = axis = int(is_sampled[1].mean() <= is_sampled[0].mean())
        self._shape, self._maps = maps.shape, np.require(tiled(maps, axis), requirements="W")
        self._first, self._second = direct_plan(mask.shape[axis]), direct_plan(mask.shape[1 - axis])
        (lines, line_phases), (along, phases) = _centred(self._first), _centred(self._second)
        # The elements that hold a line with a sample, in the order of k-space. The idle one fills the last
        # strip.
        kept = np.flatnonzero(is_sampled[axis][lines])
        kept = kept[np.argsort(lines[kept])]
        self._places = np.pad(kept, (0, -len(kept) % LANES), constant_values=self._first.length)
        steps = (mask.shape[1], 1)
        self._offsets = lines[kept] * steps[axis], along * steps[1 - axis]
        weights = np.moveaxis(mask, axis, 1).take(lines[kept], axis=1)[along]
        factors = np.outer(phases, line_phases[kept]) * weights.astype(np.float32)
        self._factors = as_elements(padded(factors, (1, LANES)).reshape(len(along), -1, LANES).swapaxes(0, 1))
        with COMPILATION_LOCK:
            self._kernel = sampling_kernel()

    def forward(self, image: Complex) -> Complex:
        """Compute k-space A x (coils, rows, cols), for an image (rows, cols) or (sets, rows, cols)."""
        kspace = np.zeros(self._shape[1:], np.complex64)
        self._run(np.require(tiled(image, self._axis), requirements="W"), kspace, is_back=False)
        return kspace

    def adjoint(self, kspace: Complex) -> Complex:
        """Compute the image Aᴴy, as (sets, rows, cols)."""
        sets, _, rows, cols = self._shape
        image = aligned(sets, *self._maps.shape[1:])
        self._run(image, np.require(kspace, np.complex64, "CW"), is_back=True)
        return untiled(image, (sets, rows, cols))

    def _run(self, image: Real, kspace: Complex, is_back: bool) -> None:
        """Run the kernel from a `tiled` image to k-space, or back."""
        first, second = self._first, self._second
        strips, width = -(-second.size // LANES), first.size + -first.size % PIXELS
        self._kernel(
            *(image, kspace.reshape(len(kspace), -1), is_back, self._maps, self._axis),
            *(self._places, *self._offsets, self._factors),
            *(first.size, first.backward if is_back else first.forward, first.table, first.all_pairs),
            *(second.size, second.backward if is_back else second.forward, second.table, second.all_pairs),
            *(first.new_line(), second.new_line(), aligned_zeros(max(width, LANES), 2, LANES)),
            aligned_zeros(len(image), strips, width, 2, LANES),
            aligned_zeros(len(self._factors), strips * LANES, 2, LANES),
        )


def _centred(plan: Plan) -> tuple[Indices, Complex]:
    """Give for each element of a plain FFT its index in centred k-space, and the factor that centres it."""
    half = plan.size // 2
    phases = np.exp(2j * np.pi * plan.frequencies * half / plan.size) / np.sqrt(plan.size)
    return (plan.frequencies + half) % plan.size, phases.astype(np.complex64)


@cache
def sampling_kernel() -> Callable[..., None]:
    """Compile the loop that applies a `CoilSampling` or its adjoint, coil by coil."""

    def sample_coils(
        image: Real, kspace: Complex, is_back: bool, maps: Real, axis: int,
        places: Indices, line_offsets: Indices, offsets: Indices, factors: Real,
        size: int, passes: Indices, table: Real, pairs: Indices,
        length: int, second_passes: Indices, second_table: Real, second_pairs: Indices,
        line: Real, column: Real, pixels: Real, layers: Real, plane: Real,
    ) -> None:  # fmt: skip
        """Write the samples of A·image to `kspace` (coils, cells), or if `is_back`, Aᴴ·kspace to `image`.

        The rows of arguments are: the data and the `tiled` maps; where the lines lie after the first FFT,
        the two offsets that add up to a sample's cell, and its factor; the `Plan` of each FFT; and work
        arrays, of which `layers` holds the whole image as strips.
        """
        coils, (sets, strips, width, _, _), depth = len(kspace), layers.shape, plane.shape[1]
        no_gains = np.empty((0, LANES), np.float32)
        for layer in range(0 if is_back else sets):
            for strip in range(strips):
                gather(image, layer, strip, axis, layers, (layer * strips + strip) * width)
        for coil in range(coils):
            for strip in range(0 if is_back else strips):
                for layer in range(sets):
                    gather(maps, layer * coils + coil, strip, axis, pixels, 0)
                    for index in range(size):
                        value = get(pixels, index) * get(layers, (layer * strips + strip) * width + index)
                        put(line, index, value + get(line, index) if layer else value)
                run_passes(line, passes, table, pairs, no_gains, 0)
                into_plane(line, places, strip, pixels, plane)

            for tile in range(len(plane)):
                lanes = min(LANES, len(line_offsets) - tile * LANES)
                if is_back:
                    for index in range(length):
                        for lane in range(lanes):
                            cell = index_at(offsets, index) + index_at(line_offsets, tile * LANES + lane)
                            sample = kspace[coil, np.uintp(cell)]
                            column[index, 0, lane], column[index, 1, lane] = sample.real, sample.imag
                    for index in range(length):
                        put(
                            column, index, get(column, index) * conjugate(get(factors, tile * length + index))
                        )
                else:
                    for index in range(length):
                        put(column, index, get(plane, tile * depth + index))
                run_passes(column, second_passes, second_table, second_pairs, no_gains, 0)
                if is_back:
                    for index in range(length):
                        put(plane, tile * depth + index, get(column, index))
                else:
                    for index in range(length):
                        put(column, index, get(column, index) * get(factors, tile * length + index))
                    for index in range(length):
                        for lane in range(lanes):
                            cell = index_at(offsets, index) + index_at(line_offsets, tile * LANES + lane)
                            at = index * ELEMENT + lane
                            kspace[coil, np.uintp(cell)] = complex(
                                float_at(column, at), float_at(column, at + LANES)
                            )

            for strip in range(strips if is_back else 0):
                for index in range(size):
                    put(line, index, zero())
                out_of_plane(plane, places, strip, pixels, line)
                run_passes(line, passes, table, pairs, no_gains, 0)
                for layer in range(sets):
                    gather(maps, layer * coils + coil, strip, axis, pixels, 0)
                    for index in range(size):
                        at = (layer * strips + strip) * width + index
                        put(layers, at, get(layers, at) + get(line, index) * conjugate(get(pixels, index)))
        for layer in range(sets if is_back else 0):
            for strip in range(strips):
                scatter(image, layer, strip, axis, layers, (layer * strips + strip) * width)

    plan = "intp, intp[:, ::1], f4[::1], intp[:, ::1]"
    signature = (
        "(f4[:, :, ::1], c8[:, ::1], b1, f4[:, :, ::1], intp,"
        f" intp[::1], intp[::1], intp[::1], f4[:, :, :, ::1], {plan}, {plan},"
        " f4[:, :, ::1], f4[:, :, ::1], f4[:, :, ::1], f4[:, :, :, :, ::1], f4[:, :, :, ::1])"
    )
    return compiled(sample_coils, "strips", signature)
