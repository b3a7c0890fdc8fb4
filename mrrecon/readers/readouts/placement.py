"""Place the Cartesian readouts of one encoding space in k-space."""

from collections.abc import Iterator
from copy import copy
from functools import partial
from math import prod

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Indices, Mask, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.fourier import positions
from mrrecon.readers.containers.named_axes import require_finite
from mrrecon.readers.encoding.cartesian_3d import Planes, Readout, transformed
from mrrecon.readers.raw.ismrmrd.header import Encoding
from mrrecon.readers.readouts.centres import find_centre
from mrrecon.readers.readouts.grid import Grid
from mrrecon.readers.readouts.reversal import Reversal, find_reversal
from mrrecon.readers.readouts.table import LINE, PARTITION, Flag, Readouts
from mrrecon.scan import Slice
from mrrecon.storage.limits import SPARSEST
from mrrecon.storage.scratch import made_once

# Scanners do acquire a few lines too many. More than this share means that the header is wrong.
MOST_OUTSIDE = 0.25
# Samples in a block of lines, which then stays in the cache.
BLOCK = 1 << 16


class Placement:
    def __init__(
        self,
        readouts: Readouts,
        rows: Indices,
        encoding: Encoding,
        grid: Grid,
        conjugate: bool,
        centres: tuple[int, ...] = (),
        image: Grid | None = None,
        aligns_reversed: bool = True,
    ) -> None:
        """Work out where each readout belongs.

        `centres` has the centre line, and perhaps the partition, if they are known. A 3D reference scan is
        cut into the planes of the `image`. With `aligns_reversed`, the samples decide what `center_sample`
        means in a reversed readout.
        """
        self.grid = grid
        self.guesses: list[str] = []
        self.warnings: list[str] = []
        self._readouts, self._conjugate = readouts, conjugate
        self._reversed = readouts.flagged(Flag.REVERSED)
        self._coils = int(readouts.field("active_channels", rows)[0])
        self._readout = Readout(
            grid.shape[0], (image or grid).padded_shape[0], (image or grid).image_shape[0]
        )
        self._planes = made_once(self._stage)
        self._centres = list(centres)
        for axis in range(len(centres), 2 if grid.is_slab else 1):
            found = find_centre(readouts, rows, axis, grid.encoded_shape[1 + axis], encoding.centres[axis])
            self._centres.append(found.counter)
            self.guesses += found.guesses
            self.warnings += found.warnings
        # A centre of zero is a field that nobody filled in, unless the readout is half an echo.
        self._centre_unset = not readouts.field("center_sample", rows).any() and bool(
            readouts.field("number_of_samples", rows).max() > 0.75 * grid.encoded_shape[0]
        )
        if self._centre_unset:
            self.guesses.append(
                "center_sample is 0, so the echo is taken to be in the middle of the readout."
            )
        self._reversal = Reversal()
        if aligns_reversed and self._reversed[rows].any():
            self._reversal = find_reversal(readouts, rows, self._echoes(rows), self.offsets(rows))
        self.guesses += self._reversal.guesses
        self.warnings += self._reversal.warnings
        self._check_fit(rows)

    @property
    def centres(self) -> tuple[int, ...]:
        """The counter of the centre line, and for a slab that of the centre partition."""
        return tuple(self._centres)

    def recentred(self, centres: tuple[int, ...]) -> "Placement":
        """Make the same placement for readouts whose lines are numbered from elsewhere."""
        other = copy(self)
        other._centres, other._planes = list(centres), made_once(other._stage)
        return other

    def offsets(self, rows: Indices) -> Indices:
        """Give the (line, partition) of each row, counted from the centre of k-space."""
        lines = self._readouts.field(LINE, rows) - self._centres[0]
        if not self.grid.is_slab:
            return np.column_stack([lines, np.zeros_like(lines)])
        return np.column_stack([lines, self._readouts.field(PARTITION, rows) - self._centres[1]])

    @property
    def shape(self) -> Shape:
        return self.grid.shape[1:] if self.grid.is_slab else self.grid.shape[:2]

    def read(self, rows: Indices, index: int, name: str) -> Slice:
        """A slice of these rows, or the plane `index` of their slab."""
        return self._planes(rows.tobytes()).read(index) if self.grid.is_slab else self._assemble(rows, name)

    def _assemble(self, rows: Indices, name: str) -> Slice:
        """Average the rows into k-space, and remove the readout oversampling."""
        (samples, lines, _), kept = self.grid.encoded_shape, self.grid.shape[0]
        rows, destinations = self._inside(rows)
        line, _, first, last = destinations.T
        # Each row adds one hit from its first sample on, and takes it away after its last.
        changes = np.zeros((lines, samples + 1), np.float32)
        np.add.at(changes, (line, first), 1)
        np.add.at(changes, (line, last), -1)
        hits = changes.cumsum(axis=1)[:, :-1]
        repeated = hits.max() > 1
        # Lines come first here, so that each readout is contiguous.
        total = np.zeros((lines, self._coils, kept), np.complex64)
        done = 0
        for block in self._blocks(rows, destinations):
            own = line[done : done + len(block)]
            done += len(block)
            require_finite(block.view(np.float32), name)
            if repeated:
                np.add.at(total, own, _narrowed(block / np.maximum(hits[own, None], 1), kept))
            else:
                total[own] = _narrowed(block, kept)
        mask = _narrowed_mask(hits > 0, kept)
        if (mask != mask[:, :1]).any():
            total *= mask[:, None]
        return Slice(total.transpose(1, 2, 0).copy(), np.ascontiguousarray(mask.T))

    def _stage(self, key: bytes) -> Planes:
        rows, destinations = self._inside(np.frombuffer(key, np.intp))

        def blocks() -> Iterator[Complex]:
            for block in self._blocks(rows, destinations):
                require_finite(block, f"a readout of {self._readouts.path}")
                yield block

        make = partial(transformed, blocks(), len(rows), self._coils, self._readout)
        return Planes(
            self._readouts.prepared.kept("planes", key, make), destinations[:, 0].copy(), self.shape
        )

    def _blocks(self, rows: Indices, destinations: Indices) -> Iterator[Complex]:
        """(lines, coils, samples) along the encoded readout."""
        shape = (self._coils, self.grid.encoded_shape[0])
        count = max(BLOCK // prod(shape), 1)
        for begin in range(0, len(rows), count):
            own = rows[begin : begin + count]
            block = np.zeros((len(own), *shape), np.complex64)
            places = destinations[begin : begin + count, 1:].tolist()
            for line, data, flipped, (start, first, last) in zip(
                block, self._readouts.samples(own), self._reversed[own].tolist(), places, strict=True
            ):
                line[:, first:last] = (data[:, ::-1] if flipped else data)[:, first - start : last - start]
            yield np.conjugate(block, out=block) if self._conjugate else block

    def _inside(self, rows: Indices) -> tuple[Indices, Indices]:
        destinations = self._destinations(rows)
        inside = destinations[:, 2] < destinations[:, 3]
        return rows[inside], destinations[inside]

    def _destinations(self, rows: Indices) -> Indices:
        """For each row: its line, the place of its first sample, and the range of places that it fills.

        The lines of a slab are counted through its partitions.
        """
        samples, lines, depth = self.grid.encoded_shape
        count, before, after = (
            self._readouts.field(name, rows) for name in ("number_of_samples", "discard_pre", "discard_post")
        )
        line, partition = (self.offsets(rows) + np.array([lines, depth]) // 2).T
        echo, flipped = self._echoes(rows), self._reversed[rows]
        start = samples // 2 - np.where(flipped, self._reversal.convention.echo_after_flip(count, echo), echo)
        first = np.maximum(start + np.where(flipped, after, before), 0)
        last = np.minimum(start + count - np.where(flipped, before, after), samples)
        inside = (line >= 0) & (line < lines) & (partition >= 0) & (partition < depth)
        return np.column_stack(
            [line * depth + partition, start, first, np.where(inside, last.clip(min=first), first)]
        )

    def _echoes(self, rows: Indices) -> Indices:
        """Give the `center_sample` of each row, or its middle if the field was never filled in."""
        if self._centre_unset:
            return self._readouts.field("number_of_samples", rows) // 2
        return self._readouts.field("center_sample", rows)

    def _check_fit(self, rows: Indices) -> None:
        count, before, after = (
            self._readouts.field(name, rows) for name in ("number_of_samples", "discard_pre", "discard_post")
        )
        _, _, first, last = self._destinations(rows).T
        placed, shape = int((last - first).sum()), self.grid.encoded_shape[: 3 if self.grid.is_slab else 2]
        acquired = (count - before - after).clip(min=0)
        lost = acquired - (last - first)
        # An even matrix ends one sample sooner on its positive side, where a reversed readout begins.
        lost[self._reversed[rows] & (lost == 1)] = 0
        outside = lost.sum() / acquired.sum() if acquired.any() else 1.0
        finding = f"{outside:.1%} of the samples lie outside the {shape_text(shape)} matrix"
        remedy = "Correct encodedSpace and encodingLimits in its header."
        if outside > MOST_OUTSIDE:
            raise InputError(f"{finding} of {self._readouts.path}.\n{remedy}")
        if placed * SPARSEST < prod(shape):
            raise InputError(
                f"the header of {self._readouts.path} promises a {shape_text(shape)} matrix, but its "
                f"readouts hold only {placed} samples.\n{remedy}"
            )
        if outside > 0:
            self.warnings.append(f"{finding}, and are left out.")


def _narrowed(lines: Complex, kept: int) -> Complex:
    """Narrow the field of view along the last axis, overwriting the lines. The noise level stays."""
    samples = lines.shape[-1]
    if kept == samples:
        return lines
    profiles = fft.ifft(lines, norm="ortho", overwrite_x=True)
    # Centring k-space, before and after, is one phase ramp on the points that stay.
    places = fft.ifftshift(np.arange(kept) - kept // 2)
    turns = fft.ifftshift(positions(kept)) * (kept // 2) - places * (samples // 2) / samples
    middle = np.concatenate(
        [profiles[..., : kept - kept // 2], profiles[..., samples - kept // 2 :]], axis=-1
    )
    middle *= np.exp(2j * np.pi * turns).astype(np.complex64)
    return fft.fft(middle, norm="ortho", overwrite_x=True)


def _narrowed_mask(mask: Mask, kept: int) -> Mask:
    samples = mask.shape[1]
    nearest = np.rint((np.arange(kept) - kept // 2) * samples / kept).astype(int) + samples // 2
    return mask[:, nearest.clip(0, samples - 1)]
