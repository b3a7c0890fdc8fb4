"""Split a stack of stars or spirals into 2D slices, by an inverse FFT along its Cartesian axis, kz.

A shot is one spoke or one spiral interleaf, and a partition is all the shots at one kz. The transform needs
every partition, each with the same shots.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.errors import InputError
from mrrecon.fourier import resize, to_image
from mrrecon.readers.containers.named_axes import require_finite
from mrrecon.storage.scratch import Allocator, scratch_array

# Coordinates count as equal if they agree to this share of the largest, which allows for their rounding.
TOLERANCE = 1e-3
REMEDY = "Only 2D trajectories, and full stacks of one such trajectory, are supported."


@dataclass(frozen=True)
class Partitions:
    """The shots of a stack, sorted by their kz."""

    # (partitions, shots): indices into the list of all shots. Those in one column have the same kx and ky.
    shots: Indices
    # (partitions,): the kz of each, in steps from the centre of k-space, in rising order.
    steps: Indices

    @property
    def depth(self) -> int:
        """The length of the shortest kz axis that holds every partition, with its centre at index n // 2."""
        return int(max(-2 * self.steps.min(), 2 * self.steps.max() + 1))


def partition_steps(heights: Real, name: str) -> Indices:
    """Find each shot's partition from its kz, as a whole number of steps from the centre of k-space.

    `heights` is kz as (shots, samples), in any unit. The step is the median gap between its distinct values.
    A shot along which kz changes is refused, as is one more than a tenth of a step from a partition.
    `name` is what messages call the trajectory. Returns (shots,), all zero if there is only one kz.
    """
    if np.ptp(heights, axis=1).max() > TOLERANCE * np.abs(heights).max():
        raise InputError(f"{name} is a 3D trajectory: kz changes along a shot.\n{REMEDY}")
    gaps = np.diff(np.sort(heights[:, 0]))
    gaps = gaps[gaps > TOLERANCE * np.abs(heights).max()]
    if not len(gaps):
        return np.zeros(len(heights), np.intp)
    steps = (heights[:, 0] - heights.min()) / np.median(gaps)
    if np.abs(steps - np.rint(steps)).max() > 0.1:
        raise InputError(f"the partitions of {name} are not evenly spaced along kz.\n{REMEDY}")
    # Half steps are rounded down, so that n partitions that lie symmetrically about kz = 0 have their centre
    # at index n // 2, as usual.
    return np.rint(steps).astype(np.intp) + int(np.floor(heights.min() / np.median(gaps) + 0.25))


def find_partitions(steps: Indices, outlines: Real, name: str) -> Partitions:
    """Sort the shots of a stack into partitions, and match each shot with the same one in the others.

    `steps` (shots,) has each shot's partition, counted from the centre of k-space, and `outlines` (shots, 6)
    has what `shot_outlines` gives for it. A stack that lacks partitions, or whose shots differ between them,
    is refused. `name` is what messages call the trajectory.
    """
    levels, counts = np.unique(steps, return_counts=True)
    if np.ptp(levels) >= len(levels) or np.ptp(counts):
        raise InputError(
            f"{name} is undersampled along kz: its {len(levels)} partitions span {np.ptp(levels) + 1}, "
            f"with {counts.min()} to {counts.max()} shots each.\n{REMEDY}"
        )
    shots = np.argsort(steps, kind="stable").reshape(len(levels), -1)
    # The partitions may hold their shots in different orders. Sorting each by a number that differs from shot
    # to shot matches them up, and a sum of the coordinates with irrational weights is such a number.
    ranks = np.argsort(
        (outlines @ np.sqrt(np.arange(2, 2 + outlines.shape[1])))[shots], axis=1, kind="stable"
    )
    shots = np.take_along_axis(shots, ranks[:, np.argsort(ranks[0])], axis=1)
    if np.abs(outlines[shots] - outlines[shots[0]]).max() > TOLERANCE * np.abs(outlines).max():
        raise InputError(f"the shots of {name} turn from one partition to the next.\n{REMEDY}")
    return Partitions(shots, levels)


def shot_outlines(points: Real) -> Real:
    """Pick kx and ky at the start, a third of the way and the end of each shot, to tell the shots apart.

    `points` is (..., samples, coordinates), and the result is (..., 6).
    """
    return points[..., [0, points.shape[-2] // 3, -1], :2].reshape(*points.shape[:-2], 6)


def transform_along_kz(
    partitions: Iterable[tuple[int, Complex]],
    shape: tuple[int, ...],
    depths: tuple[int, int, int],
    name: str,
    allocate: Allocator = scratch_array,
) -> Complex:
    """Transform a stack along kz, and return the 2D k-space of its slices as (slices, coils, shots, samples).

    `partitions` yields each partition's step from the centre of k-space, and its k-space, whose `shape` is
    (coils, shots, samples). `depths` has three lengths along z: the partitions that were encoded, those after
    zero-padding, and the slices that remain after slab oversampling is cropped. `name` is what messages call
    the k-space. The result lies in the space that `allocate` provides.
    """
    encoded, padded, kept = depths
    stack = allocate((max(padded, kept), *shape), np.complex64)
    for step, kspace in partitions:
        require_finite(kspace, name)
        if 0 <= step + padded // 2 < padded:
            stack[step + padded // 2] = kspace
    # An orthonormal transform of zero-padded data would dim the image by this factor.
    gain = np.float32(sqrt(padded / encoded))
    for coil, shot in np.ndindex(shape[0], shape[1]):
        stack[:kept, coil, shot] = (
            resize(to_image(stack[:padded, coil, shot].T, axes=(-1,)), (kept,)).T * gain
        )
    return stack[:kept]
