"""Place the Cartesian readouts of one encoding space in k-space."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Indices, Mask, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.fourier import positions
from mrrecon.readers.containers.named_axes import require_finite
from mrrecon.readers.encoding.cartesian_3d import Planes, ReadoutTransform, to_hybrid_space
from mrrecon.readers.readouts.centres import find_centre
from mrrecon.readers.readouts.grid import Grid
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.reversal import DEFAULT_CONVENTION, find_convention
from mrrecon.readers.readouts.table import Flag, Readouts
from mrrecon.scan import Slice
from mrrecon.storage.limits import MOST_UNDERSAMPLING
from mrrecon.storage.scratch import shared_cache

# The largest share of the samples that may lie outside the encoded matrix. Scanners do acquire a few lines
# too many, such as 200 for 188, but more than this means that the header is wrong.
MOST_OUTSIDE = 0.25
# The complex samples in a block of lines. At 512 kB, a block stays in the processor's cache.
BLOCK_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Destinations:
    """Where some readouts go in the encoded matrix. Each array has a value for each readout."""

    rows: Indices
    # The index along the phase axis. For a slab it is the flat index into (lines, partitions).
    line: Indices
    # The index along the readout axis at which sample 0 would lie, after any flip. It may be negative.
    origin: Indices
    # The readout fills start:stop of that axis, which leaves out its discards and whatever lies beyond the
    # matrix. The range is empty if its line is outside the matrix.
    start: Indices
    stop: Indices

    def __getitem__(self, chosen: Mask | slice) -> "Destinations":
        return Destinations(
            self.rows[chosen], self.line[chosen], self.origin[chosen], self.start[chosen], self.stop[chosen]
        )

    def inside(self) -> "Destinations":
        """Keep the readouts that have any sample within the matrix."""
        return self[self.start < self.stop]


class Placement:
    """Turns the rows of a Cartesian image into centred k-space, without the readout oversampling.

    In an encoded matrix of (X, Y, Z), sample i of a readout goes to

        (i − centre_sample + X // 2,  line − centre line + Y // 2,  partition − centre partition + Z // 2).

    A reversed readout is flipped first. Samples that land on the same point are averaged. A 3D scan is
    transformed along its readout, and is then read as planes of (lines, partitions).
    """

    def __init__(
        self,
        readouts: Readouts,
        rows: Indices,
        encoding: Encoding,
        grid: Grid,
        conjugate: bool,
        centres: tuple[int, ...] = (),
        image_grid: Grid | None = None,
        aligns_reversed: bool = True,
    ) -> None:
        """Find the centres of k-space from all the `rows` of an encoding space, and check that they fit it.

        `centres` has the centre line, and perhaps the partition, if they are known. A 3D reference scan is
        cut into the planes of `image_grid`. With `aligns_reversed`, the samples decide what `centre_sample`
        means in a reversed readout. With `conjugate`, they are conjugated as they are read.
        """
        self.grid, self.notes = grid, Notes()
        self._readouts, self._conjugate = readouts, conjugate
        self._reversed = readouts.flagged(Flag.REVERSED)
        self._coils = int(readouts.column("coils", rows)[0])
        output = image_grid or grid
        self._readout = ReadoutTransform(grid.shape[0], output.padded_shape[0], output.image_shape[0])
        self._planes = shared_cache(self._transform_slab)
        # The counter of the centre line, and for a slab that of the centre partition.
        self.centres = tuple(centres) + tuple(
            find_centre(
                readouts, rows, axis, grid.encoded_shape[1 + axis], encoding.centres[axis], self.notes
            )
            for axis in range(len(centres), 2 if grid.is_slab else 1)
        )
        # A centre of zero is a field that nobody filled in, unless the readout is half an echo.
        self._centre_unset = not readouts.column("centre_sample", rows).any() and bool(
            readouts.column("samples", rows).max() > 0.75 * grid.encoded_shape[0]
        )
        if self._centre_unset:
            self.notes.guesses.append(
                f"{readouts.vocabulary.centre_sample} is 0, so the echo is taken to be in the middle of the "
                "readout."
            )
        self._convention = DEFAULT_CONVENTION
        if aligns_reversed and self._reversed[rows].any():
            echoes, offsets = self._centre_samples(rows), self.offsets(rows)
            self._convention = find_convention(readouts, rows, echoes, offsets, self.notes)
        self._check_fit(rows)

    @property
    def shape(self) -> Shape:
        """The k-space of a Slice: (samples, lines) for a 2D scan, and (lines, partitions) for a slab."""
        return self.grid.shape[1:] if self.grid.is_slab else self.grid.shape[:2]

    def recentred(self, centres: tuple[int, ...]) -> "Placement":
        """Make the same placement for readouts whose centre line and partition have other numbers."""
        other = copy(self)
        other.centres, other._planes = centres, shared_cache(other._transform_slab)
        return other

    def offsets(self, rows: Indices) -> Indices:
        """Give the (rows, 2) line and partition from the centre of k-space. The partition is 0 in 2D."""
        lines = self._readouts.column("line", rows) - self.centres[0]
        if not self.grid.is_slab:
            return np.column_stack([lines, np.zeros_like(lines)])
        return np.column_stack([lines, self._readouts.column("partition", rows) - self.centres[1]])

    def read(self, rows: Indices, index: int, name: str) -> Slice:
        """Read the 2D slice that these rows make up, or the plane `index` of their slab.

        `name` is what an error calls the slice.
        """
        return self._planes(rows.tobytes()).read(index) if self.grid.is_slab else self._assemble(rows, name)

    def _assemble(self, rows: Indices, name: str) -> Slice:
        """Average the rows of a 2D image into (coils, samples, lines), without the readout oversampling."""
        (samples, lines, _), kept = self.grid.encoded_shape, self.grid.shape[0]
        destinations = self._destinations(rows).inside()
        # Count the hits on each point: a row adds one at its start, and takes it off at its stop.
        changes = np.zeros((lines, samples + 1), np.float32)
        np.add.at(changes, (destinations.line, destinations.start), 1)
        np.add.at(changes, (destinations.line, destinations.stop), -1)
        hits = changes.cumsum(axis=1)[:, :-1]
        repeated = hits.max() > 1
        # Lines come first here, so that each readout is contiguous.
        total = np.zeros((lines, self._coils, kept), np.complex64)
        done = 0
        for block in self._blocks(destinations):
            line = destinations.line[done : done + len(block)]
            done += len(block)
            require_finite(block.view(np.float32), name)
            if repeated:
                np.add.at(total, line, _without_oversampling(block / np.maximum(hits[line, None], 1), kept))
            else:
                total[line] = _without_oversampling(block, kept)
        mask = _mask_without_oversampling(hits > 0, kept)
        # Cropping the field of view leaks signal into the part that an asymmetric echo has not acquired.
        if (mask != mask[:, :1]).any():
            total *= mask[:, None]
        return Slice(total.transpose(1, 2, 0).copy(), np.ascontiguousarray(mask.T))

    def _transform_slab(self, key: bytes) -> Planes:
        """Transform a slab along its readout, or load it from the cache. `key` is the bytes of its rows."""
        destinations = self._destinations(np.frombuffer(key, np.intp)).inside()

        def finite_blocks() -> Iterator[Complex]:
            for block in self._blocks(destinations):
                require_finite(block, f"a readout of {self._readouts.path}")
                yield block

        make = partial(to_hybrid_space, finite_blocks(), len(destinations.rows), self._coils, self._readout)
        return Planes(
            self._readouts.prepared.load_or_make("planes", key, make), destinations.line, self.shape
        )

    def _blocks(self, destinations: Destinations) -> Iterator[Complex]:
        """Read the readouts a few at a time, as (readouts, coils, samples) along the encoded readout axis.

        Each is flipped if it is reversed, has its echo in the middle, and is zero where it was not acquired.
        """
        shape = (self._coils, self.grid.encoded_shape[0])
        count = max(BLOCK_SAMPLES // prod(shape), 1)
        for first in range(0, len(destinations.rows), count):
            part = destinations[first : first + count]
            block = np.zeros((len(part.rows), *shape), np.complex64)
            facts = (self._reversed[part.rows], part.origin, part.start, part.stop)
            for line, data, flipped, origin, start, stop in zip(
                block, self._readouts.samples(part.rows), *(fact.tolist() for fact in facts), strict=True
            ):
                line[:, start:stop] = (data[:, ::-1] if flipped else data)[:, start - origin : stop - origin]
            yield np.conjugate(block, out=block) if self._conjugate else block

    def _destinations(self, rows: Indices) -> Destinations:
        """Work out the line of the encoded matrix that each row goes to, and the part of it that it fills."""
        samples, lines, depth = self.grid.encoded_shape
        count, before, after = (
            self._readouts.column(name, rows) for name in ("samples", "discard_first", "discard_last")
        )
        line, partition = (self.offsets(rows) + np.array([lines, depth]) // 2).T
        echo, flipped = self._centre_samples(rows), self._reversed[rows]
        origin = samples // 2 - np.where(flipped, self._convention.echo_after_flip(count, echo), echo)
        start = np.maximum(origin + np.where(flipped, after, before), 0)
        stop = np.minimum(origin + count - np.where(flipped, before, after), samples)
        inside = (line >= 0) & (line < lines) & (partition >= 0) & (partition < depth)
        stop = np.where(inside, stop.clip(min=start), start)
        return Destinations(rows, line * depth + partition, origin, start, stop)

    def _centre_samples(self, rows: Indices) -> Indices:
        """Give the `centre_sample` of each row, or its middle if that column was never filled in."""
        if self._centre_unset:
            return self._readouts.column("samples", rows) // 2
        return self._readouts.column("centre_sample", rows)

    def _check_fit(self, rows: Indices) -> None:
        """Refuse a matrix that misses many samples or stays almost empty, and warn if it misses a few."""
        path, words = self._readouts.path, self._readouts.vocabulary
        destinations = self._destinations(rows)
        placed = destinations.stop - destinations.start
        count, before, after = (
            self._readouts.column(name, rows) for name in ("samples", "discard_first", "discard_last")
        )
        acquired = (count - before - after).clip(min=0)
        lost = acquired - placed
        # An even matrix ends one sample sooner on its positive side, where a reversed readout begins.
        lost[self._reversed[rows] & (lost == 1)] = 0
        outside = lost.sum() / acquired.sum() if acquired.any() else 1.0
        shape = self.grid.encoded_shape[: 3 if self.grid.is_slab else 2]
        finding = f"{outside:.1%} of the samples lie outside the {shape_text(shape)} matrix"
        remedy = f"Correct {words.encoded_space} and {words.limits} in its header."
        if outside > MOST_OUTSIDE:
            raise InputError(f"{finding} of {path}.\n{remedy}")
        if (total := int(placed.sum())) * MOST_UNDERSAMPLING < prod(shape):
            raise InputError(
                f"the header of {path} promises a {shape_text(shape)} matrix, but its "
                f"readouts hold only {total} samples.\n{remedy}"
            )
        if outside > 0:
            self.notes.warnings.append(f"{finding}, and are left out.")


def _without_oversampling(lines: Complex, kept: int) -> Complex:
    """Crop the field of view of k-space (..., samples) to its central `kept` points, and return k-space.

    This is a centred inverse FFT along the last axis, a crop, and a centred FFT. Both are orthonormal, so the
    noise level stays. `lines` is overwritten.
    """
    samples = lines.shape[-1]
    if kept == samples:
        return lines
    profiles = fft.ifft(lines, norm="ortho", overwrite_x=True)
    # Centring k-space, before and after, is one phase ramp on the points that stay. That saves four shifts.
    pixels = fft.ifftshift(np.arange(kept) - kept // 2)
    turns = fft.ifftshift(positions(kept)) * (kept // 2) - pixels * (samples // 2) / samples
    middle = np.concatenate(
        [profiles[..., : kept - kept // 2], profiles[..., samples - kept // 2 :]], axis=-1
    )
    middle *= np.exp(2j * np.pi * turns).astype(np.complex64)
    return fft.fft(middle, norm="ortho", overwrite_x=True)


def _mask_without_oversampling(mask: Mask, kept: int) -> Mask:
    """Resample a mask (lines, samples) to `kept` points over the same range of k, by the nearest sample."""
    samples = mask.shape[1]
    nearest = np.rint((np.arange(kept) - kept // 2) * samples / kept).astype(int) + samples // 2
    return mask[:, nearest.clip(0, samples - 1)]
