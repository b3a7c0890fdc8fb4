"""Sort slices into stacks: parallel, evenly spaced slices on one normal, which can share an affine."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrrecon.readers.readouts.grid import Grid
from mrrecon.readers.readouts.protocol import LONGEST_MM
from mrrecon.readers.readouts.table import ReadoutTable
from mrrecon.scan import Geometry

# Positions, and the components of unit vectors, count as equal within these. Both are far above the rounding
# of single precision, and well below what a viewer would show.
SAME_PLACE_MM = 0.05
SAME_DIRECTION = 1e-3
# The table of readouts has x to the left and y to the back. NIfTI has x to the right and y to the front.
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Plane:
    """The place of one slice or slab, in the patient's frame LPS."""

    # The slice counter of its readouts.
    counter: int
    # (3,): its centre, in millimetres.
    position: NDArray[np.float64]
    # (3, 3): the read, phase and slice directions, as columns.
    axes: NDArray[np.float64]

    @property
    def depth(self) -> float:
        """The plane's signed distance from the isocentre along its own normal, in millimetres."""
        return float(self.position @ self.axes[:, 2])

    @property
    def is_known(self) -> bool:
        """Whether the position is finite and the directions are orthonormal, as unfilled ones are not."""
        finite = np.abs(self.position).max() < LONGEST_MM and np.isfinite(self.axes).all()
        return bool(finite and np.allclose(self.axes.T @ self.axes, np.eye(3), atol=0.01))


@dataclass(frozen=True)
class Stack:
    """The slices, or the one slab, of one output image."""

    # The slice counters, in the order of the image's third axis.
    counters: tuple[int, ...]
    geometry: Geometry


def slice_planes(table: ReadoutTable, rows: Mapping[int, int], to_mm: float) -> list[Plane]:
    """Give the plane of each slice, in the order of their counters.

    `rows` has one row of the table for each slice counter, and `to_mm` brings its position to millimetres.
    """
    directions = (table.read_direction, table.phase_direction, table.slice_direction)
    return [
        Plane(
            counter,
            table.position[row].astype(float) * to_mm,
            np.column_stack([direction[row] for direction in directions]).astype(float),
        )
        for counter, row in sorted(rows.items())
    ]


def find_stacks(planes: list[Plane], grid: Grid, cartesian: bool) -> list[Stack]:
    """Sort slices into stacks, in the order of their lowest counters. Each slab is a stack of its own.

    Without usable geometry, 2D slices form one stack in the order given, whose affine has only voxel sizes.
    """
    # Several slices in the very same place have a geometry that nobody filled in.
    unfilled = len(planes) > 1 and len({(*plane.position, *plane.axes.flat) for plane in planes}) == 1
    oriented = not unfilled and grid.has_size and all(plane.is_known for plane in planes)
    if grid.is_slab:
        runs = [[plane] for plane in planes]
    elif oriented:
        runs = [run for group in _coaxial_groups(planes) for run in _evenly_spaced_runs(group)]
    else:
        runs = [planes]
    runs.sort(key=lambda run: min(plane.counter for plane in run))
    # A Cartesian slab is solved in planes across its readout.
    is_3d = cartesian and grid.is_slab
    padded, image = (shape[1:] if is_3d else shape[:2] for shape in (grid.padded_shape, grid.image_shape))

    def geometry(run: list[Plane]) -> Geometry:
        affine = _affine(run, grid) if oriented else np.diag([*grid.voxel_mm, 1])
        return Geometry(padded, image, affine, oriented, grid.has_size, is_3d)

    return [Stack(tuple(plane.counter for plane in run), geometry(run)) for run in runs]


def _coaxial_groups(planes: list[Plane]) -> list[list[Plane]]:
    """Group the planes that have the same three directions, and whose centres lie on one normal."""
    groups: list[list[Plane]] = []
    for plane in planes:
        for group in groups:
            sideways = (plane.position - group[0].position) @ plane.axes[:, :2]
            turn = plane.axes - group[0].axes
            if np.abs(turn).max() < SAME_DIRECTION and np.abs(sideways).max() < SAME_PLACE_MM:
                group.append(plane)
                break
        else:
            groups.append([plane])
    return groups


def _evenly_spaced_runs(planes: list[Plane]) -> Iterator[list[Plane]]:
    """Sort parallel planes along their normal, and cut wherever the spacing changes or two coincide."""
    run: list[Plane] = []
    for plane in sorted(planes, key=lambda plane: plane.depth):
        if run:
            step = plane.depth - run[-1].depth
            if step < SAME_PLACE_MM or (run[1:] and abs(step - run[1].depth + run[0].depth) > SAME_PLACE_MM):
                yield run
                run = []
        run.append(plane)
    yield run


def _affine(run: list[Plane], grid: Grid) -> NDArray[np.float64]:
    """Make the 4×4 affine from the voxels (read, phase, slice) of a sorted stack to RAS millimetres.

    In LPS, voxel v lies at position + M·(v − N // 2). The columns of M are the three directions times the
    voxel size, and the position is that of the first plane. N is the image matrix, whose third size is 1 for
    2D slices. N // 2 is where a centred FFT puts the origin.
    """
    first = run[0]
    affine = np.eye(4)
    affine[:3, :3] = first.axes * grid.voxel_mm
    if len(run) > 1:
        # The thickness leaves out the gap between slices, so the step is taken from their positions.
        affine[:3, 2] = first.axes[:, 2] * (run[-1].depth - first.depth) / (len(run) - 1)
    affine[:3, 3] = first.position - affine[:3, :3] @ (np.array(grid.image_shape) // 2)
    return LPS_TO_RAS @ affine
