"""Sort slices into stacks that share an affine."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.readers.raw.ismrmrd.header import LARGEST_FIELD
from mrrecon.readers.readouts.grid import Grid
from mrrecon.scan import Geometry

Vector = NDArray[np.float64]

SAME_PLACE_MM = 0.05
SAME_DIRECTION = 1e-3
LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Plane:
    """A slice in LPS: its centre, and the read, phase and slice directions as columns."""

    counter: int
    position: Vector
    axes: Vector

    @property
    def depth(self) -> float:
        return float(self.position @ self.axes[:, 2])

    @property
    def is_known(self) -> bool:
        finite = np.abs(self.position).max() < LARGEST_FIELD and np.isfinite(self.axes).all()
        return bool(finite and np.allclose(self.axes.T @ self.axes, np.eye(3), atol=0.01))


@dataclass(frozen=True)
class Stack:
    counters: tuple[int, ...]
    geometry: Geometry


def find_stacks(heads: Mapping[int, Any], grid: Grid, cartesian: bool, to_mm: float) -> list[Stack]:
    """Sort slices into stacks. Each slab is a stack of its own.

    `heads` has one readout header for each slice counter, and `to_mm` brings its position to millimetres.
    """
    planes = [
        Plane(
            counter,
            head["position"].astype(float) * to_mm,
            np.column_stack([head["read_dir"], head["phase_dir"], head["slice_dir"]]).astype(float),
        )
        for counter, head in sorted(heads.items())
    ]
    unfilled = len(planes) > 1 and len({(*plane.position, *plane.axes.flat) for plane in planes}) == 1
    oriented = not unfilled and grid.has_size and all(plane.is_known for plane in planes)
    if grid.is_slab:
        runs = [[plane] for plane in planes]
    else:
        runs = [run for column in _columns(planes) for run in _even_runs(column)] if oriented else [planes]
    runs.sort(key=lambda run: min(plane.counter for plane in run))
    is_3d = cartesian and grid.is_slab
    in_plane = [shape[1:] if is_3d else shape[:2] for shape in (grid.padded_shape, grid.image_shape)]

    def geometry(run: list[Plane]) -> Geometry:
        affine = _affine(run, grid) if oriented else np.diag([*grid.voxel_mm, 1])
        return Geometry(in_plane[0], in_plane[1], affine, oriented, grid.has_size, is_3d)

    return [Stack(tuple(plane.counter for plane in run), geometry(run)) for run in runs]


def _columns(planes: list[Plane]) -> list[list[Plane]]:
    """Group the planes that are parallel and lie on one normal."""
    columns: list[list[Plane]] = []
    for plane in planes:
        for column in columns:
            sideways = (plane.position - column[0].position) @ plane.axes[:, :2]
            turn = plane.axes - column[0].axes
            if np.abs(turn).max() < SAME_DIRECTION and np.abs(sideways).max() < SAME_PLACE_MM:
                column.append(plane)
                break
        else:
            columns.append([plane])
    return columns


def _even_runs(column: list[Plane]) -> Iterator[list[Plane]]:
    """Sort along the normal, and cut wherever the spacing changes."""
    run: list[Plane] = []
    for plane in sorted(column, key=lambda plane: plane.depth):
        if run:
            step = plane.depth - run[-1].depth
            if step < SAME_PLACE_MM or (run[1:] and abs(step - run[1].depth + run[0].depth) > SAME_PLACE_MM):
                yield run
                run = []
        run.append(plane)
    yield run


def _affine(run: list[Plane], grid: Grid) -> Vector:
    first = run[0]
    affine = np.eye(4)
    affine[:3, :3] = first.axes * grid.voxel_mm
    if len(run) > 1:
        # The thickness leaves out the gap between slices.
        affine[:3, 2] = first.axes[:, 2] * (run[-1].depth - first.depth) / (len(run) - 1)
    affine[:3, 3] = first.position - affine[:3, :3] @ (np.array(grid.image_shape) // 2)
    return LPS_TO_RAS @ affine
