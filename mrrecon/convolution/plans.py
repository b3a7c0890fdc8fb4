"""Choose how to convolve along one axis, and make the tables that `passes.run_passes` needs for it.

A circular convolution of n pixels can use FFTs of length n. Any convolution, circular or not, can also be
*embedded* in a circular one of length 2L ≥ 2n, with the pixels padded by zeros. The padding needs no
transform: the even frequencies of 2L are the FFT of length L of the pixels, and the odd ones are that of the
pixels times the ramp exp(−πi·index/L). So an embedded convolution is the sum of two *halves* of length L.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import fft

from mrrecon.arrays import Image, Indices, Mask, Real
from mrrecon.convolution.passes import BACKWARD, FILTER, FORWARD, LARGEST_RADIX, ODD_BACKWARD, ODD_FORWARD

# What chooses among radices and lengths: the cycles for one element, there and back. They are counted from
# the instructions, and the sweep over sizes in benchmarks/iteration.py shows whether they choose well.
# A pass of each radix that is written out. Radices 7 and 8 need more registers than AVX has.
PASS_COSTS = {2: 5.0, 3: 6.0, 4: 6.0, 5: 8.0, 6: 8.3, 7: 10.0, 8: 10.0}
# A pass of a larger odd radix: its fixed part, and the part for each unit of the radix if no pair is skipped.
ODD_PASS_COST, ODD_TERM_COST = 10.0, 1.1
# The products with the maps and the ramps, which each half of an embedding repeats.
HALF_COST = 12.0
# The work for each pixel grows with the part of a length that has no small factor. Beyond this sum of those
# parts over both axes, SciPy's FFT is quicker. benchmarks/iteration.py compares the two.
LARGEST_LAST_RADICES = 600


class Plan:
    """The FFTs along an axis of `size` pixels: one of that `length`, or the two `halves` of an embedding.

    `forward`, `backward` and `convolve` list passes, each as (kind, radix, step, blocks, start in `table`).
    `frequencies` says which frequency each element holds after `forward`. `ramps` are the complex factors
    (halves, size) on the pixels, as floats. Nothing divides by the length: that is left to the gains.
    """

    def __init__(self, size: int, length: int, halves: int) -> None:
        self.size, self.length, self.halves = size, length, halves
        factors = radices(length)
        self._last_radix = factors[-1]
        self.frequencies = np.arange(length).reshape(factors[::-1]).T.ravel()
        self.ramps = _as_floats(np.exp(-1j * np.pi * np.outer(range(halves), range(size)) / length))

        tables: list[Image] = []
        there, span = [], length
        for radix in factors:
            step, kind = span // radix, FORWARD if radix <= LARGEST_RADIX else ODD_FORWARD
            there.append((kind, radix, step, length // span, sum(table.size for table in tables)))
            tables.append(_twiddles(step, radix) if kind == FORWARD else _pair_table(radix))
            span = step
        back = [(BACKWARD if kind == FORWARD else ODD_BACKWARD, *rest) for kind, *rest in there[::-1]]
        if self._last_radix <= LARGEST_RADIX:
            both = [*there[:-1], (FILTER, *there[-1][1:]), *back[1:]]
        else:
            both = [*there, (FILTER, 1, 1, length, 0), *back]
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
        """Turn a convolution's kernel into its spectrum for this plan, along `axis`.

        The kernel has lag 0 first and negative lags from the end. It has `size` lags if it is circular.
        """
        if self.halves == 1:
            return fft.fft(kernel, axis=axis)
        lags = np.arange(1 - self.size, self.size)
        moved = np.moveaxis(kernel, axis, 0)
        wider = np.zeros((2 * self.length, *moved.shape[1:]), kernel.dtype)
        wider[lags] = moved[lags]
        return np.moveaxis(fft.fft(wider, axis=0), 0, axis)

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
    return sum(radices(size)[-1] for size in shape) <= LARGEST_LAST_RADICES


def circular_plan(size: int, share: float = 1) -> Plan:
    """Plan a circular convolution in the cheaper way, if this `share` of its frequencies has a gain."""
    embedding = embedding_plan(size)
    return direct_plan(size) if cost(size, share) <= 2 * cost(embedding.length) else embedding


def cost(length: int, share: float = 1) -> float:
    """Estimate the cycles for convolving a strip, if this `share` of its frequencies has a gain."""
    odd_term = ODD_TERM_COST * (1 - (1 - share) ** 2)
    passes = sum(PASS_COSTS.get(radix, ODD_PASS_COST + odd_term * radix) for radix in radices(length))
    return length * (HALF_COST + passes)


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
