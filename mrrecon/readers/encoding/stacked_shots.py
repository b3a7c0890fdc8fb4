"""Turn a stack of stars or spirals into slices, by a transform along its Cartesian axis."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.errors import InputError
from mrrecon.fourier import resize, to_image
from mrrecon.readers.containers.named_axes import require_finite
from mrrecon.storage.scratch import Allocator, scratch_array

# Shots are the same if their points agree to this share of the trajectory's extent.
SAME_SHOT = 1e-3
REMEDY = "Only 2D trajectories, and full stacks of one such trajectory, are supported."


@dataclass(frozen=True)
class Partitions:
    # (partitions, shots): the number of each shot, such that a column shares its points in the plane.
    shots: Indices
    # Of each partition, from the centre of k-space.
    steps: Indices

    @property
    def depth(self) -> int:
        """The smallest centred axis that holds them."""
        return int(max(-2 * self.steps.min(), 2 * self.steps.max() + 1))


def steps_of(heights: Real, name: str) -> Indices:
    """The partition of each shot, from its third coordinate (shots, samples) in any unit."""
    if np.ptp(heights, axis=1).max() > SAME_SHOT * np.abs(heights).max():
        raise InputError(f"{name} is a 3D trajectory: kz changes along a shot.\n{REMEDY}")
    gaps = np.diff(np.sort(heights[:, 0]))
    gaps = gaps[gaps > SAME_SHOT * np.abs(heights).max()]
    if not len(gaps):
        return np.zeros(len(heights), np.intp)
    steps = (heights[:, 0] - heights.min()) / np.median(gaps)
    if np.abs(steps - np.rint(steps)).max() > 0.1:
        raise InputError(f"the partitions of {name} are not evenly spaced along kz.\n{REMEDY}")
    return np.rint(steps).astype(np.intp) + int(np.floor(heights.min() / np.median(gaps) + 0.25))


def find_partitions(steps: Indices, outlines: Real, name: str) -> Partitions:
    """`outlines` (shots, values) has a few points of each shot, enough to tell it from the others."""
    levels, counts = np.unique(steps, return_counts=True)
    if np.ptp(levels) >= len(levels) or np.ptp(counts):
        raise InputError(
            f"{name} is undersampled along kz: its {len(levels)} partitions span {np.ptp(levels) + 1}, "
            f"with {counts.min()} to {counts.max()} shots each.\n{REMEDY}"
        )
    shots = np.argsort(steps, kind="stable").reshape(len(levels), -1)
    # Any one number that differs from shot to shot lines them up.
    ranks = np.argsort(
        (outlines @ np.sqrt(np.arange(2, 2 + outlines.shape[1])))[shots], axis=1, kind="stable"
    )
    shots = np.take_along_axis(shots, ranks[:, np.argsort(ranks[0])], axis=1)
    if np.abs(outlines[shots] - outlines[shots[0]]).max() > SAME_SHOT * np.abs(outlines).max():
        raise InputError(f"the shots of {name} turn from one partition to the next.\n{REMEDY}")
    return Partitions(shots, levels)


def outline(points: Real) -> Real:
    """(..., samples, 2) to (..., 6)."""
    return points[..., [0, points.shape[-2] // 3, -1], :2].reshape(*points.shape[:-2], 6)


def stage_slices(
    partitions: Iterable[tuple[int, Complex]],
    shape: tuple[int, ...],
    depths: tuple[int, int, int],
    name: str,
    allocate: Allocator = scratch_array,
) -> Complex:
    """(slices, *shape), from each partition's step and k-space.

    `depths` has the encoded partitions, those after padding, and the slices that are kept of them.
    """
    encoded, padded, kept = depths
    stack = allocate((max(padded, kept), *shape), np.complex64)
    for step, kspace in partitions:
        require_finite(kspace, name)
        if 0 <= step + padded // 2 < padded:
            stack[step + padded // 2] = kspace
    gain = np.float32(sqrt(padded / encoded))
    for coil, shot in np.ndindex(shape[0], shape[1]):
        stack[:kept, coil, shot] = (
            resize(to_image(stack[:padded, coil, shot].T, axes=(-1,)), (kept,)).T * gain
        )
    return stack[:kept]
