"""Find the calibration region: the fully sampled centre of k-space, from which coil maps are estimated."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from mrrecon.arrays import Complex, Mask, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.fourier import centre_window, resize
from mrrecon.scan import AMPLE_CENTRE, NARROWEST_CENTRE, Scan, Slice

# Widths of a calibration region, in cells of k-space. Sensitivities are smooth, so a region wider than this
# adds time and noise, and little else.
WIDEST_REGION = 32


def calibration_shape(mask: Mask, widest: int = WIDEST_REGION) -> Shape:
    """Find the (height, width) of the best fully sampled rectangle about the origin of a mask (rows, cols).

    The best has the widest narrower side, up to `AMPLE_CENTRE`, and then the largest area. Neither side
    exceeds `widest`. Returns (0, 0) if the origin is not sampled.
    """
    best, best_score = (0, 0), (0, 0)
    rows, cols = mask.shape
    width = min(cols, widest)
    if resize(mask, (min(rows, widest), width)).all():
        return min(rows, widest), width
    for height in range(1, min(rows, widest) + 1):
        full = np.all(mask[centre_window(rows, height)], axis=0)
        while width and not np.all(full[centre_window(cols, width)]):
            width -= 1
        score = (min(height, width, AMPLE_CENTRE), height * width)
        if score > best_score:
            best, best_score = (height, width), score
    return best


def central_samples(data: Slice) -> Complex:
    """Collect the acquired samples in a central square of `WIDEST_REGION` cells, as (coils, samples).

    They hold most of the signal, and so show how the coils correlate. If there are none, all are returned.
    """
    kspace, mask = data.kspace, data.mask
    if data.trajectory is None:
        window = (min(mask.shape[0], WIDEST_REGION), min(mask.shape[1], WIDEST_REGION))
        kspace, near = resize(kspace, window), resize(mask, window)
    else:
        near = mask & (
            np.abs(data.trajectory.points * data.trajectory.grid).max(axis=-1) <= WIDEST_REGION / 2
        )
    return kspace[:, near] if near.any() else data.kspace[:, mask]


def calibration_region(candidates: Iterable[Slice]) -> Slice | None:
    """Cut out the fully sampled centre of the first candidate that is `AMPLE_CENTRE` wide, or the widest.

    Candidates after an ample one are not read, so costly ones should come last. The result keeps its
    candidate's findings. Returns None if no centre has signal and is at least `NARROWEST_CENTRE` wide.
    """
    best, best_width = None, 0
    for candidate in candidates:
        shape = calibration_shape(candidate.mask)
        region = resize(candidate.kspace, shape)
        wide_enough = all(np.greater_equal(shape, np.minimum(candidate.mask.shape, NARROWEST_CENTRE)))
        if wide_enough and min(shape) > best_width and region.any():
            best = replace(candidate, kspace=region, mask=resize(candidate.mask, shape), maps=None)
            best_width = min(shape)
        if best_width >= AMPLE_CENTRE:
            break
    return best


def no_calibration_error(data: Slice, name: str) -> InputError:
    """Make the error for a slice that needs coil maps and has no calibration region. `name` names it."""
    problem = "has no signal" if data.trajectory else f"is {shape_text(calibration_shape(data.mask))}"
    needed = "" if data.trajectory else f", and coil maps need {NARROWEST_CENTRE}×{NARROWEST_CENTRE}"
    return InputError(
        f"{name} has no calibration region: its fully sampled centre {problem}{needed}.\n"
        "Give the maps with --maps, or see the aliased image with -c zero-filled."
    )


def require_calibration(scan: Scan, volume: int, index: int) -> None:
    """Raise InputError if a Cartesian slice needs coil maps, and has nothing to estimate them from."""
    data = scan.read(volume, index)
    needs_region = scan.cartesian and scan.coils > 1 and data.maps is None
    if needs_region and calibration_region(chain([data], scan.references(volume, index))) is None:
        raise no_calibration_error(data, scan.name_of(volume, index))
