"""The gradients of a Pulseq sequence, and their areas, which are distances in k-space.

A long sequence has few waveforms, and plays them with many amplitudes. So each waveform is integrated once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.readers.raw.pulseq.seq_file import Doubles, SeqFile, Table


@dataclass(frozen=True)
class Waveform:
    """A gradient of unit amplitude, which is linear between its corners and zero outside them."""

    # In seconds from the start of the block.
    times: Doubles
    values: Doubles

    def at(self, times: Doubles) -> Doubles:
        """Give the gradient at these times."""
        return np.interp(times, self.times, self.values, left=0, right=0)

    def area(self, times: Doubles) -> Doubles:
        """Integrate the gradient from the start of the block to each of these times."""
        times = np.clip(times, self.times[0], self.times[-1])
        corner = np.searchsorted(self.times, times, side="right") - 1
        return self._areas[corner] + (times - self.times[corner]) * (self.values[corner] + self.at(times)) / 2

    @cached_property
    def _areas(self) -> Doubles:
        """The area up to each corner."""
        return np.r_[0, np.cumsum(np.diff(self.times) * (self.values[1:] + self.values[:-1]) / 2)]


class Gradients:
    """The gradient of every block along the sequence's x, y and z, in Hz/m."""

    def __init__(self, file: SeqFile, blocks: Table, rotations: Doubles, rotation_of_block: Indices) -> None:
        """Find the distinct waveforms. `rotations` is (n, 3, 3), and turns the gradients of a block."""
        self._rotations, self._rotation_of_block = rotations, rotation_of_block
        self._waveforms = [Waveform(np.zeros(1), np.zeros(1))]
        ids, amplitudes, kinds = [np.zeros(1)], [np.zeros(1)], [np.zeros(1, np.intp)]
        for name, columns, make in (
            ("TRAP", ("delay", "rise", "flat", "fall"), _trapezoid),
            ("GRADIENTS", ("delay", "shape", "time_shape"), _arbitrary),
        ):
            table = file.table(name)
            described = np.column_stack([table[column] for column in columns])
            distinct, kind = np.unique(described, axis=0, return_inverse=True)
            ids.append(table["id"])
            amplitudes.append(table["amplitude"])
            kinds.append(kind.ravel() + len(self._waveforms))
            self._waveforms += [make(file, row) for row in distinct]
        if any((np.diff(waveform.times, prepend=0) < 0).any() for waveform in self._waveforms):
            raise ValueError("the times of a gradient run backwards")
        events = Table("TRAP", sum(map(len, ids)), {"id": np.concatenate(ids)})
        rows = np.column_stack([events.rows_of(blocks[axis]) for axis in ("gx", "gy", "gz")])
        # Both are (blocks, 3).
        self._amplitude = np.concatenate(amplitudes)[rows]
        self._kind = np.concatenate(kinds).astype(np.int32)[rows]

    def ends(self) -> Doubles:
        """Give for each block the time from its start to the end of its last gradient, in seconds."""
        return np.array([waveform.times[-1] for waveform in self._waveforms])[self._kind].max(axis=1)

    def whole_areas(self) -> Doubles:
        """Give the (blocks, 3) area of each block's gradients, in cycles per metre."""
        areas = np.array([waveform.area(waveform.times[-1:])[0] for waveform in self._waveforms])
        return self._rotated(np.arange(len(self._kind)), (self._amplitude * areas[self._kind])[:, None])[:, 0]

    def areas(self, blocks: Indices, times: Doubles) -> Doubles:
        """Integrate some blocks from their starts to (blocks, n) times, as (blocks, n, 3) in 1/m."""
        result = np.zeros((*times.shape, 3))
        for axis in range(3):
            kinds = self._kind[blocks, axis]
            order = np.argsort(kinds, kind="stable")
            for members in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
                if len(members) and (kind := kinds[members[0]]):
                    result[members, :, axis] = self._waveforms[kind].area(times[members])
        result *= self._amplitude[blocks, None]
        return self._rotated(blocks, result)

    def _rotated(self, blocks: Indices, vectors: Doubles) -> Doubles:
        """Apply each block's rotation to its (blocks, n, 3) vectors."""
        if len(self._rotations) == 1:
            return vectors
        return np.einsum("bij,bnj->bni", self._rotations[self._rotation_of_block[blocks]], vectors)


def _trapezoid(file: SeqFile, durations_us: Doubles) -> Waveform:
    """Make a trapezoid from its delay, rise, flat top and fall."""
    # A ramp that takes no time would leave the value at its corner ambiguous.
    times = np.cumsum(durations_us * 1e-6 + np.array([0, 1e-15, 0, 1e-15]))
    return Waveform(times, np.array([0.0, 1, 1, 0]))


def _arbitrary(file: SeqFile, row: Doubles) -> Waveform:
    """Make a waveform from its delay, the number of its shape, and that of its times.

    Times of 0 stand for the middle of each step of the raster, and −1 for every half step. The first and last
    value are then held to the ends of the raster, which gives the area that the scanner plays.
    """
    delay_us, shape, time_shape = row
    values = file.shape(shape)
    if time_shape > 0:
        steps = file.shape(time_shape)
        if len(steps) != len(values):
            raise ValueError(f"its shapes {shape:g} and {time_shape:g} differ in length")
    else:
        middles = 0.5 + np.arange(len(values)) * (1 if time_shape == 0 else 0.5)
        steps, values = np.r_[0, middles, middles[-1] + 0.5], np.pad(values, 1, mode="edge")
    return Waveform(delay_us * 1e-6 + steps * file.raster_s("GradientRasterTime", 1e-5), values)
