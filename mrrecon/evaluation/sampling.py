"""Cartesian undersampling masks, which are True where a sample is acquired.

The origin of k-space is at index n // 2, and a line is a column. An acceleration of R keeps one sample in R.
`centre` is the width of the fully sampled calibration region, in lines or as a square of points.
"""

from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from mrrecon.arrays import Mask, Shape
from mrrecon.errors import ConfigError
from mrrecon.fourier import centre_window, positions, radii

# The default width of the calibration region, in lines or points, where the acceleration leaves room for it.
WIDEST_CENTRE = 24


def make_mask(
    kind: str, shape: Shape, acceleration: float, centre: int | None, rng: np.random.Generator
) -> Mask:
    """Make the mask (rows, cols) of `mrrecon mask`, or raise if its options cannot be met.

    `kind` is "regular", "lines", "points", "poisson" or "radial". Unless it is given, the centre is
    `WIDEST_CENTRE` wide, but takes at most half of the samples. A radial mask has none by default.
    """
    if not 1 <= acceleration <= min(shape):
        raise ConfigError(f"--acceleration is {acceleration:g}. Give a number from 1 to {min(shape)}.")
    whole_lines = kind in ("regular", "lines")
    # The number of lines, or of points, that may be acquired.
    budget = (shape[1] if whole_lines else shape[0] * shape[1]) / acceleration
    if centre is None:
        half_budget_width = int(budget / 2 if whole_lines else (budget / 2) ** 0.5)
        centre = 0 if kind == "radial" else min(WIDEST_CENTRE, *shape, half_budget_width)
    widest, in_centre = (shape[1], centre) if whole_lines else (min(shape), centre**2)
    if centre > widest or in_centre > round(budget):
        raise ConfigError(
            f"--centre {centre} alone has more samples than an acceleration of {acceleration:g} leaves."
        )
    if acceleration == 1:
        return np.ones(shape, bool)
    if whole_lines:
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
    """Mark the `width` lines around the origin, in a mask (lines,)."""
    mask = np.zeros(lines, bool)
    mask[centre_window(lines, width)] = True
    return mask


def regular_lines(lines: int, acceleration: int, shift: int = 0) -> Mask:
    """Mark one line in `acceleration`, counted from `shift` lines past the origin, in a mask (lines,)."""
    return (np.arange(lines) - lines // 2 - shift) % acceleration == 0


def spaced_lines(lines: int, acceleration: float, centre: int) -> Mask:
    """Mark the central lines, and as many evenly spread others as make one line in `acceleration` in all.

    Returns (lines,). The acceleration may be a fraction, so the gaps outside the centre may differ by one.
    """
    mask = central_lines(lines, centre)
    if not centre and acceleration % 1 == 0:
        return regular_lines(lines, int(acceleration))
    outer, wanted = np.flatnonzero(~mask), round(lines / acceleration) - centre
    mask[outer[((np.arange(wanted) + 0.5) * len(outer) / max(wanted, 1)).astype(int)]] = True
    return mask


def random_lines(lines: int, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """Mark the central lines, and as many random others as make one line in `acceleration` in all.

    Returns (lines,). The density is 1 / (1 + 8·|k|), with k in cycles per pixel: a fifth at the edge.
    """
    return _add_random_samples(
        central_lines(lines, centre), 1 / (1 + 8 * np.abs(positions(lines))), acceleration, rng
    )


def random_points(shape: Shape, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """Mark a central square, and as many random points as make one in `acceleration` in all.

    Returns (rows, cols), as for the two phase-encoding axes of a 3D scan. The density is 1 / (1 + 8·|k|)²,
    with k in cycles per pixel.
    """
    return _add_random_samples(
        _central_square(shape, centre), 1 / (1 + 8 * radii(shape)) ** 2, acceleration, rng
    )


def _add_random_samples(
    mask: Mask, density: NDArray[np.float64], acceleration: float, rng: np.random.Generator
) -> Mask:
    """Add samples to `mask`, in place, until it has one in `acceleration`, and return it.

    They are drawn without replacement, with chances in proportion to `density`, which has the mask's shape.
    """
    chances = (density * ~mask).ravel()
    wanted = max(round(mask.size / acceleration) - int(mask.sum()), 0)
    mask.flat[rng.choice(mask.size, wanted, replace=False, p=chances / chances.sum())] = True
    return mask


def pseudo_radial(shape: Shape, acceleration: float, centre: int = 0) -> Mask:
    """Mark the grid points nearest to evenly spaced spokes through the origin, and a central square.

    Returns (rows, cols), with the fewest spokes that give at least one point in `acceleration`.
    """
    # In cycles per pixel. A spoke must extend to the corners, at 0.71, in steps that skip no grid point.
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
    """Make a variable-density Poisson-disc mask (rows, cols), with a fully sampled central square.

    The grid points are visited in random order. Each is taken unless it lies within the disc of one taken
    before. A disc's radius is 0.8 + slope·|k|·u grid steps, with k in cycles per pixel and u random from 0.8
    to 1.2. The slope is solved for, to give about one point in `acceleration`. Where the square takes nearly
    all the samples, or no slope thins them enough, the result is that of `random_points`.
    """
    order = rng.permutation(np.argwhere(np.ones(shape, bool))).tolist()
    # A grid has few distinct short distances, so without the random factor the density would fall in steps.
    growth = radii(shape) * rng.uniform(0.8, 1.2, shape)
    square = _central_square(shape, centre)

    def throw_darts(slope: float) -> Mask:
        """Make the mask for discs whose radius grows at this slope."""
        mask, blocked = square.copy(), np.zeros(shape, bool)
        for row, col in order:
            if not blocked[row, col]:
                mask[row, col] = True
                radius = 0.8 + slope * growth[row, col]
                near = tuple(slice(max(at - int(radius), 0), at + int(radius) + 1) for at in (row, col))
                down, across = np.arange(shape[0])[near[0], None] - row, np.arange(shape[1])[near[1]] - col
                blocked[near] |= down**2 + across**2 < radius**2
        return mask

    if square.mean() * acceleration > 0.9 or throw_darts(8 * acceleration).mean() * acceleration > 1:
        return random_points(shape, acceleration, centre, rng)
    slope = optimize.brentq(
        lambda slope: throw_darts(slope).mean() - 1 / acceleration, 0, 8 * acceleration, rtol=0.003
    )
    return throw_darts(slope)


def _central_square(shape: Shape, width: int) -> Mask:
    """Mark the `width` × `width` points around the origin, in a mask (rows, cols)."""
    return central_lines(shape[0], width)[:, None] & central_lines(shape[1], width)
