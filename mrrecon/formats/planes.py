"""Turn a Cartesian 3D scan into planes across its readout, by way of scratch space."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices, Shape
from mrrecon.formats.scratch import scratch_array
from mrrecon.fourier import interpolate, resize, to_image
from mrrecon.scan import Slice


@dataclass(frozen=True)
class Readout:
    """A line's transform is cropped to `kept` points, interpolated to `padded`, and cropped to `planes`."""

    kept: int
    padded: int
    planes: int

    def profiles(self, lines: Complex) -> Complex:
        narrow = resize(to_image(lines, axes=(-1,)), (self.kept,))
        return resize(interpolate(narrow, (self.padded,)), (self.planes,))


class Planes:
    """Only the acquired lines take space."""

    def __init__(
        self, blocks: Iterable[Complex], places: Indices, coils: int, shape: Shape, readout: Readout
    ) -> None:
        """Each block is (lines, coils, samples). `places` has the flat index in `shape` of every line."""
        self._shape, self._places = shape, places
        self._hits = np.bincount(places, minlength=shape[0] * shape[1])
        self._profiles = scratch_array((readout.planes, len(places), coils), np.complex64)
        done = 0
        for block in blocks:
            self._profiles[:, done : done + len(block)] = readout.profiles(block).transpose(2, 0, 1)
            done += len(block)

    def read(self, index: int) -> Slice:
        lines = self._profiles[index]
        total = np.zeros((len(self._hits), lines.shape[1]), np.complex64)
        if self._hits.max() > 1:
            np.add.at(total, self._places, lines / self._hits[self._places, None].astype(np.float32))
        else:
            total[self._places] = lines
        return Slice(
            np.ascontiguousarray(total.T).reshape(-1, *self._shape), self._hits.reshape(self._shape) > 0
        )
