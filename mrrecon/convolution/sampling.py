"""A and Aᴴ for a Cartesian mask, with the coil maps, both FFTs and the mask in one loop. NumPy would compute

    kspace = mask * fftshift(fft2(ifftshift((maps * image[:, None]).sum(axis=0)), norm="ortho"))

The first FFT runs along the axis that counts the *lines* of k-space. Only the lines that hold a sample go on
to the second FFT, along the other axis. The two meet in a work array, the *plane*, which has a strip for
every eight of those lines.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask, Real, sampled_lines
from mrrecon.compilation import COMPILATION_LOCK, compiled, inlined
from mrrecon.convolution.elements import conjugate, get, put, zero
from mrrecon.convolution.passes import new_line, run_passes
from mrrecon.convolution.plans import Plan, direct_plan
from mrrecon.convolution.strips import (
    PIXELS,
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
from mrrecon.vectors import LANES, aligned, lane_sum, load_at


class CoilSampling:
    """A = M F S: the coil maps S (sets, coils, rows, cols), the centred orthonormal FFT F, and the mask M.

    The mask (rows, cols) is centred. With real values it weights the samples.
    """

    def __init__(self, mask: Mask | Real, maps: Complex) -> None:
        axis, is_sampled = sampled_lines(mask)
        self._axis = axis
        self._shape, self._maps = maps.shape, np.require(tiled(maps, axis), requirements="W")
        self._first, self._second = direct_plan(mask.shape[axis]), direct_plan(mask.shape[1 - axis])
        (lines, line_phases), (along, phases) = _centred(self._first), _centred(self._second)
        self._pairs = self._first.pairs(is_sampled[lines])
        # The elements that hold a line with a sample, in the order of k-space. The idle one fills the last
        # strip.
        kept = np.flatnonzero(is_sampled[lines])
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
        self._run(image, kspace, goes_back=False)
        return kspace

    def of_residual(self, image: Complex | None, kspace: Complex) -> tuple[float, Complex]:
        """Compute ‖y − Ax‖² over the lines that hold a sample, and Aᴴ(y − Ax) as (sets, rows, cols).

        The residual itself is never stored. With None for the image x, this gives Aᴴy.
        """
        energy, floats = self._run(image, np.require(kspace, np.complex64, ["C", "W"]), goes_back=True)
        return energy, untiled(floats, (self._shape[0], *self._shape[2:]))

    def _run(self, image: Complex | None, kspace: Complex, goes_back: bool) -> tuple[float, Real]:
        """Run the kernel from any image to k-space, and if asked from there back to a `tiled` image."""
        first, second, out = self._first, self._second, aligned(self._shape[0], *self._maps.shape[1:])
        source = out[:0] if image is None else np.require(tiled(image, self._axis), requirements="W")
        # The kernel checks no bounds.
        if kspace.shape != self._shape[1:] or (image is not None and source.shape != out.shape):
            raise ValueError(f"the image or the k-space does not fit maps of the shape {self._shape}")
        energy = self._kernel(
            *(source, kspace.reshape(len(kspace), -1), out if goes_back else out[:0], self._maps, self._axis),
            *(self._places, *self._offsets, self._factors),
            *(first.size, first.forward, first.backward, first.table, self._pairs),
            *(second.size, second.forward, second.backward, second.table, second.all_pairs),
        )
        return energy, out


def _centred(plan: Plan) -> tuple[Indices, Complex]:
    """Give for each element of a plain FFT its index in centred k-space, and the factor that centres it."""
    half = plan.size // 2
    phases = np.exp(2j * np.pi * plan.frequencies * half / plan.size) / np.sqrt(plan.size)
    return (plan.frequencies + half) % plan.size, phases.astype(np.complex64)


@inlined
def _read_samples(kspace: Complex, offsets: Indices, line_offsets: Indices, out: Real) -> None:
    """Copy up to eight lines of one coil's flat k-space to the strip `out`. Its other lanes become zero."""
    for index in range(len(offsets)):
        put(out, index, zero())
        for lane in range(len(line_offsets)):
            sample = kspace[np.uintp(offsets[index] + line_offsets[lane])]
            out[index, 0, lane], out[index, 1, lane] = sample.real, sample.imag


@inlined
def _write_samples(strip: Real, offsets: Indices, line_offsets: Indices, kspace: Complex) -> None:
    """Undo `_read_samples`."""
    for index in range(len(offsets)):
        for lane in range(len(line_offsets)):
            sample = complex(strip[index, 0, lane], strip[index, 1, lane])
            kspace[np.uintp(offsets[index] + line_offsets[lane])] = sample


@cache
def sampling_kernel() -> Callable[..., float]:
    """Compile the loop that applies a `CoilSampling`, its adjoint or both, coil by coil."""

    def sample_coils(
        image: Real, kspace: Complex, out: Real, maps: Real, axis: int,
        places: Indices, line_offsets: Indices, offsets: Indices, factors: Real,
        size: int, forward: Indices, backward: Indices, table: Real, pairs: Indices,
        length: int, there: Indices, back: Indices, second_table: Real, second_pairs: Indices,
    ) -> float:  # fmt: skip
        """Write Aᴴ(kspace − A·image) to `out`, and return the energy of that residual's lines.

        An empty `image` counts as zero. If `out` is empty, A·image is written to `kspace` (coils, cells).
        The rows of arguments are: the data and the `tiled` maps; where the lines lie after the first FFT,
        the two offsets that add up to a sample's cell, and its factor; and the `Plan` of each FFT.
        """
        coils, strips, width = len(kspace), -(-length // LANES), size + -size % PIXELS
        line, column, pixels = new_line(size), new_line(length), new_strip(max(width, length, LANES))
        # These hold all of `image` and `out`, as strips.
        source, total = new_strip(len(image) * strips * width), new_strip(len(out) * strips * width)
        depth = strips * LANES
        plane = np.zeros((len(factors), depth, 2, LANES), np.float32)
        no_gains, energy = np.empty((0, LANES), np.float32), 0.0
        for layer in range(len(image)):
            for strip in range(strips):
                gather(image, layer, strip, axis, source, (layer * strips + strip) * width)
        for coil in range(coils):
            for strip in range(strips if len(image) else 0):
                for layer in range(len(image)):
                    gather(maps, layer * coils + coil, strip, axis, pixels, 0)
                    for index in range(size):
                        value = get(pixels, index) * get(source, (layer * strips + strip) * width + index)
                        put(line, index, value + get(line, index) if layer else value)
                run_passes(line, forward, table, pairs, no_gains, 0)
                into_plane(line, places, strip, pixels, plane)

            for tile in range(len(plane)):
                lines = line_offsets[tile * LANES : (tile + 1) * LANES]
                for index in range(length):
                    put(column, index, get(plane, tile * depth + index) if len(image) else zero())
                if len(image):
                    run_passes(column, there, second_table, second_pairs, no_gains, 0)
                    for index in range(length):
                        put(column, index, get(column, index) * get(factors, tile * length + index))
                if not len(out):
                    _write_samples(column, offsets, lines, kspace[coil])
                    continue
                _read_samples(kspace[coil], offsets, lines, pixels)
                power = zero()
                for index in range(length):
                    residual = get(pixels, index) - get(column, index)
                    power = power + residual * conjugate(residual)
                    put(column, index, residual * conjugate(get(factors, tile * length + index)))
                put(pixels, 0, power)
                energy += lane_sum(load_at(pixels, 0))
                run_passes(column, back, second_table, second_pairs, no_gains, 0)
                for index in range(length):
                    put(plane, tile * depth + index, get(column, index))

            for strip in range(strips if len(out) else 0):
                for index in range(size):
                    put(line, index, zero())
                out_of_plane(plane, places, strip, pixels, line)
                run_passes(line, backward, table, pairs, no_gains, 0)
                for layer in range(len(out)):
                    gather(maps, layer * coils + coil, strip, axis, pixels, 0)
                    for index in range(size):
                        at = (layer * strips + strip) * width + index
                        put(total, at, get(total, at) + get(line, index) * conjugate(get(pixels, index)))
        for layer in range(len(out)):
            for strip in range(strips):
                scatter(out, layer, strip, axis, total, (layer * strips + strip) * width)
        return energy

    plan = "intp, intp[:, ::1], intp[:, ::1], f4[::1], intp[:, ::1]"
    signature = (
        "(f4[:, :, ::1], c8[:, ::1], f4[:, :, ::1], f4[:, :, ::1], intp,"
        f" intp[::1], intp[::1], intp[::1], f4[:, :, :, ::1], {plan}, {plan})"
    )
    return compiled(sample_coils, "strips", signature)
