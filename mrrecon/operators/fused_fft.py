"""AᴴA for a mask of whole lines, where each row of the image is a problem of its own.

Eight rows at a time go through all their coils while they are in the cache: the product with the maps,
an FFT, the mask, and the way back. Each row has a vector lane. The forward FFT leaves its frequencies in
digit-reversed order and the inverse takes them so, which spares both their reordering.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Image, Indices, Real
from mrrecon.compilation import FIRST_USE, compiled, inlined
from mrrecon.cores import cores, side_by_side
from mrrecon.operators.simd import LANES, Lanes, load, splat, store

# The real and the imaginary parts of eight numbers.
Number = tuple[Lanes, Lanes]
ZERO = np.float32(0)


def radices(size: int) -> list[int]:
    found = []
    for radix in (4, 2, *range(3, size + 1, 2)):
        while size % radix == 0:
            found.append(radix)
            size //= radix
    return found[::-1]


class LineFilter:
    """Σ_coils Sᴴ Fᴴ diag(passband) F S, with F along `axis` of the image."""

    def __init__(self, maps: Complex, passband: Real, axis: int) -> None:
        """`maps` is (sets, coils, rows, cols), and `passband` has zero frequency first."""
        size, self._axis = len(passband), axis
        factors = radices(size)
        self._radices = np.array(factors, np.intp)
        self._gains = np.ascontiguousarray(passband.reshape(factors[::-1]).T).ravel() / np.float32(size)
        self._roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)
        along = self._along_rows(maps)
        padded = np.pad(along, ((0, 0), (0, 0), (0, -along.shape[2] % LANES), (0, 0)))
        parts = np.ascontiguousarray(padded).view(np.float32).reshape(*maps.shape[:2], -1, LANES, size, 2)
        # (strips, coils, sets, size, part, lane)
        self._maps = np.ascontiguousarray(parts.transpose(2, 1, 0, 4, 5, 3))
        with FIRST_USE:
            self._kernel = filter_kernel()

    def __call__(self, image: Complex) -> Complex:
        out = np.empty(image.shape, np.complex64)
        source, target = (self._along_rows(one.reshape(-1, *image.shape[-2:])) for one in (image, out))
        share = -(-len(self._maps) // cores())

        def filter_from(strip: int) -> None:
            maps, rows = self._maps[strip : strip + share], slice(strip * LANES, (strip + share) * LANES)
            self._kernel(source[:, rows], maps, self._radices, self._roots, self._gains, target[:, rows])

        list(side_by_side(filter_from, range(0, len(self._maps), share)))
        return out

    def _along_rows(self, array: Image) -> Image:
        return array if self._axis else array.swapaxes(-1, -2)


@inlined
def _get(array: Real, index: int) -> Number:
    return load(array, 2 * index), load(array, 2 * index + 1)


@inlined
def _put(array: Real, index: int, value: Number) -> None:
    store(array, 2 * index, value[0])
    store(array, 2 * index + 1, value[1])


@inlined
def _plus(a: Number, b: Number) -> Number:
    return a[0] + b[0], a[1] + b[1]


@inlined
def _minus(a: Number, b: Number) -> Number:
    return a[0] - b[0], a[1] - b[1]


@inlined
def _times(a: Number, b: Number) -> Number:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _swapped(a: Number) -> Number:
    """i·ā. The inverse FFT is the forward one between two of these."""
    return a[1], a[0]


@inlined
def _root(roots: Complex, index: int) -> Number:
    root = roots[np.uintp(index)]
    return splat(root.real), splat(root.imag)


@inlined
def _pass_of_4(line: Real, roots: Complex, span: int, turn_first: bool) -> None:
    """Butterflies over four numbers that lie a quarter of `span` apart."""
    size, step = len(roots), span // 4
    stride = size // span
    for offset in range(step):
        u, v, w = (
            _root(roots, offset * stride),
            _root(roots, 2 * offset * stride),
            _root(roots, 3 * offset * stride),
        )
        at = offset
        while at < size:
            a, b, c, d = (
                _get(line, at),
                _get(line, at + step),
                _get(line, at + 2 * step),
                _get(line, at + 3 * step),
            )
            if turn_first:
                b, c, d = _times(b, u), _times(c, v), _times(d, w)
            even, odd, left, right = _plus(a, c), _plus(b, d), _minus(a, c), _minus(b, d)
            a, c = _plus(even, odd), _minus(even, odd)
            b, d = (left[0] + right[1], left[1] - right[0]), (left[0] - right[1], left[1] + right[0])
            if not turn_first:
                b, c, d = _times(b, u), _times(c, v), _times(d, w)
            _put(line, at, a)
            _put(line, at + step, b)
            _put(line, at + 2 * step, c)
            _put(line, at + 3 * step, d)
            at += span


@inlined
def _any_pass(line: Real, roots: Complex, span: int, radix: int, turn_first: bool, spare: Real) -> None:
    """The same for any radix, as a plain sum."""
    size, step = len(roots), span // radix
    stride, turn = size // span, size // radix
    for start in range(0, size, span):
        for offset in range(step):
            for term in range(radix):
                value = _get(line, start + offset + term * step)
                _put(
                    spare, term, _times(value, _root(roots, term * offset * stride)) if turn_first else value
                )
            for output in range(radix):
                total, angle = _get(spare, 0), 0
                for term in range(1, radix):
                    angle += output * turn - (size if angle + output * turn >= size else 0)
                    total = _plus(total, _times(_get(spare, term), _root(roots, angle)))
                if not turn_first:
                    total = _times(total, _root(roots, output * offset * stride))
                _put(line, start + offset + output * step, total)


@inlined
def _filter(line: Real, factors: Indices, roots: Complex, gains: Real, spare: Real) -> None:
    """The result is left swapped."""
    span = len(roots)
    for radix in factors:
        if radix == 4:
            _pass_of_4(line, roots, span, False)
        else:
            _any_pass(line, roots, span, radix, False, spare)
        span //= radix
    for index in range(len(roots)):
        (real, imaginary), gain = _get(line, index), splat(gains[index])
        _put(line, index, _swapped((real * gain, imaginary * gain)))
    for radix in factors[::-1]:
        span *= radix
        if radix == 4:
            _pass_of_4(line, roots, span, True)
        else:
            _any_pass(line, roots, span, radix, True, spare)


@cache
def filter_kernel() -> Callable[..., None]:
    def through_coils(
        image: Complex, maps: Real, factors: Indices, roots: Complex, gains: Real, out: Complex
    ) -> None:
        sets, rows, size = image.shape
        source = np.zeros((sets, size, 2, LANES), np.float32)
        total = np.empty_like(source)
        line, spare = np.empty((2, size, 2, LANES), np.float32)
        for strip in range(len(maps)):
            first, lanes = strip * LANES, min(LANES, rows - strip * LANES)
            for layer in range(sets):
                for lane in range(lanes):
                    for index in range(size):
                        value = image[layer, first + lane, index]
                        source[layer, index, 0, lane], source[layer, index, 1, lane] = value.real, value.imag
            total[:] = ZERO
            for coil in maps[strip]:
                for index in range(size):
                    seen = _times(_get(coil, index), _get(source, index))
                    for layer in range(1, sets):
                        seen = _plus(
                            seen, _times(_get(coil, layer * size + index), _get(source, layer * size + index))
                        )
                    _put(line, index, seen)
                _filter(line, factors, roots, gains, spare)
                # A map times the swapped line is the swapped product with its conjugate.
                for layer in range(sets):
                    for index in range(size):
                        at = layer * size + index
                        _put(total, at, _plus(_get(total, at), _times(_get(coil, at), _get(line, index))))
            for layer in range(sets):
                for lane in range(lanes):
                    for index in range(size):
                        out[layer, first + lane, index] = complex(
                            total[layer, index, 1, lane], total[layer, index, 0, lane]
                        )

    signature = "(c8[:, :, :], f4[:, :, :, :, :, ::1], intp[::1], c8[::1], f4[::1], c8[:, :, :])"
    return compiled(through_coils, "lines", signature)
