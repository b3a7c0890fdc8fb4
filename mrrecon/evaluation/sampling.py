"""Sampling patterns. The random ones have a fully sampled centre."""

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Mask, Shape
from mrrecon.fourier import centre_window, positions, radii


def central_lines(lines: int, width: int) -> Mask:
    mask = np.zeros(lines, bool)
    mask[centre_window(lines, width)] = True
    return mask


def regular_lines(lines: int, acceleration: int, shift: int = 0) -> Mask:
    """One line in `acceleration`, counted from `shift` lines past the origin."""
    return (np.arange(lines) - lines // 2 - shift) % acceleration == 0


def random_lines(lines: int, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """One line in `acceleration`, counting the central ones, and denser near them."""
    return _fill(central_lines(lines, centre), 1 / (1 + 8 * np.abs(positions(lines))), acceleration, rng)


def random_points(shape: Shape, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """The same for both axes, as in a plane of a 3D scan."""
    rows, cols = shape
    square = central_lines(rows, centre)[:, None] & central_lines(cols, centre)
    return _fill(square, 1 / (1 + 8 * radii(shape)) ** 2, acceleration, rng)


def _fill(mask: Mask, density: NDArray[np.float64], acceleration: float, rng: np.random.Generator) -> Mask:
    chances = (density * ~mask).ravel()
    wanted = max(round(mask.size / acceleration) - int(mask.sum()), 0)
    mask.flat[rng.choice(mask.size, wanted, replace=False, p=chances / chances.sum())] = True
    return mask
