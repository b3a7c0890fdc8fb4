"""Choose the strength by how well the image predicts samples that it was not made from."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Mask, energy
from mrrecon.operators.acquisition import operator_of, radii_of
from mrrecon.scan import Slice

HELD_OUT = 0.1
# Within this share of the way to the edge, a sample carries much of the image, and always stays.
CENTRE = 0.05
# The strength moves by factors of two, this many at most.
REACH = 6
# In cells of the grid. Along a shot, a lone sample follows from its neighbours whatever the strength.
STRETCH = 8


def held_out(data: Slice) -> Mask:
    """Single samples on a grid, and stretches of shots. The choice is always the same."""
    draws = np.random.default_rng(0).random(data.mask.shape)
    if data.trajectory is not None:
        points = data.trajectory.points
        steps = np.linalg.norm(np.diff(points, axis=1, prepend=points[:, :1]) * data.grid, axis=-1)
        stretches = np.cumsum(steps.clip(max=STRETCH), axis=1) // STRETCH
        draws = np.take_along_axis(draws, stretches.astype(int), axis=1)
    return data.mask & (2 * radii_of(data) > CENTRE) & (draws < HELD_OUT)


def best_strength(data: Slice, solve: Callable[[Slice, float], Complex]) -> float:
    """`solve` gives the image of some samples at a strength."""
    held = held_out(data)
    if not held.any() or not (data.mask & ~held).any():
        return 1.0
    training = replace(data, kspace=data.kspace * ~held, mask=data.mask & ~held)
    predictor = operator_of(replace(data, mask=held))

    @cache
    def error(power: int) -> float:
        return energy(predictor.forward(solve(training, 2.0**power)) - data.kspace * held)

    best = 0
    for step in (1, -1):
        while abs(best + step) <= REACH and error(best + step) < error(best):
            best += step
    if abs(best) == REACH:
        return 2.0**best
    # The lowest point of the parabola through the best and its neighbours.
    below, middle, above = map(error, (best - 1, best, best + 1))
    return float(2.0 ** (best + (below - above) / (2 * (below - 2 * middle + above) or np.inf)))
