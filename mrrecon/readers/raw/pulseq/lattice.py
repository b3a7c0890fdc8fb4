"""Find the even grid on which some values of k lie, and number things that are equal or come again."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.storage.limits import LARGEST_MATRIX

# In cycles per metre: values of k that are nearer than this are one. It is a twentieth of a step for a field
# of view of 0.5 m, and well above what the rounding of amplitudes to six digits adds up to in an echo train.
SAME_K = 0.1
# The share of a step by which a value may miss its point of the grid.
OFF_GRID = 0.08
# The nearest two acquired lines may be up to this many steps apart.
WIDEST_GAP = 8


@dataclass(frozen=True)
class Lattice:
    """The points k = (index + fraction) · step along one axis, and the matrix that holds those acquired."""

    # In cycles per metre. It is negative where the axis is turned round to fit an even matrix, whose indices
    # run from −size / 2 to size / 2 − 1.
    step: float
    # Many sequences straddle k = 0, and so have 0.5. That puts a linear phase on the image, and nothing else.
    fraction: float
    size: int

    @property
    def fov(self) -> float:
        """The encoded field of view, in metres."""
        return 1 / abs(self.step)

    def positions(self, k: Doubles) -> Doubles:
        """Give the index of each k, from 0 at the centre. It is a whole number for a point of the grid."""
        return k / self.step - self.fraction

    def counters(self, k: Doubles) -> Indices:
        """Give the nearest index in the matrix, whose centre is at size // 2."""
        return np.rint(self.positions(k)).astype(np.intp) + self.size // 2


def find_lattice(k: Doubles, fov: float) -> Lattice | None:
    """Find the coarsest grid that holds these phase encodings, or give None if there is none.

    If its step is a whole multiple of 1 / `fov`, the scan is undersampled, and the step is 1 / `fov`.
    """
    groups = clusters(k, SAME_K)
    values = np.bincount(groups, k) / np.bincount(groups)
    if len(values) < 2:
        return None
    gaps = np.diff(values)
    for divisor in range(1, WIDEST_GAP + 1):
        indices = np.r_[0, np.cumsum(np.rint(gaps * divisor / gaps.min()))]
        step = np.ptp(values) / indices[-1]
        if indices[-1] < LARGEST_MATRIX and np.abs((k - values[0]) / step - indices[groups]).max() < OFF_GRID:
            factor = round(step * fov)
            is_undersampled = factor > 1 and abs(step * fov / factor - 1) < 0.01
            return lattice_of(values, step / factor if is_undersampled else step)
    return None


def lattice_of(k: Doubles, step: float) -> Lattice:
    """Make the lattice of a known step through the first of these values, with room for all of them."""
    fraction = (k[0] / step + 0.4) % 1 - 0.4
    low, high = (round(value / step - fraction) for value in (k.min(), k.max()))
    if low == -high and abs(fraction) < 0.25:
        return Lattice(step, fraction, 2 * high + 1)
    # With partial Fourier the far side may end at size / 2 or one before, and sizes are multiples of four.
    if abs(fraction) < 0.25 and high > -low and (high == 1 - low or high % 2 == 0):
        return Lattice(-step, -fraction, 2 * high)
    return Lattice(step, fraction, 2 * max(-low, high + 1))


def clusters(values: Doubles, tolerance: float) -> Indices:
    """Number values from 0 in rising order, with one number for neighbours within the tolerance."""
    order = np.argsort(values, kind="stable")
    numbers = np.empty(len(values), np.intp)
    numbers[order] = np.cumsum(np.diff(values[order], prepend=values[order[:1]]) > tolerance)
    return numbers


def combined(*columns: NDArray[np.integer] | NDArray[np.bool_]) -> Indices:
    """Number the distinct rows of some columns from 0, in rising order with the first column slowest."""
    order = np.lexsort(columns[::-1])
    numbers = np.zeros(len(order), np.intp)
    numbers[order[1:]] = np.cumsum(np.any([c[order[1:]] != c[order[:-1]] for c in columns], axis=0))
    return numbers


def ranks(groups: Indices, values: Indices) -> Indices:
    """Number the distinct values within each group from 0, in rising order. Groups are numbered from 0."""
    numbers = combined(groups, values)
    lowest = np.full(groups.max() + 1, len(numbers))
    np.minimum.at(lowest, groups, numbers)
    return numbers - lowest[groups]
