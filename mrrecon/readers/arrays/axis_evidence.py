"""Measure what the samples of an array reveal about its axes.

Along an axis of k-space the energy has a sharp peak. Along the coils, the images show the same anatomy under
different smooth shadings. No benchmark sets the thresholds here; the cases that they must get right are in
tests/readers/arrays/test_axes.py.
"""

from collections.abc import Sequence
from enum import Enum, auto
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.fourier import centre_window, positions, radii, resize, to_image
from mrrecon.readers.containers.named_axes import StoredArray

# Energies |k|², usually summed over all axes but one.
Profile = NDArray[np.floating[Any]]

# An array with more values than this (32 MiB of complex64) is judged by a part of it, so that it opens
# quickly.
MOST_VALUES_READ = 1 << 22
# A peak has more than this many times the energy of every point an eighth of the axis away, or farther.
PEAK_RATIO = 4
# The width in samples of the centre of k-space that coils are recognised by, and the least that will do.
WINDOW, SMALLEST_WINDOW = 32, 10
# The number of images along an axis that are compared to tell whether they are coils.
COMPARED_IMAGES = 6
# Correlations, from 0 to 1, above which images count as having the same detail, and the same shading.
SAME_DETAIL, SAME_SHADING = 0.8, 0.95


class Peak(Enum):
    """Where the energy peaks along an axis."""

    # In the middle, as in centred k-space.
    CENTRED = auto()
    # Away from both the middle and the ends, as in partial Fourier that is stored without its missing lines.
    OFF_CENTRE = auto()
    # At the ends, wrapping around, as after an FFT with no shift.
    CORNER = auto()
    # Nowhere: the energy is even, as from spoke to spoke.
    FLAT = auto()
    # None of these, or the axis is too short to tell.
    UNCLEAR = auto()


def classify_peak(profile: Profile) -> Peak:
    """Tell where the energy along one axis peaks. In `profile`, NaN stands for a point that was not read.

    The maximum is a peak if it exceeds PEAK_RATIO times every value an eighth of the axis away or more,
    counted around the ends. It is in the middle, or at an end, if it lies within a sixteenth of the axis from
    there. A profile with no peak is flat if its maximum is less than twice its minimum.
    """
    size = len(profile)
    if size < 5 or not np.nanmax(profile) > 0:
        return Peak.UNCLEAR
    peak = int(np.nanargmax(profile))
    distance = np.abs((np.arange(size) - peak + size // 2) % size - size // 2)
    far = np.nanmax(profile[distance >= max(2, size // 8)], initial=0)
    if profile[peak] <= PEAK_RATIO * far:
        return Peak.FLAT if profile[peak] < 2 * np.nanmin(profile) else Peak.UNCLEAR
    if abs(peak - size // 2) <= max(1, size // 16):
        return Peak.CENTRED
    if min(peak, size - peak) > max(1, size // 16):
        return Peak.OFF_CENTRE
    # Compressed coils and spirals also start high, but do not rise again at their end.
    end = max(2, size // 8)
    if size < 8 or not np.nanmax(profile[-end:], initial=0) > far:
        return Peak.UNCLEAR
    # Partial Fourier may end just after its peak, but then it does not start high.
    return Peak.CORNER if np.nanmax(profile[:end], initial=0) > far else Peak.OFF_CENTRE


def relative_energy(values: NDArray[Any]) -> Profile:
    """Return |values|² over its maximum. Dividing comes first, so that no scale of the data can overflow.

    NaN and Inf count as zero here. They are reported when their slice is read.
    """
    with np.errstate(all="ignore"):
        magnitude = np.abs(values).astype(np.result_type(values.real, np.float32), copy=False)
        if not np.isfinite(peak := magnitude.max()):
            peak = np.nan_to_num(magnitude, copy=False, posinf=0).max()
        magnitude /= peak or 1
        return np.square(magnitude, out=magnitude)


def peaks_along_axes(stored: StoredArray) -> list[Peak]:
    """Tell for each axis of an array where the energy, summed over the other axes, peaks along it.

    Of a large array, only three places are read along the axes that vary slowest in the file: the middle, and
    an eighth of the axis to either side. That is enough to see a central peak. The two fastest are read
    whole.
    """
    shape = stored.shape
    places: list[list[int] | None] = [None] * len(shape)
    remaining = prod(shape)
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    slowest_first = long_axes[::-1] if stored.is_column_major else long_axes
    for axis in slowest_first[:-2]:
        if remaining > MOST_VALUES_READ and shape[axis] > 3:
            size, step = shape[axis], max(2, shape[axis] // 8)
            places[axis] = [size // 2 - step, size // 2, min(size // 2 + step, size - 1)]
            remaining = remaining // size * 3
    energy = relative_energy(_read_at(stored, places, ()))
    peaks = []
    for axis, size in enumerate(shape):
        profile = np.full(size, np.nan)
        profile[places[axis] or slice(None)] = energy.sum(axis=tuple(set(range(len(shape))) - {axis}))
        peaks.append(classify_peak(profile))
    return peaks


def _read_at(stored: StoredArray, places: list[list[int] | None], box: tuple[slice, ...]) -> NDArray[Any]:
    """Read an array at the indices that `places` lists for each axis, where None means the whole axis.

    It calls itself for one axis after another. `box` has the slices chosen so far, and is empty at first.
    """
    if len(box) == len(places):
        return stored.read(box)
    parts = (
        [slice(None)]
        if (indices := places[len(box)]) is None
        else [slice(place, place + 1) for place in indices]
    )
    pieces = [_read_at(stored, places, (*box, part)) for part in parts]
    return pieces[0] if indices is None else np.concatenate(pieces, axis=len(box))


def looks_like_coils(stored: StoredArray, axis: int, plane: tuple[int, int], peaks: Sequence[Peak]) -> bool:
    """Tell whether the images along `axis` differ by smooth factors, as those of different coils do.

    Coils share their detail but not their shading. Slices share neither, and repetitions share both. The test
    uses low-resolution images from the fully sampled centre of k-space, and is False if that is too small.
    `plane` has the two axes of k-space, and `peaks` says for every axis where its energy peaks.
    """
    widths = {axis: COMPARED_IMAGES} | {
        k_axis: stored.shape[k_axis] if peaks[k_axis] is Peak.CORNER else WINDOW for k_axis in plane
    }
    box = tuple(centre_window(size, min(size, widths.get(n, 1))) for n, size in enumerate(stored.shape))
    centre = stored.read(box)
    if not np.isfinite(centre).all():
        return False
    for k_axis in plane:
        centre = np.roll(centre, stored.shape[k_axis] // 2 * (peaks[k_axis] is Peak.CORNER), k_axis)
    centre = np.moveaxis(centre, (axis, *plane), (0, 1, 2))
    centre = resize(centre.reshape(centre.shape[:3]), tuple(min(size, WINDOW) for size in centre.shape[1:3]))
    # Missing samples would alias, so the window shrinks until it is fully sampled.
    while min(centre.shape[1:]) >= SMALLEST_WINDOW and not centre.any(axis=0).all():
        gaps = np.asarray(~centre.any(axis=0))
        rows, cols = gaps.shape
        narrower = (rows - 1, cols) if gaps.all(axis=1).any() else (rows, cols - 1)
        whole_lines = gaps.all(axis=1).any() or gaps.all(axis=0).any()
        centre = resize(centre, narrower if whole_lines else (rows - 1, cols - 1))
    if min(centre.shape[1:]) < SMALLEST_WINDOW:
        return False
    # The taper suppresses the ringing from the window's edge.
    taper = np.outer(*(np.cos(np.pi * positions(size)) for size in centre.shape[1:]))
    centre = centre.astype(complex)
    centre *= taper / np.abs(centre).max()
    return _shared_detail(centre) > SAME_DETAIL and _shared_shading(centre) < SAME_SHADING


def _shared_detail(centre: NDArray[Any]) -> float:
    """Measure how alike the fine detail of neighbouring images is, from 0 if unrelated to 1 if in proportion.

    `centre` is central k-space, (images, rows, cols). Weighting it by |k| leaves the edges in each image,
    which is then cut into a grid of 8×8 blocks, so small that a coil's sensitivity is about constant in each.
    The result is Σ|⟨a, b⟩| / Σ‖a‖·‖b‖, over all blocks a and the same block b in the next image.
    """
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
    """Measure how alike the coarse brightness of neighbouring images is, from 0 to 1.

    `centre` is central k-space, (images, rows, cols). The result is the median of ⟨a, b⟩ / (‖a‖·‖b‖), where a
    and b are the magnitudes of neighbouring images at a resolution of SMALLEST_WINDOW pixels.
    """
    images = np.abs(to_image(resize(centre, (SMALLEST_WINDOW, SMALLEST_WINDOW)))).reshape(len(centre), -1)
    images /= np.linalg.norm(images, axis=1, keepdims=True).clip(min=1e-30)
    return float(np.median((images[1:] * images[:-1]).sum(axis=1)))
