"""Choose the strength by cross-validation: how well an image predicts samples that it was not made from."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Mask, energy
from mrrecon.operators.acquisition import operator_of, radii_of
from mrrecon.scan import Slice

# The share of the samples that is held out. benchmarks/automatic.py measures how well the search does.
HELD_OUT = 0.1
# Within this share of the way to the edge of k-space, a sample carries much of the image, and always stays.
KEPT_CENTRE = 0.05
# The search doubles or halves the strength at most this many times.
MOST_DOUBLINGS = 6
# The length of a held-out stretch of a shot, in cells of the k-space grid. A lone sample would follow from
# its neighbours on the shot, whatever the strength.
STRETCH = 8


def held_out(data: Slice, seed: int = 0) -> Mask:
    """Mark a tenth of a slice's samples, away from the centre of k-space, in a mask of the slice's shape.

    They are single samples on a Cartesian grid, and stretches along the shots of a trajectory. The random
    choice is seeded, so that every run and every shard makes the same one.
    """
    draws = np.random.default_rng(seed).random(data.mask.shape)
    if data.trajectory is not None:
        points = data.trajectory.points
        steps = np.linalg.norm(np.diff(points, axis=1, prepend=points[:, :1]) * data.grid, axis=-1)
        stretches = np.cumsum(steps.clip(max=STRETCH), axis=1) // STRETCH
        draws = np.take_along_axis(draws, stretches.astype(int), axis=1)
    return data.mask & (2 * radii_of(data) > KEPT_CENTRE) & (draws < HELD_OUT)


def best_strength(data: Slice, image_at: Callable[[Slice, float], Complex]) -> float:
    """Find the strength that minimises ‖Ax − y‖² over the held-out samples of a slice.

    `image_at` reconstructs the image x from the other samples, at a given strength. The search starts at 1
    and moves by factors of two. It returns 1 if the slice has too few samples to split.
    """
    return best_common_strength([data], lambda training, strength: [image_at(training[0], strength)])


def best_common_strength(
    pictures: Sequence[Slice], images_at: Callable[[Sequence[Slice], float], Sequence[Complex]]
) -> float:
    """Do as `best_strength` does, for pictures that are solved together. Each holds out other samples."""
    splits = [(data, held_out(data, seed)) for seed, data in enumerate(pictures)]
    if not all(held.any() and (data.mask & ~held).any() for data, held in splits):
        return 1.0
    training = [replace(data, kspace=data.kspace * ~held, mask=data.mask & ~held) for data, held in splits]
    predictors = [operator_of(replace(data, mask=held)) for data, held in splits]

    @cache
    def error(power: int) -> float:
        images = images_at(training, 2.0**power)
        return sum(
            energy(predictor.forward(image) - data.kspace * held)
            for predictor, image, (data, held) in zip(predictors, images, splits, strict=True)
        )

    best = 0
    for step in (1, -1):
        while abs(best + step) <= MOST_DOUBLINGS and error(best + step) < error(best):
            best += step
    if abs(best) == MOST_DOUBLINGS:
        return 2.0**best
    # The best power lies at the lowest point of the parabola through the best one tried and its neighbours.
    below, middle, above = map(error, (best - 1, best, best + 1))
    return float(2.0 ** (best + (below - above) / (2 * (below - 2 * middle + above) or np.inf)))
