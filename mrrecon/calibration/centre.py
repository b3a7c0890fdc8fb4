"""Find the fully sampled centre of k-space."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from mrrecon.arrays import Complex, Mask, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.fourier import centre_window, resize
from mrrecon.scan import Scan, Slice

# Sensitivities are smooth: a wider region adds time and noise, and little else.
WIDEST = 32
# The narrowest region that still leaves a kernel room to slide.
NARROWEST = 6
# From this width on, area matters more than the narrower side.
AMPLE = 12


def calibration_shape(mask: Mask, widest: int = WIDEST) -> Shape:
    """The best fully sampled rectangle about the origin, or (0, 0) if the origin is not sampled."""
    best, best_score = (0, 0), (0, 0)
    rows, cols = mask.shape
    width = min(cols, widest)
    if resize(mask, (min(rows, widest), width)).all():
        return min(rows, widest), width
    for height in range(1, min(rows, widest) + 1):
        full = np.all(mask[centre_window(rows, height)], axis=0)
        while width and not np.all(full[centre_window(cols, width)]):
            width -= 1
        score = (min(height, width, AMPLE), height * width)
        if score > best_score:
            best, best_score = (height, width), score
    return best


def central_samples(data: Slice) -> Complex:
    """(coils, samples) of whatever was acquired near the origin, or of everything if nothing was."""
    kspace, mask = data.kspace, data.mask
    if data.trajectory is None:
        window = (min(mask.shape[0], WIDEST), min(mask.shape[1], WIDEST))
        kspace, near = resize(kspace, window), resize(mask, window)
    else:
        near = mask & (np.abs(data.trajectory.points * data.trajectory.grid).max(axis=-1) <= WIDEST / 2)
    return kspace[:, near] if near.any() else data.kspace[:, mask]


def calibration_region(candidates: Iterable[Slice]) -> Slice | None:
    """Cut out the fully sampled centre of the first candidate that has a good one, or else the widest."""
    best, best_width = None, 0
    for candidate in candidates:
        shape = calibration_shape(candidate.mask)
        region = resize(candidate.kspace, shape)
        wide_enough = all(np.greater_equal(shape, np.minimum(candidate.mask.shape, NARROWEST)))
        if wide_enough and min(shape) > best_width and region.any():
            best = replace(candidate, kspace=region, mask=resize(candidate.mask, shape), maps=None)
            best_width = min(shape)
        if best_width >= AMPLE:
            break
    return best


def no_calibration(data: Slice, name: str) -> InputError:
    found = "has no signal" if data.trajectory else f"is {shape_text(calibration_shape(data.mask))}"
    needed = "" if data.trajectory else f", and coil maps need {NARROWEST}×{NARROWEST}"
    return InputError(
        f"{name} has no calibration region: its fully sampled centre {found}{needed}.\n"
        "Give the maps with --maps, or see the aliased image with -c zero-filled."
    )


def require_calibration(scan: Scan, volume: int, index: int) -> None:
    """Raise if the slice needs maps, and has nothing to estimate them from."""
    stored = scan.read(volume, index)
    needs_region = scan.cartesian and scan.coils > 1 and stored.maps is None
    if needs_region and calibration_region(chain([stored], scan.references(volume, index))) is None:
        raise no_calibration(stored, scan.name_of(volume, index))
