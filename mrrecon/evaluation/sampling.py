"""Sampling patterns. The random ones have a fully sampled centre."""

from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from mrrecon.arrays import Mask, Shape
from mrrecon.errors import ConfigError
from mrrecon.fourier import centre_window, positions, radii

WIDEST_CENTRE = 24


def make_mask(
    kind: str, shape: Shape, acceleration: float, centre: int | None, rng: np.random.Generator
) -> Mask:
    """Unless it is given, the centre takes at most half of the samples."""
    if not 1 <= acceleration <= min(shape):
        raise ConfigError(f"--acceleration is {acceleration:g}. Give a number from 1 to {min(shape)}.")
    of_lines = kind in ("regular", "lines")
    budget = (shape[1] if of_lines else shape[0] * shape[1]) / acceleration
    if centre is None:
        centre = (
            0
            if kind == "radial"
            else min(WIDEST_CENTRE, *shape, int(budget / 2 if of_lines else (budget / 2) ** 0.5))
        )
    if centre > (shape[1] if of_lines else min(shape)) or (centre if of_lines else centre**2) > round(budget):
        raise ConfigError(
            f"--centre {centre} alone has more samples than an acceleration of {acceleration:g} leaves."
        )
    if acceleration == 1:
        return np.ones(shape, bool)
    if of_lines:
        lines = (
            random_lines(shape[1], acceleration, centre, rng)
            if kind == "lines"
            else spaced_lines(shape[1], acceleration, centre)
        )
        return np.tile(lines, (shape[0], 1))
    if kind == "radial":
        return pseudo_radial(shape, acceleration, centre)
    return (random_points if kind == "points" else poisson_disc)(shape, acceleration, centre, rng)


def central_lines(lines: int, width: int) -> Mask:
    mask = np.zeros(lines, bool)
    mask[centre_window(lines, width)] = True
    return mask


def regular_lines(lines: int, acceleration: int, shift: int = 0) -> Mask:
    """One line in `acceleration`, counted from `shift` lines past the origin."""
    return (np.arange(lines) - lines // 2 - shift) % acceleration == 0


def spaced_lines(lines: int, acceleration: float, centre: int) -> Mask:
    """One line in `acceleration`, counting the central ones. The other gaps differ by one at most."""
    mask = central_lines(lines, centre)
    if not centre and acceleration % 1 == 0:
        return regular_lines(lines, int(acceleration))
    outer, wanted = np.flatnonzero(~mask), round(lines / acceleration) - centre
    mask[outer[((np.arange(wanted) + 0.5) * len(outer) / max(wanted, 1)).astype(int)]] = True
    return mask


def random_lines(lines: int, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """One line in `acceleration`, counting the central ones, and denser near them."""
    return _fill(central_lines(lines, centre), 1 / (1 + 8 * np.abs(positions(lines))), acceleration, rng)


def random_points(shape: Shape, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """The same for both axes, as in a plane of a 3D scan."""
    return _fill(_central_square(shape, centre), 1 / (1 + 8 * radii(shape)) ** 2, acceleration, rng)


def _fill(mask: Mask, density: NDArray[np.float64], acceleration: float, rng: np.random.Generator) -> Mask:
    chances = (density * ~mask).ravel()
    wanted = max(round(mask.size / acceleration) - int(mask.sum()), 0)
    mask.flat[rng.choice(mask.size, wanted, replace=False, p=chances / chances.sum())] = True
    return mask


def pseudo_radial(shape: Shape, acceleration: float, centre: int = 0) -> Mask:
    """The grid points nearest to evenly spaced spokes: as few spokes as give one point in `acceleration`."""
    along = np.linspace(-0.75, 0.75, 4 * max(shape))
    for spokes in count(1):
        angles = np.pi * np.arange(spokes)[:, None] / spokes
        rows, cols = (
            np.rint(size * along * turn(angles)).astype(int) + size // 2
            for size, turn in zip(shape, (np.cos, np.sin), strict=True)
        )
        inside = (rows >= 0) & (rows < shape[0]) & (cols >= 0) & (cols < shape[1])
        mask = _central_square(shape, centre)
        mask[rows[inside], cols[inside]] = True
        if mask.mean() * acceleration >= 1:
            break
    return mask


def poisson_disc(shape: Shape, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """Random points that keep a distance from each other, which grows away from the centre."""
    order = rng.permutation(np.argwhere(np.ones(shape, bool))).tolist()
    # A distance of its own for each point blurs the steps that the grid's few distances would leave.
    growth = radii(shape) * rng.uniform(0.8, 1.2, shape)
    square = _central_square(shape, centre)

    def throw(slope: float) -> Mask:
        mask, blocked = square.copy(), np.zeros(shape, bool)
        for row, col in order:
            if not blocked[row, col]:
                mask[row, col] = True
                distance = 0.8 + slope * growth[row, col]
                near = tuple(slice(max(at - int(distance), 0), at + int(distance) + 1) for at in (row, col))
                down, across = np.arange(shape[0])[near[0], None] - row, np.arange(shape[1])[near[1]] - col
                blocked[near] |= down**2 + across**2 < distance**2
        return mask

    if square.mean() * acceleration > 0.9 or throw(8 * acceleration).mean() * acceleration > 1:
        return random_points(shape, acceleration, centre, rng)
    slope = optimize.brentq(
        lambda slope: throw(slope).mean() - 1 / acceleration, 0, 8 * acceleration, rtol=0.003
    )
    return throw(slope)


def _central_square(shape: Shape, width: int) -> Mask:
    return central_lines(shape[0], width)[:, None] & central_lines(shape[1], width)
