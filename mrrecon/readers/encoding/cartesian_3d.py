"""Turn a Cartesian 3D scan into planes across its readout, by way of scratch space."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices, Shape
from mrrecon.fourier import interpolate, resize, to_image
from mrrecon.scan import Slice
from mrrecon.storage.scratch import Allocator, release, scratch_array

# Samples that are written together.
GATHERED = 1 << 21
PLANES_AT_ONCE = 16


@dataclass(frozen=True)
class Readout:
    """A line's transform is cropped to `kept` points, interpolated to `padded`, and cropped to `planes`."""

    kept: int
    padded: int
    planes: int

    def profiles(self, lines: Complex) -> Complex:
        narrow = resize(to_image(lines, axes=(-1,)), (self.kept,))
        return resize(interpolate(narrow, (self.padded,)), (self.planes,))


def transformed(
    blocks: Iterable[Complex], lines: int, coils: int, readout: Readout, allocate: Allocator = scratch_array
) -> Complex:
    """(planes, lines, coils) in scratch space, from blocks of (lines, coils, samples)."""
    profiles, done = allocate((readout.planes, lines, coils), np.complex64), 0
    # A few long writes to each plane cost far fewer page faults than many short ones.
    pending: list[Complex] = []
    for block in blocks:
        pending.append(readout.profiles(block))
        count = sum(map(len, pending))
        if count * coils * readout.planes >= GATHERED or done + count == lines:
            gathered = np.concatenate(pending).transpose(2, 0, 1)
            for first in range(0, readout.planes, PLANES_AT_ONCE):
                part = slice(first, first + PLANES_AT_ONCE)
                profiles[part, done : done + count] = gathered[part]
                release(profiles)
            pending, done = [], done + count
    return profiles


class Planes:
    """Only the acquired lines take space."""

    def __init__(self, profiles: Complex, places: Indices, shape: Shape) -> None:
        """`places` has the flat index in `shape` of each line of the profiles."""
        self._profiles, self._shape, self._places = profiles, shape, places
        self._hits = np.bincount(places, minlength=shape[0] * shape[1])

    def read(self, index: int) -> Slice:
        lines = self._profiles[index]
        total = np.zeros((lines.shape[1], len(self._hits)), np.complex64)
        if self._hits.max() > 1:
            np.add.at(total.T, self._places, lines / self._hits[self._places, None].astype(np.float32))
        else:
            total.T[self._places] = lines
        release(self._profiles)
        return Slice(total.reshape(-1, *self._shape), self._hits.reshape(self._shape) > 0)
