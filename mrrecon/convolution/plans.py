"""Choose how to convolve along one axis, and make the tables that `passes.run_passes` needs for it.

A circular convolution of n pixels can use FFTs of length n. Any convolution, circular or not, can also be
*embedded* in a circular one of length 2L ≥ 2n, with the pixels padded by zeros. The padding needs no
transform: the even frequencies of 2L are the FFT of length L of the pixels, and the odd ones are that of the
pixels times the ramp exp(−πi·index/L). So an embedded convolution is the sum of two *halves* of length L.
"""

from functools import cache, lru_cache
from math import inf, prod

import numpy as np
from scipy import fft

from mrrecon.arrays import Image, Indices, Mask, Real
from mrrecon.convolution import rader
from mrrecon.convolution.passes import (
    BACKWARD,
    FILTER,
    FORWARD,
    LARGEST_RADIX,
    ODD_BACKWARD,
    ODD_FORWARD,
    PERMUTE,
    RADER,
)

# What chooses among radices and lengths: the cycles for one element, there and back. They are counted from
# the instructions, and the sweep over sizes in benchmarks/iteration.py shows whether they choose well.
# A pass of each radix that is written out. Radices 7 and 8 need more registers than AVX has.
PASS_COSTS = {2: 5.0, 3: 6.0, 4: 6.0, 5: 8.0, 6: 8.3, 7: 10.0, 8: 10.0}
# A pass of a larger odd radix: its fixed part, and the part for each unit of the radix if no pair is skipped.
ODD_PASS_COST, ODD_TERM_COST = 10.0, 1.1
# The products with the maps and the ramps, which each half of an embedding repeats.
HALF_COST = 12.0
# What Rader's method costs beside its FFTs.
RADER_COST = 16.0
# Beyond this cost for each pixel, summed over both axes, SciPy's FFT is quicker.
DEAREST_DIRECT = 700

# Its kind, radix, step, blocks, and start in the plan's table.
Pass = tuple[int, ...]


class Plan:
    """The FFTs along an axis of `size` pixels: one of that `length`, or the two `halves` of an embedding.

    `forward`, `backward` and `convolve` list passes, each as (kind, radix, step, blocks, start in `table`).
    `frequencies` says which frequency each element holds after `forward`. `ramps` are the complex factors
    (halves, size) on the pixels, as floats. Nothing divides by the length: that is left to the gains.
    """

    def __init__(self, size: int, length: int, halves: int) -> None:
        self.size, self.length, self.halves = size, length, halves
        factors = radices(length)
        self.ramps = _as_floats(np.exp(-1j * np.pi * np.outer(range(halves), range(size)) / length))
        self.frequencies = _digit_reversed(factors)
        tables: list[Image] = []
        last, is_rader = factors[-1], _rader_cost(factors[-1]) < _odd_cost(factors[-1], 1)
        there = _forward_passes(factors[:-1] if is_rader else factors, length, length, tables)
        back = _undone(there)
        if is_rader:
            powers, blocks = rader.generator_powers(last), length // last
            forward, backward = _rader_passes(powers, blocks, tables)
            there, back = there + forward, backward + back
            self.frequencies = self.frequencies[rader.sources(rader.backwards(powers), blocks)]
        if last <= LARGEST_RADIX:
            both = [*there[:-1], (FILTER, *there[-1][1:]), *back[1:]]
        else:
            both = [*there, (FILTER, 1, 1, length, 0), *back]
        self._last_radix = 1 if is_rader else last
        self.forward, self.backward, self.convolve = (np.array(rows, np.intp) for rows in (there, back, both))
        self.table = _as_floats(np.concatenate([table.ravel() for table in tables]))
        self.all_pairs = self.pairs(np.ones(length, bool))

    def pairs(self, has_gain: Mask) -> Indices:
        """List the pairs that `passes._odd_pass` must compute, given which elements have a gain."""
        radix = self._last_radix
        blocks = np.vstack([np.ones(radix, bool), has_gain.reshape(-1, radix)])
        numbers = np.arange(radix // 2 + 1)
        is_needed = blocks[:, numbers] | blocks[:, -numbers]
        listed = np.column_stack([is_needed.sum(axis=1), np.argsort(~is_needed, axis=1, kind="stable")])
        return np.ascontiguousarray(listed, np.intp)

    def embedded(self, kernel: Image, axis: int) -> Image:
        """Turn a convolution's kernel into its spectrum for the two halves of an embedding, along `axis`.

        The kernel has lag 0 first and negative lags from the end. It has `size` lags if it is circular.
        """
        lags = np.arange(1 - self.size, self.size)
        moved = np.moveaxis(kernel, axis, 0)
        wider = np.zeros((2 * self.length, *moved.shape[1:]), kernel.dtype)
        wider[lags] = moved[lags]
        return np.moveaxis(fft.fft(wider, axis=0), 0, axis)

    def widened(self, spectrum: Image, axis: int) -> Image:
        """Turn a circular convolution's real spectrum into that for this plan, along `axis`."""
        return spectrum if self.halves == 1 else self.embedded(fft.ifft(spectrum, axis=axis), axis).real

    @property
    def gain_order(self) -> Indices:
        """The index into the spectrum of each element of each half, as (halves, length)."""
        return self.halves * self.frequencies + np.arange(self.halves)[:, None]


@lru_cache(maxsize=16)
def direct_plan(size: int) -> Plan:
    """Plan a circular convolution by FFTs of its own length."""
    return Plan(size, size, 1)


@lru_cache(maxsize=16)
def embedding_plan(size: int) -> Plan:
    """Plan a convolution of `size` pixels as two halves, of the length that costs least."""
    return Plan(size, min(range(size, size + size // 4 + 2), key=cost), 2)


def is_quick(shape: tuple[int, ...]) -> bool:
    """Tell whether `direct_plan`s for all axes of a shape are quicker than SciPy's FFT."""
    return sum(cost(size) / size for size in shape) <= DEAREST_DIRECT


def circular_plan(size: int, share: float = 1, halves_cost: float = 2) -> Plan:
    """Plan a circular convolution in the cheaper way, if this `share` of its frequencies has a gain.

    The two halves of an embedding count as `halves_cost` FFTs.
    """
    embedding = embedding_plan(size)
    return direct_plan(size) if cost(size, share) <= halves_cost * cost(embedding.length) else embedding


def cost(length: int, share: float = 1) -> float:
    """Estimate the cycles for convolving a strip, if this `share` of its frequencies has a gain."""
    passes = (
        PASS_COSTS.get(radix) or min(_odd_cost(radix, share), _rader_cost(radix)) for radix in radices(length)
    )
    return length * (HALF_COST + sum(passes))


def _odd_cost(radix: int, share: float) -> float:
    """Estimate the cycles for one element in the pass of a large odd radix."""
    return ODD_PASS_COST + ODD_TERM_COST * (1 - (1 - share) ** 2) * radix


def _rader_cost(radix: int) -> float:
    """Estimate the same by Rader's method. It is infinite where that method does not apply."""
    if radix <= LARGEST_RADIX or not rader.is_prime(radix) or radices(radix - 1)[-1] > LARGEST_RADIX:
        return inf
    return RADER_COST + 2 * sum(PASS_COSTS[inner] for inner in radices(radix - 1))


@cache
def radices(length: int) -> tuple[int, ...]:
    """Factor a length into the radices that cost least, with the part that has no small factor last."""
    options = [
        (radix, *radices(length // radix)) for radix in PASS_COSTS if length % radix == 0 and length > radix
    ]
    if length in PASS_COSTS or not options:
        return (length,)
    return min(
        options[::-1], key=lambda factors: round(sum(PASS_COSTS.get(radix, 0) for radix in factors), 3)
    )


def _digit_reversed(factors: tuple[int, ...]) -> Indices:
    """Give the frequency that each element holds after forward passes of these radices."""
    return np.arange(prod(factors)).reshape(factors[::-1]).T.ravel()


def _stored(table: Image, tables: list[Image]) -> int:
    """Append a table to a plan's others, and give the place at which it starts."""
    tables.append(table)
    return sum(each.size for each in tables[:-1])


def _forward_passes(factors: tuple[int, ...], span: int, elements: int, tables: list[Image]) -> list[Pass]:
    """List the passes of these radices, for FFTs of length `span` that fill this many elements in turn."""
    passes: list[Pass] = []
    for radix in factors:
        step, is_small = span // radix, radix <= LARGEST_RADIX
        start = _stored(_twiddles(step, radix) if is_small else _pair_table(radix), tables)
        passes.append((FORWARD if is_small else ODD_FORWARD, radix, step, elements // span, start))
        span = step
    return passes


def _undone(passes: list[Pass]) -> list[Pass]:
    """List the passes that undo `_forward_passes`, but for a factor of the length."""
    return [(BACKWARD if kind == FORWARD else ODD_BACKWARD, *rest) for kind, *rest in passes[::-1]]


def _rader_passes(powers: Indices, blocks: int, tables: list[Image]) -> tuple[list[Pass], list[Pass]]:
    """List the passes for the DFTs of `blocks` runs of a prime length, and those for their inverse."""
    size, sources = len(powers), rader.sources(powers, blocks)
    inner = _forward_passes(radices(size), size, blocks * size, tables)
    gains = rader.spectrum(powers)[_digit_reversed(radices(size))]

    def convolution(factors: Image) -> list[Pass]:
        return [*inner, (RADER, size, 1, blocks, _stored(factors, tables)), *_undone(inner)]

    def permutation(order: Indices) -> Pass:
        return PERMUTE, 1, 1, len(order), _stored(order, tables)

    forward = [permutation(sources), *convolution(gains)]
    return forward, [*convolution(gains.conj()), permutation(np.argsort(sources))]


def _twiddles(step: int, radix: int) -> Image:
    """Give exp(−2πi·offset·n / span) for each offset below `step` and each n below `radix`."""
    return np.exp(-2j * np.pi * np.outer(range(step), range(radix)) / (step * radix))


def _pair_table(radix: int) -> Image:
    """Give exp(2πi·n·k / radix) for the pairs n and k. Pair 0 has one element twice, so it counts half."""
    numbers = np.arange(radix // 2 + 1)
    table = np.exp(2j * np.pi * np.outer(numbers, numbers) / radix)
    table[0] /= 2
    return table


def _as_floats(numbers: Image) -> Real:
    """Flatten complex numbers into float32, with real and imaginary parts in turn."""
    return numbers.astype(np.complex64).ravel().view(np.float32)
