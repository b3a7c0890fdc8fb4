"""Read an array of shots, as 2D slices or as a stack of stars or spirals."""

from dataclasses import replace
from math import prod

import numpy as np

from mrrecon.arrays import Complex, Real
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axis_detection import mismatch
from mrrecon.readers.arrays.volumes import Volumes
from mrrecon.readers.containers.named_axes import BART, Arranged, StoredArray, arranged, require_finite
from mrrecon.readers.encoding.stacked_shots import (
    REMEDY,
    Partitions,
    find_partitions,
    outline,
    stage_slices,
    steps_of,
)
from mrrecon.readers.encoding.trajectories import Shots, find_units, fitting_matrix, holds_weights, points_of
from mrrecon.readers.hints import Hints
from mrrecon.readers.limits import LARGEST_MATRIX, require_at_most, require_plane, require_slice
from mrrecon.scan import Geometry, Provenance, Scan, Slice
from mrrecon.storage.scratch import Allocator, made_once

SHOTS = ("shots", "samples")


class ShotArray:
    def __init__(
        self, array: Arranged, trajectory: Arranged, density: StoredArray | None, allocate: Allocator
    ) -> None:
        self._allocate = allocate
        self._array, self._trajectory, self._volumes = array, trajectory, Volumes(array)
        self._name = str(trajectory.stored)
        if any(array.size(name) != trajectory.size(name) for name in SHOTS):
            raise mismatch(array.stored, trajectory)
        require_slice([array.size(name) for name in SHOTS], array.size("coils"), array.stored.path)
        self._frames = self._frame_axis()
        self._first = points_of(trajectory, 0)
        self._weighted = holds_weights(self._first) and trajectory.stored.format != BART
        self._density = None if density is None else _read_density(density, trajectory)
        self._partitions = self._find_partitions()
        self._staged = made_once(self._stage)

    def scan(self, hints: Hints, provenance: Provenance) -> Scan:
        array, partitions = self._array, self._partitions
        chosen = slice(None) if partitions is None else partitions.shots[0] % array.size("shots")
        first = self._first[chosen]
        extent = float(np.abs(first[..., :2]).max())
        # BART's unit is known, and its matrix follows from it.
        unit = hints.trajectory_units or (
            "grid" if self._trajectory.stored.format == BART and extent > 1 else None
        )
        units = find_units(extent, unit, [], self._name)
        grid = hints.matrix or units.grid or fitting_matrix(first[..., :2] * np.float32(0.5 / units.edge[0]))
        if hints.matrix and units.grid:
            units = find_units(extent, unit, [hints.matrix], self._name)
        require_plane(grid, array.size("coils"), array.stored.path)
        shots = Shots(first, units, grid, hints.trajectory_units is None, self._name)

        def read(volume: int, index: int) -> Slice:
            places = {"slices": index, **self._volumes.places(volume)}
            points = (
                points_of(self._trajectory, places[self._frames]) if self._frames in places else self._first
            )
            if partitions is None:
                kspace = self._volumes.read(volume, "coils", *SHOTS, slices=index)
                require_finite(kspace, scan.name_of(volume, index))
            else:
                kspace = np.array(self._staged(volume)[index])
            density = points[..., 2] if self._weighted else self._density
            acquired = np.broadcast_to(np.reshape(kspace.any(axis=(0, 2)), (-1, 1)), kspace.shape[1:])
            return shots.slice_of(
                kspace, acquired, points[chosen], None if density is None else density[chosen]
            )

        guesses = shots.guesses + ["The trajectory's third column holds density weights."][: self._weighted]
        if not hints.matrix:
            guesses.append(
                f"The image is {shape_text(grid)}, to suit the trajectory. --matrix overrides this."
            )
        scan = Scan(
            path=array.stored.path,
            provenance=replace(
                provenance, sampling=f"non-Cartesian {'2D' if partitions is None else 'stack'}"
            ),
            coils=array.size("coils"),
            shape=(first.shape[0], first.shape[1]),
            grid=grid,
            slices=array.size("slices") if partitions is None else partitions.depth,
            volumes=self._volumes.counters,
            geometry=Geometry(grid, grid, np.eye(4), oriented=False, sized=False),
            read=read,
            cartesian=False,
            slab_bytes=0 if partitions is None else 8 * prod(array.stored.shape),
            guesses=tuple(guesses),
            warnings=tuple(shots.warnings),
        )
        return scan

    def _frame_axis(self) -> str | None:
        """The axis of the k-space along which the trajectory changes."""
        frames = self._trajectory.size("frames")
        names = ("partitions", "slices", "repetitions", "echoes")
        axis = next((name for name in names if self._array.size(name) == frames > 1), None)
        if axis is None and frames > 1:
            raise InputError(
                f"{self._name} has {frames} frames, but {self._array.stored} is "
                f"{shape_text(self._array.stored.shape)}.\n"
                "Give one trajectory, or one for each slice or repetition."
            )
        return axis

    def _find_partitions(self) -> Partitions | None:
        depth, shots = self._array.size("partitions"), self._array.size("shots")
        frames = [points_of(self._trajectory, n if self._frames == "partitions" else 0) for n in range(depth)]
        points = np.concatenate(frames)
        has_heights = points.shape[-1] == 3 and not self._weighted
        steps = steps_of(points[..., 2], self._name) if has_heights else np.zeros(len(points), np.intp)
        if not np.ptp(steps):
            steps = np.repeat(np.arange(depth) - depth // 2, shots)
        if not np.ptp(steps):
            return None
        if self._array.size("slices") > 1 or self._frames not in (None, "partitions"):
            raise InputError(f"{self._array.stored} holds several slabs, or a stack that changes.\n{REMEDY}")
        partitions = find_partitions(steps, outline(points), self._name)
        require_at_most(partitions.depth, LARGEST_MATRIX, "partitions", self._name)
        return partitions

    def _stage(self, volume: int) -> Complex:
        assert self._partitions is not None
        shots, depth = self._array.size("shots"), self._partitions.depth

        def kspace_of(numbers: list[int]) -> Complex:
            places = [divmod(number, shots) for number in numbers]
            lines = [self._volumes.read(volume, "coils", "samples", partitions=p, shots=s) for p, s in places]
            return np.stack(lines, axis=1)

        pairs = zip(
            self._partitions.steps.tolist(), map(kspace_of, self._partitions.shots.tolist()), strict=True
        )
        shape = (self._array.size("coils"), self._partitions.shots.shape[1], self._array.size("samples"))
        return stage_slices(pairs, shape, (depth, depth, depth), str(self._array.stored.path), self._allocate)


def with_stack_axis(array: Arranged, trajectory: Arranged) -> Arranged:
    """Slices whose trajectories differ in kz are partitions."""
    if trajectory.size("coordinates") == 3 and trajectory.size("frames") == array.size("slices") > 1:
        first, second = (points_of(trajectory, frame) for frame in (0, 1))
        if not holds_weights(first) and first[0, 0, 2] != second[0, 0, 2]:
            return replace(array, names=tuple(name.replace("slices", "partitions") for name in array.names))
    return array


def _read_density(stored: StoredArray, trajectory: Arranged) -> Real:
    own = [name for name in trajectory.names if name in SHOTS]
    found = arranged(stored, {name: trajectory.size(name) for name in SHOTS}, [own, own[::-1], ["samples"]])
    weights = None if found is None else found.read_complex(*SHOTS).real
    if weights is None or not np.isfinite(weights).all() or weights.min() < 0 or not weights.any():
        raise InputError(
            f"{stored} is {shape_text(stored.shape)}, and is not a weight from 0 up for each sample.\n"
            "Mend it, or remove it, and the weights are computed."
        )
    return np.broadcast_to(weights, [trajectory.size(name) for name in SHOTS])
