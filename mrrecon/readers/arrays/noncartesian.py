"""Read non-Cartesian k-space from an array, as 2D slices or as a stack of stars or spirals.

A shot is one readout, such as a spoke or a spiral interleaf. A trajectory may have several frames, which are
its versions for each slice, partition, repetition or echo.
"""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from mrrecon.arrays import Complex, Real
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.arrays.axis_detection import trajectory_mismatch_error
from mrrecon.readers.arrays.volumes import Volumes
from mrrecon.readers.containers.named_axes import BART, NamedArray, StoredArray, arranged, require_finite
from mrrecon.readers.encoding.stacked_shots import (
    REMEDY,
    Partitions,
    find_partitions,
    partition_steps,
    shot_outlines,
    transform_along_kz,
)
from mrrecon.readers.encoding.trajectories import (
    TrajectoryScaling,
    find_units,
    fitting_matrix,
    holds_weights,
    points_of,
)
from mrrecon.readers.hints import Hints
from mrrecon.scan import Geometry, Provenance, Scan, Slice
from mrrecon.storage.limits import LARGEST_MATRIX, require_at_most, require_plane, require_slice
from mrrecon.storage.scratch import Allocator, shared_cache

SHOT_AXES = ("shots", "samples")


@dataclass(frozen=True)
class StoredTrajectory:
    """A trajectory as its file has it, before its axes and its unit are known."""

    points: StoredArray
    # A density compensation weight for each sample, if the same file has them.
    density: StoredArray | None
    # What has been assumed in reading it, for the user.
    guesses: tuple[str, ...] = ()


class ShotArray:
    """A non-Cartesian k-space array together with its trajectory, from which `scan` makes a `Scan`."""

    def __init__(
        self, array: NamedArray, trajectory: NamedArray, density: StoredArray | None, allocate: Allocator
    ) -> None:
        """Check that the k-space `array`, the trajectory and any `density` weights fit each other.

        `allocate` provides the space in which a stack is transformed along kz.
        """
        self._allocate = allocate
        self._array, self._trajectory, self._volumes = array, trajectory, Volumes(array)
        self._name = str(trajectory.stored)
        if any(array.size(name) != trajectory.size(name) for name in SHOT_AXES):
            raise trajectory_mismatch_error(array.stored, trajectory)
        require_slice([array.size(name) for name in SHOT_AXES], array.size("coils"), array.stored.path)
        self._frame_axis = self._find_frame_axis()
        self._first_frame = points_of(trajectory, 0)
        self._has_weights_column = holds_weights(self._first_frame) and trajectory.stored.format != BART
        self._density = None if density is None else _read_density(density, trajectory)
        self._partitions = self._find_partitions()
        self._slices_of = shared_cache(self._transform_stack)

    def scan(self, hints: Hints, provenance: Provenance) -> Scan:
        """Settle the trajectory's unit and the image's matrix, and make a scan that reads on demand.

        The matrix is that of `hints`, or else the one that grid units imply, or else the one that the spacing
        of the samples supports. A slice's k-space is (coils, shots, samples).
        """
        array, partitions = self._array, self._partitions
        # In a stack, the shots of the lowest partition give the trajectory of every slice. They need not lie
        # in the first frame, and another frame may hold the same shots in another order.
        first = self._first_frame if partitions is None else self._stack_points()[partitions.shots[0]]
        given_density = self._density
        if partitions is not None and given_density is not None:
            given_density = given_density[partitions.shots[0] % array.size("shots")]
        extent = float(np.abs(first[..., :2]).max())
        # BART's trajectories are in grid units, from which the matrix follows.
        unit = hints.trajectory_units or (
            "grid" if self._trajectory.stored.format == BART and extent > 1 else None
        )
        units = find_units(extent, unit, [], self._name)
        grid = hints.matrix or units.grid or fitting_matrix(first[..., :2] * np.float32(0.5 / units.edge[0]))
        if hints.matrix and units.grid:
            units = find_units(extent, unit, [hints.matrix], self._name)
        require_plane(grid, array.size("coils"), array.stored.path)
        shots = TrajectoryScaling(first, units, grid, hints.trajectory_units is None, self._name)

        def read(volume: int, index: int) -> Slice:
            """Read a slice's k-space, with its own frame of the trajectory and any density weights."""
            places = {"slices": index, **self._volumes.places(volume)}
            points = (
                points_of(self._trajectory, places[self._frame_axis]) if self._frame_axis in places else first
            )
            if partitions is None:
                kspace = self._volumes.read(volume, "coils", *SHOT_AXES, slices=index)
                require_finite(kspace, scan.name_of(volume, index))
            else:
                kspace = np.array(self._slices_of(volume)[index])
            density = points[..., 2] if self._has_weights_column else given_density
            # A shot that is zero throughout, in every coil, was not acquired.
            acquired = np.broadcast_to(np.reshape(kspace.any(axis=(0, 2)), (-1, 1)), kspace.shape[1:])
            return shots.slice_of(kspace, acquired, points, density)

        guesses = list(shots.guesses)
        if self._has_weights_column:
            guesses.append("The trajectory's third column holds density weights.")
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

    def _find_frame_axis(self) -> str | None:
        """Name the axis of the k-space along which the trajectory changes, or None if it has one frame.

        It is the first of partitions, slices, repetitions and echoes that is as long as there are frames.
        """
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
        """Sort the shots of a stack into its partitions. Returns None for a 2D scan.

        A stack shows by the kz of its trajectory, or else by an axis of partitions in its k-space.
        """
        depth, shots = self._array.size("partitions"), self._array.size("shots")
        points = self._stack_points()
        has_kz = points.shape[-1] == 3 and not self._has_weights_column
        steps = partition_steps(points[..., 2], self._name) if has_kz else np.zeros(len(points), np.intp)
        if not np.ptp(steps):
            # The trajectory has no kz, so the array's own axis of partitions counts, centred as usual.
            steps = np.repeat(np.arange(depth) - depth // 2, shots)
        if not np.ptp(steps):
            return None
        if self._array.size("slices") > 1 or self._frame_axis not in (None, "partitions"):
            raise InputError(f"{self._array.stored} holds several slabs, or a stack that changes.\n{REMEDY}")
        partitions = find_partitions(steps, shot_outlines(points), self._name)
        require_at_most(partitions.depth, LARGEST_MATRIX, "partitions", self._name)
        return partitions

    def _stack_points(self) -> Real:
        """Read the points (shots, samples, coordinates) of all shots, numbered through all partitions."""
        depth, has_own_frames = self._array.size("partitions"), self._frame_axis == "partitions"
        return np.concatenate([points_of(self._trajectory, n if has_own_frames else 0) for n in range(depth)])

    def _transform_stack(self, volume: int) -> Complex:
        """Transform one volume of a stack along kz, into k-space of (slices, coils, shots, samples)."""
        assert self._partitions is not None
        shots, depth = self._array.size("shots"), self._partitions.depth

        def kspace_of(numbers: list[int]) -> Complex:
            """Read (coils, shots, samples) for these shots, which are numbered through all partitions."""
            places = [divmod(number, shots) for number in numbers]
            lines = [
                self._volumes.read(volume, "coils", "samples", partitions=partition, shots=shot)
                for partition, shot in places
            ]
            return np.stack(lines, axis=1)

        pairs = zip(
            self._partitions.steps.tolist(), map(kspace_of, self._partitions.shots.tolist()), strict=True
        )
        shape = (self._array.size("coils"), self._partitions.shots.shape[1], self._array.size("samples"))
        return transform_along_kz(
            pairs, shape, (depth, depth, depth), str(self._array.stored.path), self._allocate
        )


def with_stack_axis(array: NamedArray, trajectory: NamedArray) -> NamedArray:
    """Rename the array's axis of slices to partitions, if the trajectory has another kz for each of them."""
    if trajectory.size("coordinates") == 3 and trajectory.size("frames") == array.size("slices") > 1:
        first, second = (points_of(trajectory, frame) for frame in (0, 1))
        if not holds_weights(first) and first[0, 0, 2] != second[0, 0, 2]:
            return replace(array, names=tuple(name.replace("slices", "partitions") for name in array.names))
    return array


def _read_density(stored: StoredArray, trajectory: NamedArray) -> Real:
    """Read density compensation weights as (shots, samples), or refuse them.

    The file may have those axes in either order, or the weights of one shot for all. They must be finite, not
    negative, and not all zero.
    """
    order = [name for name in trajectory.names if name in SHOT_AXES]
    array = arranged(
        stored, {name: trajectory.size(name) for name in SHOT_AXES}, [order, order[::-1], ["samples"]]
    )
    weights = None if array is None else array.read_complex(*SHOT_AXES).real
    if weights is None or not np.isfinite(weights).all() or weights.min() < 0 or not weights.any():
        raise InputError(
            f"{stored} is {shape_text(stored.shape)}, and is not a weight from 0 up for each sample.\n"
            "Mend it, or remove it, and the weights are computed."
        )
    return np.broadcast_to(weights, [trajectory.size(name) for name in SHOT_AXES])
