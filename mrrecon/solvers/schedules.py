"""β for each iteration."""

from math import log


def ramp(start: float, stop: float, iterations: int) -> list[float]:
    """Rise geometrically over the first half of the iterations, which leaves the rest to converge."""
    rising = iterations // 2
    return [start * (stop / start) ** (step / rising) for step in range(rising)] + [stop] * (
        iterations - rising
    )


def staircase(start: float, stop: float, factor: float, every: int, iterations: int) -> list[float]:
    """Multiply by `factor` after `every` iterations, up to `stop`."""
    stairs = log(stop / start, factor) - 1e-9
    return [
        start * factor ** (step // every) if step // every < stairs else stop for step in range(iterations)
    ]
