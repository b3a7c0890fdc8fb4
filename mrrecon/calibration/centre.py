"""Find the fully sampled centre of k-space."""

from collections.abc import Iterable

import numpy as np

from mrrecon.arrays import Complex, Mask, Shape
from mrrecon.fourier import centre_window, resize
from mrrecon.scan import Slice

# Sensitivities are smooth: a wider region adds time and noise, and little else.
WIDEST = 32
# The narrowest region that still leaves a kernel room to slide.
NARROWEST = 6
# From this width on, area matters more than the narrower side.
AMPLE = 12


def calibration_shape(mask: Mask) -> Shape:
    """The best fully sampled rectangle about the origin, or (0, 0) if the origin is not sampled."""
    best, best_score = (0, 0), (0, 0)
    rows, cols = mask.shape
    width = min(cols, WIDEST)
    for height in range(1, min(rows, WIDEST) + 1):
        full = np.all(mask[centre_window(rows, height)], axis=0)
        while width and not np.all(full[centre_window(cols, width)]):
            width -= 1
        score = (min(height, width, AMPLE), height * width)
        if score > best_score:
            best, best_score = (height, width), score
    return best


def central_samples(kspace: Complex, mask: Mask) -> Complex:
    """(coils, samples) of whatever was acquired near the origin, or of everything if nothing was."""
    window = (min(mask.shape[0], WIDEST), min(mask.shape[1], WIDEST))
    near = resize(mask, window)
    return resize(kspace, window)[:, near] if near.any() else kspace[:, mask]


def calibration_region(candidates: Iterable[Slice]) -> Complex | None:
    """The centre (coils, height, width) of the first candidate that has a good one, or else the widest."""
    best, best_width = None, 0
    for candidate in candidates:
        shape = calibration_shape(candidate.mask)
        region = resize(candidate.kspace, shape)
        if (
            (min(shape) >= NARROWEST or shape == candidate.mask.shape)
            and min(shape) > best_width
            and region.any()
        ):
            best, best_width = region, min(shape)
        if best_width >= AMPLE:
            break
    return best
