"""Schedules for a continuation: the value of β, or of the potential's threshold, in each iteration."""

from math import log


def ramp(start: float, stop: float, iterations: int) -> list[float]:
    """List a value for each iteration, moving geometrically from `start` to `stop` over the first half.

    The second half stays at `stop`, which leaves the solver time to converge.
    """
    moving = iterations // 2
    return [start * (stop / start) ** (step / moving) for step in range(moving)] + [stop] * (
        iterations - moving
    )


def staircase(start: float, stop: float, factor: float, every: int, iterations: int) -> list[float]:
    """List a value for each iteration, moving from `start` by `factor` after each `every` iterations.

    The value is multiplied or divided by the factor, whichever leads towards `stop`, and then stays there.
    """
    factor = factor if stop >= start else 1 / factor
    # The number of factors that reach `stop`. The margin keeps a rounding error from adding one more.
    stairs = log(stop / start, factor) - 1e-9
    return [
        start * factor ** (step // every) if step // every < stairs else stop for step in range(iterations)
    ]
