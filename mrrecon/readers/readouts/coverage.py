"""Compare the lines that the images of a stack have acquired.

This finds the images that were cut short, such as the last phase of a cine with uneven heartbeats, and the
images whose fully sampled centre can lend coil maps to the others.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.errors import numbered
from mrrecon.readers.readouts.noncartesian import ShotLayout
from mrrecon.readers.readouts.placement import Placement
from mrrecon.readers.readouts.sorting import Volume
from mrrecon.readers.readouts.table import Flag, Readouts
from mrrecon.scan import AMPLE_CENTRE, NARROWEST_CENTRE

# The distinct phase encodes of an image, each as line + i·partition from the centre of k-space, so that
# NumPy's set functions can compare them.
Pattern = NDArray[np.complex128]
# The numbers (volume, slice) of an image within its stack.
ImageIndex = tuple[int, int]

# An image is cut short if it has less than this share of the usual number of lines: the first if they are
# among the lines of a usual image, and the second whichever they are.
SHORT_OF_SAME_LINES, SHORT_OF_ANY_LINES = 0.95, 0.5
# It is also cut short if it lacks this share of the fullest image's lines in one piece.
# tests/readers/readouts/test_coverage.py has the patterns that these three must, and must not, find.
WIDE_HOLE = 0.25


def centre_width(offsets: Indices, partitions: int) -> int:
    """Measure the fully sampled centre, up to `AMPLE_CENTRE` lines. It is 0 if too narrow for coil maps.

    `offsets` (readouts, 2) has the line and partition from the centre. In a slab the centre must be as many
    partitions deep as it is wide, or take in all the encoded `partitions`, of which a 2D scan has one.
    """
    near = np.unique(offsets[np.abs(offsets).max(axis=1) <= AMPLE_CENTRE // 2], axis=0)
    for width in range(AMPLE_CENTRE, NARROWEST_CENTRE - 1, -1):
        inside = ((-(width // 2) <= near) & (near < width - width // 2)).all(axis=1)
        if np.count_nonzero(inside) == width * min(width, partitions):
            return width
    return 0


def find_incomplete(
    readouts: Readouts,
    layout: Placement | ShotLayout,
    slices: list[dict[Volume, Indices]],
    volumes: list[Volume],
) -> dict[ImageIndex, float]:
    """Find the images of a stack that were cut short, and the share of the usual readouts that each has.

    `slices` has the rows of each volume for each slice, and `volumes` the order of the fourth axis.
    """
    numbers = {volume: number for number, volume in enumerate(volumes)}
    images = {
        (numbers[volume], index): rows
        for index, by_volume in enumerate(slices)
        for volume, rows in by_volume.items()
    }
    if not isinstance(layout, Placement):
        return _images_short_of_shots({image: len(rows) for image, rows in images.items()})
    # Only some images may have calibration lines, and the others are complete without them.
    is_extra = readouts.flagged(Flag.CALIBRATION_ONLY)
    images = {
        image: rows if is_extra[rows].all() else rows[~is_extra[rows]] for image, rows in images.items()
    }
    return incomplete_images({image: layout.offsets(rows) for image, rows in images.items()})


def incomplete_warning(shares: dict[ImageIndex, float], volumes: int, slices: int) -> str:
    """Word the warning about the images that were cut short, in a stack of this many volumes and slices."""
    axes = (("slice", 1, slices), ("volume", 0, volumes))
    names = [numbered(noun, (image[axis] for image in shares)) for noun, axis, size in axes if size > 1]
    return (
        f"The data of {' in '.join(names)} are incomplete, with as few as {min(shares.values()):.0%} of the "
        "usual readouts, as when heartbeats are uneven or a scan is stopped. Those images may be wrong, so "
        "leave them out of any analysis."
    )


def incomplete_images(offsets: Mapping[ImageIndex, Indices]) -> dict[ImageIndex, float]:
    """Find the Cartesian images that were cut short, and the share of the usual lines that each has.

    `offsets` has the (readouts, 2) line and partition from the centre, for each (volume, slice). The usual
    number of lines is the median over the images. An image that is only undersampled more than the first one,
    which may hold the calibration lines, is complete.
    """
    patterns = {image: np.unique(steps[:, 0] + 1j * steps[:, 1]) for image, steps in offsets.items()}
    counts = sorted(map(len, patterns.values()))
    if not counts or counts[0] == counts[-1]:
        return {}
    usual, fullest = counts[(len(counts) - 1) // 2], max(patterns.values(), key=len)
    # A fully sampled image holds the lines of every other, so only those of the usual size are models.
    of_usual_size = (pattern for pattern in patterns.values() if usual <= len(pattern) <= 1.1 * usual)
    models = list({pattern.tobytes(): pattern for pattern in of_usual_size}.values())
    shares = {}
    for image, pattern in patterns.items():
        if _is_short(pattern, usual, models):
            shares[image] = len(pattern) / usual
        elif len(pattern) < len(fullest) and (
            _has_hole(pattern.real, fullest.real) or _has_hole(pattern.imag, fullest.imag)
        ):
            shares[image] = len(pattern) / len(fullest)
    return shares


def _is_short(pattern: Pattern, usual: int, models: Sequence[Pattern]) -> bool:
    """Tell whether an image has too few lines, against the `usual` number and the patterns of usual images.

    It has if it is far short of that number. It also has if it is part of one of the `models`, and lacks
    either a line within two of the centre or more than a few lines.
    """
    if len(pattern) >= usual:
        return False
    if len(pattern) < SHORT_OF_ANY_LINES * usual:
        return True
    for model in models:
        if np.isin(pattern, model).all():
            missing = np.setdiff1d(model, pattern, assume_unique=True)
            # One line fewer at the edge is usual where interleaved frames do not divide the matrix.
            fewest = min(SHORT_OF_SAME_LINES * usual, usual - 1)
            return bool(np.abs(missing).min() <= 2 or len(pattern) < fewest)
    return False


def _has_hole(lines: NDArray[np.float64], fullest: NDArray[np.float64]) -> bool:
    """Tell whether an image lacks a wide band of the fullest image's lines, or a band at the centre.

    Both arrays have the acquired lines, or both the partitions, counted from the centre of k-space.
    """
    lines, fullest = np.unique(lines), np.unique(fullest)
    # Each gap lies between two of these, so that the ends of k-space count as gaps too.
    edges = np.unique(np.r_[fullest[0] - 1, lines, fullest[-1] + 1])
    steps = np.diff(edges)
    lacking = np.searchsorted(fullest, edges[1:]) - np.searchsorted(fullest, edges[:-1], side="right")
    is_central = (edges[:-1] < 2) & (edges[1:] > -2)
    # Regular undersampling skips as many lines at every step, which is no hole.
    is_hole = (steps > 2 * np.median(steps)) & (lacking >= NARROWEST_CENTRE)
    return bool((is_hole & (is_central | (lacking >= WIDE_HOLE * len(fullest)))).any())


def _images_short_of_shots(shots: Mapping[ImageIndex, int]) -> dict[ImageIndex, float]:
    """Find the non-Cartesian images with far fewer shots than most, and the share that each has."""
    usual = sorted(shots.values())[len(shots) // 2]
    return {image: count / usual for image, count in shots.items() if count < SHORT_OF_ANY_LINES * usual}
