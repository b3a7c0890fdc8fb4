"""Gather the non-Cartesian readouts of one encoding space as shots."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask, Real, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.named_axes import Arranged, require_finite
from mrrecon.readers.encoding.stacked_shots import (
    Partitions,
    find_partitions,
    outline,
    stage_slices,
    steps_of,
)
from mrrecon.readers.encoding.trajectories import Shots, find_units, holds_weights, points_of
from mrrecon.readers.hints import Hints
from mrrecon.readers.raw.ismrmrd.header import Encoding
from mrrecon.readers.readouts.centres import find_centre
from mrrecon.readers.readouts.grid import trajectory_grid
from mrrecon.readers.readouts.table import LINE, PARTITION, Readouts
from mrrecon.scan import Slice
from mrrecon.storage.limits import SPARSEST, require_slice
from mrrecon.storage.scratch import made_once, release

# Readouts by which the trajectory's unit and third column are judged.
JUDGED = 2048


@dataclass(frozen=True)
class Slab:
    slices: Complex
    # Those of one partition, which stand for all.
    rows: Indices


class ShotGathering:
    def __init__(
        self,
        readouts: Readouts,
        images: Sequence[Indices],
        encoding: Encoding,
        conjugate: bool,
        hints: Hints,
        given: Arranged | None,
    ) -> None:
        """`images` has the rows of each slice or slab of each volume."""
        rows, path = np.sort(np.concatenate(images)), readouts.path
        self._readouts, self._conjugate = readouts, conjugate
        self._name = f"the trajectory of {path}" if given is None else str(given.stored)
        self._coils = int(readouts.field("active_channels", rows)[0])
        self._samples = int(readouts.field("number_of_samples", rows).max())
        self._given = None if given is None else _given_points(readouts, images, given)
        self._dimensions = int(readouts.field("trajectory_dimensions", rows).min())
        if given is None and self._dimensions < 2:
            raise InputError(
                f"{path} is a non-Cartesian scan ({encoding.trajectory}) that stores no trajectory.\n"
                "Give it with --trajectory. The angles of its shots are never guessed."
            )
        judged = rows[:: -(-len(rows) // JUDGED)]
        sample = self._points(judged)[self._kept(judged)]
        self._weighted = holds_weights(self._points(judged[:1])[self._kept(judged[:1])])
        has_heights = (
            sample.shape[-1] > 2 and not self._weighted and len(sample) > 0 and np.ptp(sample[:, 2]) > 0
        )
        counts_partitions = np.ptp(readouts.field(PARTITION, rows)) > 0
        self.grid = trajectory_grid(encoding, bool(counts_partitions or has_heights), hints.matrix)
        self.grid.require_within_limits(self._coils, path)
        self.guesses = ["The trajectory's third column holds density weights."][: self._weighted]
        self.warnings: list[str] = []
        self._centre = self._find_centre(rows, encoding, hints) if counts_partitions else None
        if has_heights:
            steps_of(self._heights(judged), self._name)
        if (counts_partitions or has_heights) and not self.grid.is_slab:
            raise InputError(
                f"{path} has several partitions, but an encoded matrix of one. Correct its header."
            )

        fullest = max(images, key=len)
        shots = self._partitions(fullest).shots.shape[1] if self.grid.is_slab else len(fullest)
        self.shape: Shape = (shots, self._samples)
        require_slice(self.shape, self._coils, path)
        grid = self.grid.shape[:2]
        if prod(self.shape) * SPARSEST < prod(grid):
            raise InputError(
                f"a {shape_text(grid)} image of {path} would come from {prod(self.shape)} samples.\n"
                "Correct reconSpace in its header, or give --matrix."
            )
        grids = [grid, *(space.matrix[:1] * 2 for space in (encoding.recon, encoding.encoded))]
        voxel_mm = np.divide(self.grid.fov_mm[:2], grid).tolist() if self.grid.has_size else []
        extent = float(np.abs(sample[:, :2]).max(initial=0))
        units = find_units(extent, hints.trajectory_units, grids, self._name, voxel_mm)
        self._shots = Shots(sample, units, grid, hints.trajectory_units is None, self._name)
        self.guesses += self._shots.guesses
        self.warnings += self._shots.warnings
        self._slabs = made_once(self._stage)

    def read(self, rows: Indices, index: int, name: str) -> Slice:
        """The slice of these rows, or the slice `index` of their slab."""
        if self.grid.is_slab and len(rows):
            slab = self._slabs(rows.tobytes())
            kspace, rows = np.array(slab.slices[index]), slab.rows
            release(slab.slices)
        else:
            kspace = self._kspace(rows)
            require_finite(kspace, name)
        # Frames may differ in their number of shots.
        missing = ((0, max(self.shape[0] - len(rows), 0)), (0, 0))
        points = np.pad(self._points(rows), (*missing, (0, 0)))
        return self._shots.slice_of(
            np.pad(kspace, ((0, 0), *missing)),
            np.pad(self._kept(rows), missing),
            points,
            points[..., 2] if self._weighted else None,
        )

    def _stage(self, key: bytes) -> Slab:
        rows = np.frombuffer(key, np.intp)
        partitions, grid = self._partitions(rows), self.grid
        members = rows[partitions.shots]
        if members.shape[1] > self.shape[0]:
            raise InputError(
                f"the stacks of {self._readouts.path} differ in their number of shots. Split it."
            )
        make = partial(
            stage_slices,
            zip(partitions.steps.tolist(), map(self._kspace, members), strict=True),
            (self._coils, members.shape[1], self._samples),
            (grid.shape[2], grid.padded_shape[2], grid.image_shape[2]),
            f"a readout of {self._readouts.path}",
        )
        return Slab(self._readouts.prepared.kept("slices", key, make), members[0])

    def _partitions(self, rows: Indices) -> Partitions:
        blocks = np.array_split(rows, -(-len(rows) // JUDGED))
        if self._centre is None:
            steps = steps_of(np.concatenate([self._heights(block) for block in blocks]), self._name)
        else:
            steps = self._readouts.field(PARTITION, rows) - self._centre
        return find_partitions(
            steps, np.concatenate([outline(self._points(one)) for one in blocks]), self._name
        )

    def _find_centre(self, rows: Indices, encoding: Encoding, hints: Hints) -> int:
        if hints.centre_line:
            return hints.centre_line[-1]
        found = find_centre(self._readouts, rows, 1, self.grid.shape[2], encoding.centres[1])
        self.guesses += found.guesses
        self.warnings += found.warnings
        return found.counter

    def _heights(self, rows: Indices) -> Real:
        """The lowest and the highest kz of each row."""
        heights = np.ma.masked_array(self._points(rows)[..., 2], ~self._kept(rows))
        return np.column_stack([heights.min(axis=1).filled(0), heights.max(axis=1).filled(0)])

    def _kspace(self, rows: Indices) -> Complex:
        kspace = np.zeros((self._coils, len(rows), self._samples), np.complex64)
        for shot, data in enumerate(self._readouts.samples(rows)):
            kspace[:, shot, : data.shape[1]] = data
        return kspace.conj() if self._conjugate else kspace

    def _kept(self, rows: Indices) -> Mask:
        count, before, after = (
            self._readouts.field(name, rows)[:, None]
            for name in ("number_of_samples", "discard_pre", "discard_post")
        )
        return (before <= np.arange(self._samples)) & (np.arange(self._samples) < count - after)

    def _points(self, rows: Indices) -> Real:
        each: Iterable[Real]
        if self._given is None:
            each, dimensions = self._readouts.coordinates(rows), min(self._dimensions, 3)
        else:
            shots, numbers = self._given
            each, dimensions = shots[numbers[rows]], shots.shape[-1]
        points = np.zeros((len(rows), self._samples, dimensions), np.float32)
        for shot, own in zip(points, each, strict=True):
            shot[: len(own)] = own[:, :dimensions]
        require_finite(points, self._name)
        return points


def _given_points(readouts: Readouts, images: Sequence[Indices], given: Arranged) -> tuple[Real, Indices]:
    """All shots of a trajectory from another file, and the number of the shot for each readout."""
    points = np.concatenate([points_of(given, frame) for frame in range(given.size("frames"))])
    rows, numbers = np.sort(np.concatenate(images)), np.zeros(len(readouts.heads), np.intp)
    lines, samples = readouts.field(LINE, rows), int(readouts.field("number_of_samples", rows).max())
    fits = points.shape[1] == samples
    if fits and len(points) == lines.max() + 1:
        numbers[rows] = lines
    elif fits and len(points) == len(rows):
        numbers[rows] = np.arange(len(rows))
    elif fits and {len(points)} == set(map(len, images)):
        for image in images:
            numbers[image] = np.arange(len(image))
    elif fits and len(points) > lines.max() > 0 and len(np.unique(lines)) <= lines.max():
        # An undersampled scan need not use the last shot.
        numbers[rows] = lines
    else:
        raise InputError(
            f"{given.stored} has {len(points)} shots of {points.shape[1]} samples, but {readouts.path} has "
            f"{len(rows)} readouts of {samples}, which count {lines.max() + 1} lines.\n"
            "Give a shot for each line, or for each readout in the order of the file."
        )
    return points, numbers
