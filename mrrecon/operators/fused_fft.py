"""A compiled AᴴA for Cartesian masks of whole lines, with the coil maps, the FFTs and the mask in one loop.

Along the readout such a mask is constant, so the FFT along it cancels in AᴴA. Here the image is turned so
that the remaining, phase-encoding axis is its last, of length `size`. Each row is then a problem of its own,
and the result is what NumPy would give for

    coils = (maps * image[:, None]).sum(axis=0)    # maps (sets, coils, rows, size), image (sets, rows, size)
    out = (maps.conj() * ifft(passband * fft(coils))).sum(axis=1)

NumPy would move all coils through memory once for each of those operations. This module is quicker (see
benchmarks/iteration.py) because it takes a *strip* of eight rows through all of them while it is in the
CPU's cache.

Layout. A vector instruction works on eight floats at once, its *lanes*, and each row of a strip has one lane.
A strip is held as float32 (size, 2, 8): for each column, eight real parts and then eight imaginary parts. The
code therefore reads as if it transformed one row, and transforms eight.

The FFT is Cooley and Tukey's, in place. `size` is factored into *radices*, with one pass for each. With
`span` = `size` at first, a pass of the forward transform (decimation in frequency) is

    blocks = line.reshape(-1, radix, span // radix)
    twiddles = exp(-2j * pi * outer(arange(radix), arange(span // radix)) / span)
    line = (fft(blocks, axis=1) * twiddles).ravel()
    span //= radix

That leaves the frequencies shuffled, in digit-reversed order. They are never sorted: the passband is stored
in the same order, and the way back runs the passes in reverse, with the twiddles before the small DFTs
(decimation in time), which takes that order and restores the natural one.

The way back needs no inverse DFT either. If swap(z) exchanges real and imaginary parts, then
size · ifft(z) = swap(fft(swap(z))).
"""

from collections.abc import Callable
from copy import copy
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Image, Indices, Real
from mrrecon.compilation import COMPILATION_LOCK, compiled, inlined
from mrrecon.cores import core_count, parallel_map
from mrrecon.simd import LANES, Lanes, load, splat, store

# Eight complex numbers, one from each row of a strip: their real parts, and their imaginary parts.
ComplexLanes = tuple[Lanes, Lanes]
ZERO = np.float32(0)


def radices(size: int) -> list[int]:
    """Factor an FFT's length into the radices of its passes: odd primes, at most one 2, and then 4s."""
    factors = []
    for radix in (4, 2, *range(3, size + 1, 2)):
        while size % radix == 0:
            factors.append(radix)
            size //= radix
    return factors[::-1]


class FusedNormal:
    """The function x → Σ_coils Sᴴ Fᴴ diag(passband) F S x, for coil maps S and the 1D FFT F along `axis`."""

    def __init__(self, maps: Complex, passband: Real, axis: int) -> None:
        """Lay out the maps and the passband for the kernel.

        maps: (sets, coils, rows, cols). passband: the squared mask along `axis` of the image, with zero
        frequency first.
        """
        size, self._axis = len(passband), axis
        self._radices = np.array(radices(size), np.intp)
        self._gains = self._gains_of(passband)
        self._roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
        turned = self._phase_axis_last(maps)
        # Maps of zero fill the last strip.
        padded = np.pad(turned, ((0, 0), (0, 0), (0, -turned.shape[2] % LANES), (0, 0)))
        parts = np.ascontiguousarray(padded).view(np.float32).reshape(*maps.shape[:2], -1, LANES, size, 2)
        # (strips, coils, sets, size, real or imaginary, lane), which is the order in which the kernel reads.
        self._maps = np.ascontiguousarray(parts.transpose(2, 1, 0, 4, 5, 3))
        with COMPILATION_LOCK:
            self._kernel = normal_kernel()

    def with_passband(self, passband: Real) -> "FusedNormal":
        """Make the same function for another passband along the same axis. The two share their maps."""
        other = copy(self)
        other._gains = self._gains_of(passband)
        return other

    def _gains_of(self, passband: Real) -> Real:
        """Put a passband in digit-reversed order, and give it the 1/size of the inverse FFT."""
        shuffled = np.ascontiguousarray(passband.reshape(self._radices[::-1]).T).ravel()
        return shuffled / np.float32(len(passband))

    def __call__(self, image: Complex) -> Complex:
        """Compute AᴴA x for an image (rows, cols) or (sets, rows, cols), sharing its strips among cores."""
        out = np.empty(image.shape, np.complex64)
        source, target = (
            self._phase_axis_last(array.reshape(-1, *image.shape[-2:])) for array in (image, out)
        )
        strips_per_core = -(-len(self._maps) // core_count())

        def filter_from(strip: int) -> None:
            """Run the kernel on one core's share of the strips, which starts at this one."""
            maps, rows = (
                self._maps[strip : strip + strips_per_core],
                slice(strip * LANES, (strip + strips_per_core) * LANES),
            )
            self._kernel(source[:, rows], maps, self._radices, self._roots, self._gains, target[:, rows])

        list(parallel_map(filter_from, range(0, len(self._maps), strips_per_core)))
        return out

    def _phase_axis_last(self, array: Image) -> Image:
        """View (..., rows, cols) so that the axis of the FFT is the last."""
        return array if self._axis else array.swapaxes(-1, -2)


@inlined
def _get(array: Real, index: int) -> ComplexLanes:
    """Read column `index` of a strip (size, 2, 8). With several sets, the index runs on through them."""
    return load(array, 2 * index), load(array, 2 * index + 1)


@inlined
def _put(array: Real, index: int, value: ComplexLanes) -> None:
    """Write column `index` of a strip (size, 2, 8). With several sets, the index runs on through them."""
    store(array, 2 * index, value[0])
    store(array, 2 * index + 1, value[1])


@inlined
def _plus(a: ComplexLanes, b: ComplexLanes) -> ComplexLanes:
    """Compute the complex sum a + b in each lane."""
    return a[0] + b[0], a[1] + b[1]


@inlined
def _minus(a: ComplexLanes, b: ComplexLanes) -> ComplexLanes:
    """Compute the complex difference a − b in each lane."""
    return a[0] - b[0], a[1] - b[1]


@inlined
def _times(a: ComplexLanes, b: ComplexLanes) -> ComplexLanes:
    """Compute the complex product a·b in each lane."""
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _swapped(a: ComplexLanes) -> ComplexLanes:
    """Exchange the real and imaginary parts, which gives i·conj(a)."""
    return a[1], a[0]


@inlined
def _twiddle(roots: Complex, index: int) -> ComplexLanes:
    """Copy the root of unity roots[index] = exp(−2πi·index/size) into all eight lanes."""
    # An unsigned index spares numba's test for a negative one.
    root = roots[np.uintp(index)]
    return splat(root.real), splat(root.imag)


@inlined
def _radix_4_pass(line: Real, roots: Complex, span: int, twiddle_first: bool) -> None:
    """Run one FFT pass of radix 4 over a strip `line` (size, 2, 8), in place.

    In each block of `span` columns, every four that lie span/4 apart are replaced by their 4-point DFT, which
    needs no multiplication. The n-th of them is multiplied by the twiddle exp(−2πi·n·offset/span), where
    `offset` is the place of the first in its block: before the DFT if `twiddle_first`, and else after it.
    """
    size, step = len(roots), span // 4
    stride = size // span
    for offset in range(step):
        u, v, w = (
            _twiddle(roots, offset * stride),
            _twiddle(roots, 2 * offset * stride),
            _twiddle(roots, 3 * offset * stride),
        )
        at = offset
        while at < size:
            a, b, c, d = (
                _get(line, at),
                _get(line, at + step),
                _get(line, at + 2 * step),
                _get(line, at + 3 * step),
            )
            if twiddle_first:
                b, c, d = _times(b, u), _times(c, v), _times(d, w)
            even_sum, odd_sum, even_gap, odd_gap = _plus(a, c), _plus(b, d), _minus(a, c), _minus(b, d)
            a, c = _plus(even_sum, odd_sum), _minus(even_sum, odd_sum)
            # even_gap − i·odd_gap, and even_gap + i·odd_gap.
            b, d = (
                (even_gap[0] + odd_gap[1], even_gap[1] - odd_gap[0]),
                (even_gap[0] - odd_gap[1], even_gap[1] + odd_gap[0]),
            )
            if not twiddle_first:
                b, c, d = _times(b, u), _times(c, v), _times(d, w)
            _put(line, at, a)
            _put(line, at + step, b)
            _put(line, at + 2 * step, c)
            _put(line, at + 3 * step, d)
            at += span


@inlined
def _general_pass(
    line: Real, roots: Complex, span: int, radix: int, twiddle_first: bool, spare: Real
) -> None:
    """Run one FFT pass of any radix over a strip `line` (size, 2, 8), in place.

    It is `_radix_4_pass` with each small DFT written out as a sum of `radix` terms, whose inputs are first
    copied to the work array `spare`.
    """
    size, step = len(roots), span // radix
    stride, root_step = size // span, size // radix
    for start in range(0, size, span):
        for offset in range(step):
            for term in range(radix):
                value = _get(line, start + offset + term * step)
                _put(
                    spare,
                    term,
                    _times(value, _twiddle(roots, term * offset * stride)) if twiddle_first else value,
                )
            for output in range(radix):
                total, root_index = _get(spare, 0), 0
                for term in range(1, radix):
                    # This is term·output·root_step modulo size, without a division.
                    root_index += output * root_step - (
                        size if root_index + output * root_step >= size else 0
                    )
                    total = _plus(total, _times(_get(spare, term), _twiddle(roots, root_index)))
                if not twiddle_first:
                    total = _times(total, _twiddle(roots, output * offset * stride))
                _put(line, start + offset + output * step, total)


@inlined
def _filter_line(line: Real, factors: Indices, roots: Complex, gains: Real, spare: Real) -> None:
    """Replace a strip `line` (size, 2, 8) by swap(ifft(passband · fft(line))).

    `factors` are the radices, and `gains` is passband / size in digit-reversed order. The real and imaginary
    parts are left swapped, since the caller can exchange them at no cost.
    """
    span = len(roots)
    for radix in factors:
        if radix == 4:
            _radix_4_pass(line, roots, span, False)
        else:
            _general_pass(line, roots, span, radix, False, spare)
        span //= radix
    for index in range(len(roots)):
        (real, imaginary), gain = _get(line, index), splat(gains[index])
        _put(line, index, _swapped((real * gain, imaginary * gain)))
    for radix in factors[::-1]:
        span *= radix
        if radix == 4:
            _radix_4_pass(line, roots, span, True)
        else:
            _general_pass(line, roots, span, radix, True, spare)


@cache
def normal_kernel() -> Callable[..., None]:
    """Compile the loop that applies AᴴA to an image, strip by strip."""

    def through_coils(
        image: Complex, maps: Real, factors: Indices, roots: Complex, gains: Real, out: Complex
    ) -> None:
        """Write AᴴA image to `out`. Both are (sets, rows, size).

        maps: (strips, coils, sets, size, 2, 8). factors: the radices. roots: exp(−2πi·n/size) for each n.
        gains: passband / size, in digit-reversed order.
        """
        sets, rows, size = image.shape
        source = np.zeros((sets, size, 2, LANES), np.float32)
        total = np.empty_like(source)
        line, spare = np.empty((2, size, 2, LANES), np.float32)
        for strip in range(len(maps)):
            first, lanes = strip * LANES, min(LANES, rows - strip * LANES)
            # Copy the strip's rows into the lanes.
            for layer in range(sets):
                for lane in range(lanes):
                    for index in range(size):
                        value = image[layer, first + lane, index]
                        source[layer, index, 0, lane], source[layer, index, 1, lane] = value.real, value.imag
            total[:] = ZERO
            for coil in maps[strip]:
                # The coil's image: its map times the image, summed over the sets.
                for index in range(size):
                    coil_pixel = _times(_get(coil, index), _get(source, index))
                    for layer in range(1, sets):
                        coil_pixel = _plus(
                            coil_pixel,
                            _times(_get(coil, layer * size + index), _get(source, layer * size + index)),
                        )
                    _put(line, index, coil_pixel)
                _filter_line(line, factors, roots, gains, spare)
                # S·swap(z) = swap(conj(S)·z), so this adds the product with the conjugate map, still swapped.
                for layer in range(sets):
                    for index in range(size):
                        at = layer * size + index
                        _put(total, at, _plus(_get(total, at), _times(_get(coil, at), _get(line, index))))
                # Copy the lanes back to rows, reading part 1 as the real one, which undoes the swap.
            for layer in range(sets):
                for lane in range(lanes):
                    for index in range(size):
                        out[layer, first + lane, index] = complex(
                            total[layer, index, 1, lane], total[layer, index, 0, lane]
                        )

    signature = "(c8[:, :, :], f4[:, :, :, :, :, ::1], intp[::1], c8[::1], f4[::1], c8[:, :, :])"
    return compiled(through_coils, "lines", signature)
