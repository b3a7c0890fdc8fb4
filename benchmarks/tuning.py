"""Give a method its best weights, with the true image in hand."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

# In dB. A smaller gain is not worth another run.
WORTHWHILE = 0.005
# No argument moves further than this many steps from its start.
MOST_STEPS = 12


class Optimum(NamedTuple):
    """The best score that a search found, and the arguments that gave it. Optima compare by their score."""

    score: float
    arguments: tuple[float, ...]


def climb(score: Callable[..., float], *start: float, factor: float = 2) -> Optimum:
    """Maximise `score`, in dB, by a coordinate search on a logarithmic grid around the arguments `start`.

    Each argument in turn is multiplied or divided by `factor` for as long as that helps, until none moves.
    """

    def values(powers: tuple[int, ...]) -> tuple[float, ...]:
        """Give the arguments at a point of the grid: each start times `factor` to its power."""
        return tuple(value * factor**power for value, power in zip(start, powers, strict=True))

    scored = cache(lambda powers: score(*values(powers)))
    best, before = (0,) * len(start), None
    while best != before:
        before = best
        for axis in range(len(start)):
            for step in (1, -1):
                while abs(best[axis] + step) <= MOST_STEPS:
                    moved = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                    if not scored(moved) > scored(best) + WORTHWHILE:
                        break
                    best = moved
    return Optimum(scored(best), values(best))
