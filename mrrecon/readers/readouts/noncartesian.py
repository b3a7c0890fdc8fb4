"""Gather the non-Cartesian readouts of one encoding space as shots: spokes, or the arms of a spiral."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask, Real, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.named_axes import NamedArray, require_finite
from mrrecon.readers.encoding.stacked_shots import (
    Partitions,
    find_partitions,
    partition_steps,
    shot_outlines,
    transform_along_kz,
)
from mrrecon.readers.encoding.trajectories import TrajectoryScaling, find_units, holds_weights, points_of
from mrrecon.readers.hints import Hints
from mrrecon.readers.readouts.centres import find_centre
from mrrecon.readers.readouts.grid import trajectory_grid
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.table import Readouts
from mrrecon.scan import Slice
from mrrecon.storage.limits import MOST_UNDERSAMPLING, require_slice
from mrrecon.storage.scratch import release_pages, shared_cache

# The most shots whose coordinates are in memory at once while a scan is opened. This many, spread over the
# scan, decide the trajectory's unit and the meaning of its third column.
SHOTS_AT_ONCE = 2048


@dataclass(frozen=True)
class TransformedStack:
    """A stack of stars or spirals after the inverse FFT along kz."""

    # (slices, coils, shots, samples), in scratch space.
    kspace: Complex
    # The rows of one partition, whose trajectory is that of every slice.
    rows: Indices


@dataclass(frozen=True)
class ExternalTrajectory:
    """A trajectory from another file than the readouts."""

    # (shots, samples, coordinates), in that file's unit.
    points: Real
    # The number of the shot for each row of the table of readouts.
    shot_of_row: Indices


class ShotLayout:
    """Turns the rows of a non-Cartesian image into k-space (coils, shots, samples) with its trajectory.

    The scan is 2D, or a stack: one 2D trajectory at evenly spaced kz, which an FFT turns into slices. Its
    partitions are known by their counter, or else by the trajectory's third column.
    """

    def __init__(
        self,
        readouts: Readouts,
        images: Sequence[Indices],
        encoding: Encoding,
        conjugate: bool,
        hints: Hints,
        trajectory: NamedArray | None,
    ) -> None:
        """Find the grid, the partitions and the trajectory's unit, and refuse what cannot be reconstructed.

        `images` has the rows of each slice or slab of each volume. A `trajectory` from another file replaces
        that of the readouts. With `conjugate`, the samples are conjugated as they are read.
        """
        rows, path = np.sort(np.concatenate(images)), readouts.path
        self.notes = Notes()
        self._readouts, self._conjugate = readouts, conjugate
        self._name = f"the trajectory of {path}" if trajectory is None else str(trajectory.stored)
        self._coils = int(readouts.column("coils", rows)[0])
        self._samples = int(readouts.column("samples", rows).max())
        self._external = None if trajectory is None else _match_shots(readouts, images, trajectory)
        self._dimensions = int(readouts.column("trajectory_dimensions", rows).min())
        if trajectory is None and self._dimensions < 2:
            raise InputError(
                f"{path} is a non-Cartesian scan ({encoding.trajectory}) that stores no trajectory.\n"
                "Give it with --trajectory. The angles of its shots are never guessed."
            )

        examined = rows[:: -(-len(rows) // SHOTS_AT_ONCE)]
        points = self._points(examined)[self._mask(examined)]
        self._has_weights = holds_weights(self._points(examined[:1])[self._mask(examined[:1])])
        if self._has_weights:
            self.notes.guesses.append("The trajectory's third column holds density weights.")
        has_kz = (
            points.shape[-1] > 2 and not self._has_weights and len(points) > 0 and np.ptp(points[:, 2]) > 0
        )
        counts_partitions = np.ptp(readouts.column("partition", rows)) > 0
        self.grid = trajectory_grid(encoding, bool(counts_partitions or has_kz), hints.matrix)
        self.grid.require_within_limits(self._coils, path, readouts.vocabulary)
        self._centre_partition = self._find_centre(rows, encoding, hints) if counts_partitions else None
        if has_kz:
            # This refuses a true 3D trajectory, and partitions that are unevenly spaced.
            partition_steps(self._kz_ranges(examined), self._name)
        if (counts_partitions or has_kz) and not self.grid.is_slab:
            raise InputError(
                f"{path} has several partitions, but an encoded matrix of one. Correct its header."
            )

        fullest = max(images, key=len)
        shots = self._partitions(fullest).shots.shape[1] if self.grid.is_slab else len(fullest)
        # The (shots, samples) of every slice.
        self.shape: Shape = (shots, self._samples)
        require_slice(self.shape, self._coils, path)
        if prod(self.shape) * MOST_UNDERSAMPLING < prod(plane := self.grid.shape[:2]):
            raise InputError(
                f"a {shape_text(plane)} image of {path} would come from {prod(self.shape)} samples.\n"
                f"Correct {readouts.vocabulary.recon_space} in its header, or give --matrix."
            )
        self._scaling = self._find_scaling(points, encoding, hints)
        self.notes.extend(Notes(self._scaling.guesses, self._scaling.warnings))
        self._transformed = shared_cache(self._transform_stack)

    def read(self, rows: Indices, index: int, name: str) -> Slice:
        """Read the 2D slice that these rows make up, or the slice `index` of their stack.

        `name` is what an error calls the slice.
        """
        if self.grid.is_slab and len(rows):
            stack = self._transformed(rows.tobytes())
            kspace, rows = np.array(stack.kspace[index]), stack.rows
            release_pages(stack.kspace)
        else:
            kspace = self._kspace(rows)
            require_finite(kspace, name)
        # Frames may differ in their number of shots, so the shorter ones get shots that are masked out.
        missing = ((0, max(self.shape[0] - len(rows), 0)), (0, 0))
        points = np.pad(self._points(rows), (*missing, (0, 0)))
        return self._scaling.slice_of(
            np.pad(kspace, ((0, 0), *missing)),
            np.pad(self._mask(rows), missing),
            points,
            points[..., 2] if self._has_weights else None,
        )

    def _find_scaling(self, points: Real, encoding: Encoding, hints: Hints) -> TrajectoryScaling:
        """Find the trajectory's unit from some (points, coordinates), and so the way to cycles per pixel."""
        plane = self.grid.shape[:2]
        # Grid units may count the grid that is solved on, or a square of either space's readout size.
        grids = [plane, *(space.matrix[:1] * 2 for space in (encoding.recon, encoding.encoded))]
        voxel_mm = np.divide(self.grid.fov_mm[:2], plane).tolist() if self.grid.has_size else []
        extent = float(np.abs(points[:, :2]).max(initial=0))
        units = find_units(extent, hints.trajectory_units, grids, self._name, voxel_mm)
        return TrajectoryScaling(points, units, plane, hints.trajectory_units is None, self._name)

    def _transform_stack(self, key: bytes) -> TransformedStack:
        """Transform a stack along kz, or load it from the cache. `key` is the bytes of its row numbers."""
        rows = np.frombuffer(key, np.intp)
        partitions, grid = self._partitions(rows), self.grid
        members = rows[partitions.shots]
        if members.shape[1] > self.shape[0]:
            raise InputError(
                f"the stacks of {self._readouts.path} differ in their number of shots. Split it."
            )
        make = partial(
            transform_along_kz,
            zip(partitions.steps.tolist(), map(self._kspace, members), strict=True),
            (self._coils, members.shape[1], self._samples),
            (grid.shape[2], grid.padded_shape[2], grid.image_shape[2]),
            f"a readout of {self._readouts.path}",
        )
        return TransformedStack(self._readouts.prepared.load_or_make("slices", key, make), members[0])

    def _partitions(self, rows: Indices) -> Partitions:
        """Arrange the rows of one stack as (partitions, shots), such that a column shares its kx and ky."""
        blocks = np.array_split(rows, -(-len(rows) // SHOTS_AT_ONCE))
        if self._centre_partition is None:
            steps = partition_steps(np.concatenate([self._kz_ranges(block) for block in blocks]), self._name)
        else:
            steps = self._readouts.column("partition", rows) - self._centre_partition
        outlines = np.concatenate([shot_outlines(self._points(block)) for block in blocks])
        return find_partitions(steps, outlines, self._name)

    def _find_centre(self, rows: Indices, encoding: Encoding, hints: Hints) -> int:
        """Give the partition at kz = 0: the last number of --centre-line, or else what the scan shows."""
        if hints.centre_line:
            return hints.centre_line[-1]
        return find_centre(self._readouts, rows, 1, self.grid.shape[2], encoding.centres[1], self.notes)

    def _kz_ranges(self, rows: Indices) -> Real:
        """Give the lowest and the highest kz of each row, as (rows, 2) in the trajectory's own unit."""
        kz = np.ma.masked_array(self._points(rows)[..., 2], ~self._mask(rows))
        return np.column_stack([kz.min(axis=1).filled(0), kz.max(axis=1).filled(0)])

    def _kspace(self, rows: Indices) -> Complex:
        """Read (coils, rows, samples), with zeros after the end of a readout that is shorter than others."""
        kspace = np.zeros((self._coils, len(rows), self._samples), np.complex64)
        for shot, data in enumerate(self._readouts.samples(rows)):
            kspace[:, shot, : data.shape[1]] = data
        return kspace.conj() if self._conjugate else kspace

    def _mask(self, rows: Indices) -> Mask:
        """Tell which of the (rows, samples) were acquired and are not to be discarded."""
        count, before, after = (
            self._readouts.column(name, rows)[:, None]
            for name in ("samples", "discard_first", "discard_last")
        )
        return (before <= np.arange(self._samples)) & (np.arange(self._samples) < count - after)

    def _points(self, rows: Indices) -> Real:
        """Read the trajectory (rows, samples, 2 or 3) in its own unit, with zeros after a short readout."""
        shots: Iterable[Real]
        if self._external is None:
            shots, dimensions = self._readouts.trajectory(rows), min(self._dimensions, 3)
        else:
            shots = self._external.points[self._external.shot_of_row[rows]]
            dimensions = self._external.points.shape[-1]
        points = np.zeros((len(rows), self._samples, dimensions), np.float32)
        for padded, shot in zip(points, shots, strict=True):
            padded[: len(shot)] = shot[:, :dimensions]
        require_finite(points, self._name)
        return points


def _match_shots(readouts: Readouts, images: Sequence[Indices], trajectory: NamedArray) -> ExternalTrajectory:
    """Read a trajectory from another file, and tell by its number of shots which belongs to each readout.

    It may have a shot for each value of the line counter, for each readout of the scan, or for each readout
    of one image. `images` has the rows of each image.
    """
    points = np.concatenate([points_of(trajectory, frame) for frame in range(trajectory.size("frames"))])
    rows, shot_of_row = np.sort(np.concatenate(images)), np.zeros(len(readouts.table), np.intp)
    lines, samples = readouts.column("line", rows), int(readouts.column("samples", rows).max())
    fits = points.shape[1] == samples
    if fits and len(points) == lines.max() + 1:
        shot_of_row[rows] = lines
    elif fits and len(points) == len(rows):
        shot_of_row[rows] = np.arange(len(rows))
    elif fits and {len(points)} == set(map(len, images)):
        for image in images:
            shot_of_row[image] = np.arange(len(image))
    elif fits and len(points) > lines.max() > 0 and len(np.unique(lines)) <= lines.max():
        # An undersampled scan need not use the last shot.
        shot_of_row[rows] = lines
    else:
        raise InputError(
            f"{trajectory.stored} has {len(points)} shots of {points.shape[1]} samples, but {readouts.path} "
            f"has {len(rows)} readouts of {samples}, which count {lines.max() + 1} lines.\n"
            "Give a shot for each line, or for each readout in the order of the file."
        )
    return ExternalTrajectory(points, shot_of_row)
