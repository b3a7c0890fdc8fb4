"""Run the passes of an FFT over a strip, in place.

The FFT is Cooley and Tukey's. Its length is factored into *radices*, with one pass for each. With `span` =
the length at first, a pass of the forward transform (decimation in frequency) is

    blocks = line.reshape(-1, radix, span // radix)
    twiddles = exp(-2j * pi * outer(arange(radix), arange(span // radix)) / span)
    line = (fft(blocks, axis=1) * twiddles).ravel()
    span //= radix

That leaves the frequencies shuffled, in digit-reversed order. They are never sorted: the gains of a
convolution are stored in the same order, and the way back undoes the passes in reverse. The last pass has no
twiddles, so a convolution does that pass, the gains and the first pass back in one.

The small DFTs, or *butterflies*, of the radices up to 8 are written out at compile time by `dft`. What is
left of the length is odd, and makes the last pass, as a loop, or for some primes the passes of rader.py.
"""

from cmath import exp, pi
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

from numba.core.cgutils import for_range
from numba.extending import register_jitable

from mrrecon.arrays import Indices, Real
from mrrecon.compilation import OPTIONS, inlined
from mrrecon.convolution.elements import (
    Lanes,
    get,
    number_at,
    put,
    read_element,
    read_number,
    times_i,
    times_vector,
    write_element,
    zero,
)
from mrrecon.convolution.strips import new_strip
from mrrecon.vectors import Code, float_at, index_at, instruction

# The largest radix that is written out. Larger ones would lose more to the lack of registers than they gain.
LARGEST_RADIX = 8
# The kinds of pass.
FORWARD, BACKWARD, FILTER, ODD_FORWARD, ODD_BACKWARD, PERMUTE, RADER = range(7)


def dft(values: list[Any], sign: int) -> list[Any]:
    """Compute X[k] = Σ_n values[n]·exp(sign·2πi·nk/N) of N numbers, or of N `Lanes`, in few operations.

    An even N splits into two DFTs of half the length. An odd N uses that X[k] and X[N − k] have the same
    cosines and opposite sines.
    """
    count, half = len(values), len(values) // 2

    def root(power: int) -> complex:
        """Give exp(sign·2πi·power/N), rounded so that parts of 0 and 1 are exact and cost nothing."""
        value = exp(sign * 2j * pi * power / count)
        return complex(round(value.real, 12), round(value.imag, 12))

    if count % 2 == 0:
        even, odd = dft(values[::2], sign), [x * root(k) for k, x in enumerate(dft(values[1::2], sign))]
        return [even[k] + odd[k] for k in range(half)] + [even[k] - odd[k] for k in range(half)]
    pairs = range(1, half + 1)
    sums, gaps = {n: values[n] + values[-n] for n in pairs}, {n: values[n] - values[-n] for n in pairs}
    result = [reduce(add, sums.values(), values[0])] * count
    for k in pairs:
        cosines = reduce(add, (sums[n] * root(n * k).real for n in pairs), values[0])
        sines = reduce(add, (gaps[n] * root(n * k).imag for n in pairs)) * 1j
        result[k], result[-k] = cosines + sines, cosines - sines
    return result


def _pass(butterfly: Callable[[Code, list[Lanes], Code, Code], list[Lanes]]) -> Any:
    """Make the instruction that runs `butterfly` over a strip, with a loop for each radix."""

    def run(
        builder: Code, line: Code, radix: Code, step: Code, blocks: Code, table: Code, start: Code
    ) -> None:
        """In each of the `blocks`, replace every `radix` elements that lie `step` apart by their butterfly.

        A butterfly's factors begin in `table` at `start` + `radix` times its number. Twiddles repeat in each
        block, so for them that number counts within the block.
        """
        index, done = step.type, builder.append_basic_block()
        switch = builder.switch(radix, done)
        for size in range(1, LARGEST_RADIX + 1):
            switch.add_case(index(size), case := builder.append_basic_block())
            builder.position_at_end(case)
            with for_range(builder, blocks) as block, for_range(builder, step) as offset:
                first = builder.add(builder.mul(block.index, builder.mul(step, index(size))), offset.index)
                places = [builder.add(first, builder.mul(step, index(n))) for n in range(size)]
                factors = first if butterfly is _filter else builder.mul(offset.index, index(size))
                values = [read_element(builder, line, place) for place in places]
                results = butterfly(builder, values, table, builder.add(start, factors))
                for place, value in zip(places, results, strict=True):
                    write_element(builder, line, place, value)
            builder.branch(done)
        builder.position_at_end(done)

    return instruction()(run)


def _twiddles(builder: Code, count: int, table: Code, start: Code) -> list[Lanes]:
    """Read the twiddles of a butterfly of `count` elements, except the first, which is 1."""
    return [read_number(builder, table, builder.add(start, start.type(n))) for n in range(1, count)]


def _forward(builder: Code, values: list[Lanes], table: Code, start: Code) -> list[Lanes]:
    """Take the DFT, and multiply by the twiddles."""
    first, *others = dft(values, -1)
    return [
        first,
        *(x * w for x, w in zip(others, _twiddles(builder, len(values), table, start), strict=True)),
    ]


def _backward(builder: Code, values: list[Lanes], table: Code, start: Code) -> list[Lanes]:
    """Undo `_forward`, but for a factor of the radix."""
    twiddles = _twiddles(builder, len(values), table, start)
    return dft([values[0], *(x * w.conjugate() for x, w in zip(values[1:], twiddles, strict=True))], 1)


def _filter(builder: Code, values: list[Lanes], gains: Code, start: Code) -> list[Lanes]:
    """Take the DFT, multiply by a real gain in each lane, and take the DFT back."""
    spectrum = enumerate(dft(values, -1))
    return dft([times_vector(builder, x, gains, builder.add(start, start.type(k))) for k, x in spectrum], 1)


_forward_pass, _backward_pass, _filter_pass = _pass(_forward), _pass(_backward), _pass(_filter)


@inlined
def _odd_pass(
    line: Real, radix: int, table: Real, start: int, pairs: Indices, is_back: bool, spare: int
) -> None:
    """Replace each block of `radix` neighbours by its DFT, or its inverse DFT, for any odd radix.

    As in `dft`, the elements n and radix − n form pair n. Pair 0 has element 0 twice. From complex number
    `start` on, `table` has the cosine and the sine for each pair of inputs and each pair of outputs.

    Row 0 of `pairs` lists all pairs, after their count. Row 1 + b lists those of block b that have a gain.
    The way forward computes no others, and the way back reads no others. `line` has room for `radix` + 1
    elements from `spare` on.
    """
    rows, width = pairs.shape
    for block in range(rows - 1):
        first, listed = block * radix, (block + 1) * width
        inputs, outputs = (listed, 0) if is_back else (0, listed)
        input_count, output_count = index_at(pairs, inputs), index_at(pairs, outputs)
        for term in range(input_count):
            n = index_at(pairs, inputs + 1 + term)
            a, b = get(line, first + n), get(line, first + (radix - n if n else 0))
            put(line, spare + 2 * term, a + b)
            put(line, spare + 2 * term + 1, times_i(a - b if is_back else b - a))
        # Two pairs of outputs at a time give the CPU eight sums that do not wait for each other.
        for output in range(1, output_count + 1, 2):
            k = index_at(pairs, outputs + output)
            m = index_at(pairs, outputs + (output + 1 if output < output_count else output))
            cos_k = sin_k = cos_m = sin_m = zero()
            for term in range(input_count):
                row = 2 * (start + index_at(pairs, inputs + 1 + term) * (width - 1))
                total, gap = get(line, spare + 2 * term), get(line, spare + 2 * term + 1)
                cos_k = cos_k + total * float_at(table, row + 2 * k)
                sin_k = sin_k + gap * float_at(table, row + 2 * k + 1)
                cos_m = cos_m + total * float_at(table, row + 2 * m)
                sin_m = sin_m + gap * float_at(table, row + 2 * m + 1)
            put(line, first + k, cos_k + sin_k)
            put(line, first + (radix - k if k else 0), cos_k - sin_k)
            put(line, first + m, cos_m + sin_m)
            put(line, first + (radix - m if m else 0), cos_m - sin_m)


@inlined
def _permute(line: Real, length: int, table: Real, start: int) -> None:
    """Give each element the one whose index is the real part of its complex number of `table`."""
    for index in range(length):
        put(line, length + 1 + index, get(line, index))
    for index in range(length):
        put(line, index, get(line, length + 1 + int(float_at(table, 2 * (start + index)))))


@inlined
def _rader_pass(line: Real, size: int, blocks: int, table: Real, start: int) -> None:
    """Multiply each of the `blocks` spectra of this `size` by the factors in `table`, as rader.py describes.

    The blocks' elements number 0 follow all spectra. Each gains its block's sum, and adds itself to all
    others.
    """
    for block in range(blocks):
        first, lone = block * size, blocks * size + block
        total, own = get(line, first), get(line, lone)
        for index in range(size):
            put(line, first + index, get(line, first + index) * number_at(table, start + index))
        put(line, first, get(line, first) + own)
        put(line, lone, own + total)


@inlined
def new_line(length: int) -> Real:
    """Allocate a strip for `run_passes`. After its `length` come an idle element and work space."""
    return new_strip(2 * length + 2)


# This is not inlined, so that a kernel that calls it in several places compiles it once.
@register_jitable(**OPTIONS)  # type: ignore[untyped-decorator]
def run_passes(
    line: Real, passes: Indices, table: Real, pairs: Indices, gains: Real, first_gain: int
) -> None:
    """Run `passes` over the strip `line`. They, `table` and `pairs` come from a `Plan`.

    `gains` has eight real factors for each frequency, in digit-reversed order from number `first_gain` on.
    """
    for row in range(0, passes.size, 5):
        kind, radix, step = index_at(passes, row), index_at(passes, row + 1), index_at(passes, row + 2)
        blocks, start = index_at(passes, row + 3), index_at(passes, row + 4)
        if kind == FORWARD:
            _forward_pass(line, radix, step, blocks, table, start)
        elif kind == BACKWARD:
            _backward_pass(line, radix, step, blocks, table, start)
        elif kind == FILTER:
            _filter_pass(line, radix, 1, blocks, gains, first_gain)
        elif kind == PERMUTE:
            _permute(line, blocks, table, start)
        elif kind == RADER:
            _rader_pass(line, radix, blocks, table, start)
        else:
            _odd_pass(line, radix, table, start, pairs, kind == ODD_BACKWARD, blocks * radix + 1)
