"""Compare the lines that the images of a stack have acquired.

This finds the images that were cut short, such as the last phase of a cine with uneven heartbeats, and the
images whose fully sampled centre can lend coil maps to the others.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.errors import numbered
from mrrecon.readers.readouts.noncartesian import ShotGathering
from mrrecon.readers.readouts.placement import Placement
from mrrecon.readers.readouts.sorting import Volume
from mrrecon.readers.readouts.table import Flag, Readouts

# The distinct places of some readouts, each as line + i·partition, which NumPy's set functions can compare.
Places = NDArray[np.complex128]

# ESPIRiT needs this many lines about the centre, and gains little from more than the second number.
NARROWEST_CENTRE, AMPLE_CENTRE = 6, 12
# An image is cut short if it has less than this share of the usual number of lines: the first if they
# are among the lines of a usual image, and the second whichever they are.
SHORT_OF_SAME_LINES, SHORT_OF_ANY_LINES = 0.95, 0.5
# It is also cut short if it lacks this share of the fullest image's lines in one piece.
WIDE_HOLE = 0.25


def centre_width(offsets: Indices, partitions: int) -> int:
    """Measure the fully sampled centre, up to `AMPLE_CENTRE` lines. It is 0 if too narrow for coil maps.

    `offsets` (readouts, 2) has the line and partition from the centre. A 2D scan has one partition.
    """
    near = np.unique(offsets[np.abs(offsets).max(axis=1) <= AMPLE_CENTRE // 2], axis=0)
    for width in range(AMPLE_CENTRE, NARROWEST_CENTRE - 1, -1):
        inside = ((-(width // 2) <= near) & (near < width - width // 2)).all(axis=1)
        if np.count_nonzero(inside) == width * min(width, partitions):
            return width
    return 0


def find_incomplete(
    readouts: Readouts,
    layout: Placement | ShotGathering,
    images: list[dict[Volume, Indices]],
    volumes: list[Volume],
) -> dict[tuple[int, int], float]:
    """Find the (volume, slice) of each image that was cut short, and the share of lines that it has."""
    numbers = {volume: number for number, volume in enumerate(volumes)}
    rows = {
        (numbers[volume], index): own for index, image in enumerate(images) for volume, own in image.items()
    }
    if not isinstance(layout, Placement):
        return _images_short_of_shots({image: len(own) for image, own in rows.items()})
    # Only some images may have calibration lines, and the others are complete without them.
    is_extra = readouts.flagged(Flag.CALIBRATION) & ~readouts.flagged(Flag.CALIBRATION_AND_IMAGING)
    rows = {image: own if is_extra[own].all() else own[~is_extra[own]] for image, own in rows.items()}
    return incomplete_images({image: layout.offsets(own) for image, own in rows.items()})


def incomplete_warning(shares: dict[tuple[int, int], float], volumes: int, slices: int) -> str:
    """Word the warning about the images that were cut short, in a stack of this many volumes and slices."""
    axes = (("slice", 1, slices), ("volume", 0, volumes))
    names = [numbered(noun, (image[axis] for image in shares)) for noun, axis, size in axes if size > 1]
    return (
        f"The data of {' in '.join(names)} are incomplete, with as few as {min(shares.values()):.0%} of the "
        "usual readouts, as when heartbeats are uneven or a scan is stopped. Those images may be wrong, so "
        "leave them out of any analysis."
    )


def incomplete_images(offsets: Mapping[tuple[int, int], Indices]) -> dict[tuple[int, int], float]:
    """Find the images that were cut short, and the share of the usual lines that each has.

    `offsets` has the (readouts, 2) line and partition from the centre, for each (volume, slice). An image
    that is only undersampled more than the first one, which may hold the calibration lines, is complete.
    """
    places = {image: np.unique(own[:, 0] + 1j * own[:, 1]) for image, own in offsets.items()}
    counts = sorted(map(len, places.values()))
    if not counts or counts[0] == counts[-1]:
        return {}
    usual, fullest = counts[(len(counts) - 1) // 2], max(places.values(), key=len)
    # A fully sampled image holds the lines of every other, so only those of the usual size are models.
    patterns = list(
        {own.tobytes(): own for own in places.values() if usual <= len(own) <= 1.1 * usual}.values()
    )
    found = {}
    for image, own in places.items():
        if _is_short(own, usual, patterns):
            found[image] = len(own) / usual
        elif len(own) < len(fullest) and any(
            _has_hole(part(own), part(fullest)) for part in (np.real, np.imag)
        ):
            found[image] = len(own) / len(fullest)
    return found


def _is_short(own: Places, usual: int, patterns: Sequence[Places]) -> bool:
    """Tell whether an image has too few of the lines that most images have."""
    if len(own) >= usual:
        return False
    if len(own) < SHORT_OF_ANY_LINES * usual:
        return True
    for pattern in patterns:
        if np.isin(own, pattern).all():
            missing = np.setdiff1d(pattern, own, assume_unique=True)
            # One line fewer at the edge is usual where interleaved frames do not divide the matrix.
            return bool(np.abs(missing).min() <= 2 or len(own) < min(SHORT_OF_SAME_LINES * usual, usual - 1))
    return False


def _has_hole(own: NDArray[np.float64], fullest: NDArray[np.float64]) -> bool:
    """Tell whether an image lacks a wide band of the fullest one's lines, or a band at the centre."""
    own, fullest = np.unique(own), np.unique(fullest)
    edges = np.unique(np.r_[fullest[0] - 1, own, fullest[-1] + 1])
    steps = np.diff(edges)
    lacking = np.searchsorted(fullest, edges[1:]) - np.searchsorted(fullest, edges[:-1], side="right")
    is_central = (edges[:-1] < 2) & (edges[1:] > -2)
    # Regular undersampling skips as many lines at every step, which is no hole.
    is_hole = (steps > 2 * np.median(steps)) & (lacking >= NARROWEST_CENTRE)
    return bool((is_hole & (is_central | (lacking >= WIDE_HOLE * len(fullest)))).any())


def _images_short_of_shots(shots: Mapping[tuple[int, int], int]) -> dict[tuple[int, int], float]:
    """Find the non-Cartesian images with far fewer shots than most, and the share that each has."""
    usual = sorted(shots.values())[len(shots) // 2]
    return {image: count / usual for image, count in shots.items() if count < SHORT_OF_ANY_LINES * usual}
