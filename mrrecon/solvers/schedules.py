"""β or the threshold, for each iteration."""

from math import log


def ramp(start: float, stop: float, iterations: int) -> list[float]:
    """Move geometrically over the first half of the iterations, which leaves the rest to converge."""
    moving = iterations // 2
    return [start * (stop / start) ** (step / moving) for step in range(moving)] + [stop] * (
        iterations - moving
    )


def staircase(start: float, stop: float, factor: float, every: int, iterations: int) -> list[float]:
    """Multiply or divide by `factor` after `every` iterations, as far as `stop`."""
    factor = factor if stop >= start else 1 / factor
    stairs = log(stop / start, factor) - 1e-9
    return [
        start * factor ** (step // every) if step // every < stairs else stop for step in range(iterations)
    ]
