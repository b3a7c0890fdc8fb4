"""Lay a fine grid over stacks of thick slices, by their affines, for super-resolution.

The faces of a stack along an axis are the n + 1 boundaries of its n voxels, in ascending order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.orientations import apply_orientation, io_orientation
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.errors import ConfigError, InputError, counted
from mrrecon.operators.stacks import Faces
from mrrecon.readers.images import Affine, StoredImage

# In voxels. Headers round positions and directions, so less than this is no shift and no tilt.
SLACK = 0.05


@dataclass(frozen=True)
class AlignedStack:
    """A stack whose axes are swapped and flipped to run as those of the first stack do."""

    image: StoredImage
    # Those swaps and flips, as a nibabel orientation array (3, 2).
    orientation: NDArray[np.float64]
    # For each axis, in the first stack's voxels, counted from its corner.
    faces: list[Faces]

    def read(self, volume: int) -> Real:
        """Read one volume of the stack, on the axes of the first stack."""
        return apply_orientation(self.image.read(volume), self.orientation)


@dataclass(frozen=True)
class FineGrid:
    """The voxels of the super-resolved image, and where those of the stacks lie among them."""

    shape: tuple[int, ...]
    # The affine from its voxel indices to those of the first stack.
    to_first: Affine
    # For each stack and axis, in fine voxels.
    faces: list[list[Faces]]


def align(image: StoredImage, first: StoredImage) -> AlignedStack:
    """Find where the voxels of a stack lie on the axes of the first stack.

    Raises an `InputError` if its position is unknown, or it is tilted, lies apart or has other volumes.
    """
    if image is not first and not (image.oriented and first.oriented):
        raise InputError(
            f"{first.path if image.oriented else image.path} does not say where it lies, so the shifts "
            "between the stacks are unknown.\nGive each stack a qform or an sform."
        )
    if image.volumes != first.volumes:
        raise InputError(
            f"{image.path} has {counted(image.volumes, 'volume')}, and {first.path} has {first.volumes}.\n"
            "Give stacks with the same number, as each volume is made from one of each."
        )
    to_first = np.linalg.solve(first.affine, image.affine)
    orientation = io_orientation(to_first)
    faces: list[Faces] = []
    for axis, stored_axis in enumerate(np.argsort(orientation[:, 0])):
        if np.delete(np.abs(to_first[axis, :3]) * image.shape, stored_axis).sum() > SLACK:
            raise InputError(
                f"{image.path} is tilted against {first.path}.\n"
                "Give stacks that are parallel or at right angles, and shifted by any amount."
            )
        boundaries = np.arange(image.shape[stored_axis] + 1) - 0.5
        along = to_first[axis, 3] + 0.5 + to_first[axis, stored_axis] * boundaries
        faces.append(np.sort(along))
        if along.max() <= SLACK or along.min() >= first.shape[axis] - SLACK:
            raise InputError(f"{image.path} and {first.path} do not overlap. Give stacks of the same region.")
    return AlignedStack(image, orientation, faces)


def choose_factors(stacks: Sequence[AlignedStack], given: Sequence[int]) -> list[int]:
    """Choose into how many fine voxels a voxel of the first stack is divided, along each of the three axes.

    `given` is --upsample. One number divides the thickest axis, or both axes of a 2D image, and two or three
    give each axis its own. With none, the factors are what the shifts between the stacks support.
    """
    first = stacks[0].image
    long_axes = [axis for axis, size in enumerate(first.shape) if size > 1]
    if len(given) == 1:
        thickest = max(
            long_axes, key=lambda axis: (round(first.spacing[axis] / first.spacing.max(), 2), axis)
        )
        refined = long_axes if len(long_axes) == 2 else [thickest]
        return [given[0] if axis in refined else 1 for axis in range(3)]
    if given:
        return [*given, 1][:3]
    factors = [_supported_factor([stack.faces[axis] for stack in stacks]) for axis in range(3)]
    if max(factors) == 1:
        raise ConfigError(
            f"by their affines, all stacks have the voxels of {first.path}, and so no finer detail.\n"
            "Put each stack's shift in its affine. To restore separate images, run the command for each."
        )
    return factors


def fine_grid(stacks: Sequence[AlignedStack], factors: Sequence[int]) -> FineGrid:
    """Make the grid that divides the first stack's voxels by `factors`, and extends as far as any stack."""
    to_first, shape = np.eye(4), []
    faces: list[list[Faces]] = [[] for _ in stacks]
    for axis, factor in enumerate(factors):
        scaled = [_snap(stack.faces[axis] * factor) for stack in stacks]
        start = int(np.floor(min(along[0] for along in scaled)))
        shape.append(int(np.ceil(max(along[-1] for along in scaled))) - start)
        to_first[axis, axis], to_first[axis, 3] = 1 / factor, (start + 0.5) / factor - 0.5
        for stack_faces, along in zip(faces, scaled, strict=True):
            stack_faces.append(along - start)
    return FineGrid(tuple(shape), to_first, faces)


def _supported_factor(faces: Sequence[Faces]) -> int:
    """Find how finely one axis can be divided, given each stack's faces along it in the first stack's voxels.

    The finest width that the data support is that of the thinnest voxels, divided by the number of different
    shifts that they come in. Returns how many such widths make one voxel of the first stack.
    """
    widths = np.array([along[1] - along[0] for along in faces])
    thinnest = [
        along for along, width in zip(faces, widths, strict=True) if width < (1 + SLACK) * widths.min()
    ]
    shifts = np.sort([along[0] / widths.min() % 1 for along in thinnest])
    distinct = np.count_nonzero(np.diff(shifts, append=shifts[0] + 1) > SLACK)
    return max(round(distinct / widths.min()), 1)


def _snap(faces: Faces) -> Faces:
    """Round faces to whole fine voxels if only the rounding of a header keeps them from lying there."""
    return (
        np.rint(faces) if np.abs(faces - np.rint(faces)).max() < SLACK and np.diff(faces)[0] > 0.5 else faces
    )
