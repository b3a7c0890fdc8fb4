"""What the samples of an array tell about its axes."""

from collections.abc import Sequence
from enum import Enum, auto
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.fourier import centre_window, positions, radii, resize, to_image
from mrrecon.readers.containers.named_axes import StoredArray

Profile = NDArray[np.float64]

# Values that are read to judge an array by.
PROBED = 1 << 22
# K-space has this many times more energy at its origin than an eighth of the way out, or farther.
PEAK = 4
WINDOW, LEAST_WINDOW = 32, 10
# Coils show the same detail everywhere, each under its own shading.
COMPARED, SAME_DETAIL, SAME_SHADING = 6, 0.8, 0.95


class Course(Enum):
    """How the energy runs along an axis."""

    CENTRED = auto()
    # Peaked, but away from both the centre and the ends.
    OFF_CENTRE = auto()
    CORNER = auto()
    FLAT = auto()
    OTHER = auto()


def course_of(profile: Profile) -> Course:
    """NaN stands for what was not read."""
    size = len(profile)
    if size < 5 or not np.nanmax(profile) > 0:
        return Course.OTHER
    peak = int(np.nanargmax(profile))
    distance = np.abs((np.arange(size) - peak + size // 2) % size - size // 2)
    far = np.nanmax(profile[distance >= max(2, size // 8)], initial=0)
    if profile[peak] <= PEAK * far:
        return Course.FLAT if profile[peak] < 2 * np.nanmin(profile) else Course.OTHER
    if abs(peak - size // 2) <= max(1, size // 16):
        return Course.CENTRED
    if min(peak, size - peak) > max(1, size // 16):
        return Course.OFF_CENTRE
    # Compressed coils and spirals also start high, but do not rise again at their end.
    end = max(2, size // 8)
    if size < 8 or not np.nanmax(profile[-end:], initial=0) > far:
        return Course.OTHER
    # Partial Fourier may end just after its peak, but then it does not start high.
    return Course.CORNER if np.nanmax(profile[:end], initial=0) > far else Course.OFF_CENTRE


def energy_of(values: NDArray[Any]) -> Profile:
    """Up to a factor. Samples that are no numbers are reported when their slice is read."""
    with np.errstate(all="ignore"):
        magnitude = np.nan_to_num(np.abs(values).astype(float), posinf=0)
    return (magnitude / (magnitude.max() or 1)) ** 2


def courses(stored: StoredArray) -> list[Course]:
    """Of each axis. A large array is sampled at a few places along the axes that vary slowest."""
    shape = stored.shape
    places: list[list[int] | None] = [None] * len(shape)
    remaining = prod(shape)
    for axis in [axis for axis, size in enumerate(shape) if size > 1][:: -1 if stored.is_column_major else 1][
        :-2
    ]:
        if remaining > PROBED and shape[axis] > 3:
            size, step = shape[axis], max(2, shape[axis] // 8)
            places[axis] = [size // 2 - step, size // 2, min(size // 2 + step, size - 1)]
            remaining = remaining // size * 3
    energy = energy_of(_gathered(stored, places, ()))
    found = []
    for axis, size in enumerate(shape):
        profile = np.full(size, np.nan)
        profile[places[axis] or slice(None)] = (
            np.moveaxis(energy, axis, 0).reshape(energy.shape[axis], -1).sum(1)
        )
        found.append(course_of(profile))
    return found


def _gathered(stored: StoredArray, places: list[list[int] | None], box: tuple[slice, ...]) -> NDArray[Any]:
    if len(box) == len(places):
        return stored.read(box)
    parts = [slice(None)] if (own := places[len(box)]) is None else [slice(place, place + 1) for place in own]
    pieces = [_gathered(stored, places, (*box, part)) for part in parts]
    return pieces[0] if own is None else np.concatenate(pieces, axis=len(box))


def looks_like_coils(stored: StoredArray, axis: int, plane: tuple[int, int], found: Sequence[Course]) -> bool:
    """Whether the images along this axis differ by smooth factors. `plane` has the axes of k-space."""
    widths = {axis: COMPARED} | {
        one: stored.shape[one] if found[one] is Course.CORNER else WINDOW for one in plane
    }
    box = tuple(centre_window(size, min(size, widths.get(n, 1))) for n, size in enumerate(stored.shape))
    centre = stored.read(box)
    if not np.isfinite(centre).all():
        return False
    for one in plane:
        centre = np.roll(centre, stored.shape[one] // 2 * (found[one] is Course.CORNER), one)
    centre = np.moveaxis(centre, (axis, *plane), (0, 1, 2))
    centre = resize(centre.reshape(centre.shape[:3]), tuple(min(size, WINDOW) for size in centre.shape[1:3]))
    while min(centre.shape[1:]) >= LEAST_WINDOW and not centre.any(axis=0).all():
        gaps = np.asarray(~centre.any(axis=0))
        rows, cols = gaps.shape
        narrower = (rows - 1, cols) if gaps.all(axis=1).any() else (rows, cols - 1)
        whole_lines = gaps.all(axis=1).any() or gaps.all(axis=0).any()
        centre = resize(centre, narrower if whole_lines else (rows - 1, cols - 1))
    if min(centre.shape[1:]) < LEAST_WINDOW:
        return False
    taper = np.outer(*(np.cos(np.pi * positions(size)) for size in centre.shape[1:]))
    centre = centre.astype(complex)
    centre *= taper / np.abs(centre).max()
    return _shared_detail(centre) > SAME_DETAIL and _shared_shading(centre) < SAME_SHADING


def _shared_detail(centre: NDArray[Any]) -> float:
    """From 0 for unrelated images, to 1 for those whose detail is in proportion in each small block."""
    detail = to_image(resize(centre * radii(centre.shape[1:]), (WINDOW, WINDOW)))
    blocks = (
        detail.reshape(len(detail), 8, WINDOW // 8, 8, -1)
        .transpose(1, 3, 0, 2, 4)
        .reshape(64, len(detail), -1)
    )
    products = np.abs((blocks[:, 1:] * blocks[:, :-1].conj()).sum(axis=-1))
    norms = np.linalg.norm(blocks, axis=-1)
    return float(products.sum() / ((norms[:, 1:] * norms[:, :-1]).sum() or 1))


def _shared_shading(centre: NDArray[Any]) -> float:
    images = np.abs(to_image(resize(centre, (LEAST_WINDOW, LEAST_WINDOW)))).reshape(len(centre), -1)
    images /= np.linalg.norm(images, axis=1, keepdims=True).clip(min=1e-30)
    return float(np.median((images[1:] * images[:-1]).sum(axis=1)))
