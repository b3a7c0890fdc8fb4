"""Give a method its best weights, with the true image in hand."""

from collections.abc import Callable
from functools import cache

# In dB. A smaller gain is not worth another run.
WORTHWHILE = 0.005
MOST_STEPS = 12


def climb(score: Callable[..., float], *start: float, factor: float = 2) -> tuple[float, tuple[float, ...]]:
    """Scale each argument up or down for as long as that helps. Returns the best score and arguments."""

    def values(powers: tuple[int, ...]) -> tuple[float, ...]:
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
    return scored(best), values(best)
