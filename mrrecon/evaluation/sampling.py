"""Patterns of phase-encoding lines, each with a fully sampled centre."""

import numpy as np

from mrrecon.arrays import Mask
from mrrecon.fourier import centre_window


def central_lines(lines: int, width: int) -> Mask:
    mask = np.zeros(lines, bool)
    mask[centre_window(lines, width)] = True
    return mask


def random_lines(lines: int, acceleration: float, centre: int, rng: np.random.Generator) -> Mask:
    """One line in `acceleration`, counting the central ones, and denser near them."""
    mask = central_lines(lines, centre)
    density = ~mask / (1 + 8 * np.abs(np.arange(lines) - lines // 2) / lines)
    wanted = max(round(lines / acceleration) - centre, 0)
    mask[rng.choice(lines, wanted, replace=False, p=density / density.sum())] = True
    return mask
