"""AᴴA for Cartesian masks of whole lines, with the coil maps, the FFTs and the mask in one loop.

Along the readout such a mask is constant, so the FFT along it cancels in AᴴA. Each line of the image along
the other, phase-encoding axis is then a problem of its own. With that axis last, NumPy would compute

    coils = (maps * image[:, None]).sum(axis=0)    # maps (sets, coils, rows, size), image (sets, rows, size)
    out = (maps.conj() * ifft(passband * fft(coils))).sum(axis=1)
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.compilation import COMPILATION_LOCK, compiled
from mrrecon.convolution.elements import conjugate, get, number_at, put, zero
from mrrecon.convolution.passes import new_line, run_passes
from mrrecon.convolution.plans import Plan, circular_plan
from mrrecon.convolution.row_coils import RowCoils
from mrrecon.convolution.strips import PIXELS, gather, new_strip, scatter, tiled, untiled
from mrrecon.cores import core_count, parallel_map
from mrrecon.vectors import LANES, aligned, index_at


class LineConvolution:
    """Σ_coils Sᴴ Fᴴ diag(passband) F S, where F is the orthonormal FFT along one `axis` of the image.

    `coils` holds the maps S for that axis. `passband` has zero frequency first. `plan` is chosen if not
    given.
    """

    def __init__(self, coils: RowCoils, passband: Real, axis: int, plan: Plan | None = None) -> None:
        self._coils, self._axis = coils, axis
        self._plan = plan = plan or circular_plan(len(passband), np.count_nonzero(passband) / len(passband))
        spectrum = plan.widened(passband.astype(float), 0)
        gains = spectrum[plan.gain_order] / spectrum.size
        self._pairs = plan.pairs(np.count_nonzero(gains, axis=0) > 0)
        self._gains = aligned(gains.size, LANES)
        self._gains[:] = gains.reshape(-1, 1)
        with COMPILATION_LOCK:
            self._kernel = lines_kernel()

    def __call__(self, image: Complex) -> Complex:
        """Apply the matrix to an image (rows, cols) or (sets, rows, cols), sharing its strips among cores."""
        plan, coils, source = self._plan, self._coils, tiled(image, self._axis)
        out, count = aligned(*source.shape), len(coils.strips)
        share = -(-count // core_count())

        def convolve_from(strip: int) -> None:
            """Run the kernel on one core's share of the strips, which starts at this one."""
            self._kernel(
                *(source, out, self._axis, strip, min(strip + share, count)),
                *(coils.maps, coils.strips, coils.extras, plan.size),
                *(plan.length, plan.halves, plan.convolve, plan.table, self._pairs, plan.ramps, self._gains),
            )

        list(parallel_map(convolve_from, range(0, count, share)))
        return untiled(out, image.shape)


@cache
def lines_kernel() -> Callable[..., None]:
    """Compile the loop that applies a `LineConvolution`, strip by strip."""

    def convolve_lines(
        image: Real, out: Real, axis: int, first_strip: int, last_strip: int,
        maps: Real, strips: Indices, extras: Indices, size: int,
        length: int, halves: int, passes: Indices, table: Real, pairs: Indices, ramps: Real, gains: Real,
    ) -> None:  # fmt: skip
        """Write the strips from `first_strip` to before `last_strip` of the result to `out`.

        The rows of arguments are: the `tiled` images; the `RowCoils`, and the length of a line; and the
        `Plan` and the gains.
        """
        sets, width = len(image), size + -size % PIXELS
        line, source, total = new_line(length), new_strip(sets * width), new_strip(sets * width)
        for strip in range(first_strip, last_strip):
            start, coils = index_at(strips, 4 * strip), index_at(strips, 4 * strip + 1)
            first_extra, extra_count = index_at(strips, 4 * strip + 2), index_at(strips, 4 * strip + 3)
            for layer in range(sets):
                gather(image, layer, strip, axis, source, layer * width)
            for index in range(sets * width):
                put(total, index, zero())
            for term in range(coils * halves):
                coil, half = start + term // halves * (size + extra_count), term % halves
                # The coil's image: its map times the image, summed over the sets.
                for index in range(size):
                    put(line, index, get(maps, coil + index) * get(source, index))
                for extra in range(extra_count):
                    index = index_at(extras, 2 * (first_extra + extra) + 1)
                    at = index_at(extras, 2 * (first_extra + extra)) * width + index
                    put(line, index, get(line, index) + get(maps, coil + size + extra) * get(source, at))
                for index in range(size, length):
                    put(line, index, zero())
                # Only the second half of an embedding has a ramp.
                for index in range(half * size):
                    put(line, index, get(line, index) * number_at(ramps, size + index))
                run_passes(line, passes, table, pairs, gains, half * length)
                for index in range(half * size):
                    put(line, index, get(line, index) * conjugate(number_at(ramps, size + index)))
                for index in range(size):
                    put(
                        total,
                        index,
                        get(total, index) + get(line, index) * conjugate(get(maps, coil + index)),
                    )
                for extra in range(extra_count):
                    index = index_at(extras, 2 * (first_extra + extra) + 1)
                    at = index_at(extras, 2 * (first_extra + extra)) * width + index
                    put(
                        total,
                        at,
                        get(total, at) + get(line, index) * conjugate(get(maps, coil + size + extra)),
                    )
            for layer in range(sets):
                scatter(out, layer, strip, axis, total, layer * width)

    signature = (
        "(f4[:, :, ::1], f4[:, :, ::1], intp, intp, intp,"
        " f4[:, :, ::1], intp[:, ::1], intp[:, ::1], intp,"
        " intp, intp, intp[:, ::1], f4[::1], intp[:, ::1], f4[::1], f4[:, ::1])"
    )
    return compiled(convolve_lines, "strips", signature)
