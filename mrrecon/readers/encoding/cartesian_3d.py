"""Split a Cartesian 3D scan into independent 2D problems, one for each position along its readout.

The readout is fully sampled, so an inverse FFT along it gives hybrid space, (x, ky, kz). Each x is then a
plane of 2D k-space, (lines, partitions), which is reconstructed as a slice is. Every plane needs every
line, so the whole scan is transformed first, into scratch space.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices, Shape
from mrrecon.fourier import interpolate, resize, to_image
from mrrecon.scan import Slice
from mrrecon.storage.scratch import Allocator, release_pages, scratch_array

# Transformed lines are collected until they have this many samples (16 MiB), and are then written together.
SAMPLES_PER_WRITE = 1 << 21
# The pages of a scratch file are released after writing to this many planes, which bounds the memory in use.
PLANES_AT_ONCE = 16


@dataclass(frozen=True)
class ReadoutTransform:
    """The transform along the readout, from samples in k-space to the positions of the image's planes."""

    # The pixels that remain after readout oversampling is cropped.
    kept: int
    # The pixels that the same field of view has after interpolation, by zero-padding k-space.
    padded: int
    # The pixels of the image along the readout, after a last crop.
    planes: int

    def profiles(self, lines: Complex) -> Complex:
        """Transform lines of centred k-space (..., samples) into their profiles (..., planes)."""
        cropped = resize(to_image(lines, axes=(-1,)), (self.kept,))
        return resize(interpolate(cropped, (self.padded,)), (self.planes,))


def to_hybrid_space(
    blocks: Iterable[Complex],
    lines: int,
    coils: int,
    readout: ReadoutTransform,
    allocate: Allocator = scratch_array,
) -> Complex:
    """Transform all lines of a 3D scan along the readout, and return hybrid space as (planes, lines, coils).

    `blocks` yields a few lines at a time, as (lines, coils, samples), and `lines` is their total number.
    The result lies in the space that `allocate` provides, with each plane in one piece.
    """
    profiles, done = allocate((readout.planes, lines, coils), np.complex64), 0
    # A few long writes to each plane cost far fewer page faults than many short ones.
    pending: list[Complex] = []
    for block in blocks:
        pending.append(readout.profiles(block))
        count = sum(map(len, pending))
        if count * coils * readout.planes >= SAMPLES_PER_WRITE or done + count == lines:
            gathered = np.concatenate(pending).transpose(2, 0, 1)
            for first in range(0, readout.planes, PLANES_AT_ONCE):
                part = slice(first, first + PLANES_AT_ONCE)
                profiles[part, done : done + count] = gathered[part]
                release_pages(profiles)
            pending, done = [], done + count
    return profiles


class Planes:
    """A 3D scan in hybrid space, from which each plane is read as a slice. Only acquired lines take space."""

    def __init__(self, profiles: Complex, places: Indices, shape: Shape) -> None:
        """Wrap `profiles`, (planes, acquired lines, coils), as `to_hybrid_space` returns them.

        `shape` is a plane's (lines, partitions), and `places` has each acquired line's flat index in it.
        """
        self._profiles, self._shape, self._places = profiles, shape, places
        # How often each point of the plane was acquired.
        self._counts = np.bincount(places, minlength=shape[0] * shape[1])

    def read(self, index: int) -> Slice:
        """Read a plane as k-space (coils, lines, partitions) and its mask. Repeats of a line are averaged."""
        lines = self._profiles[index]
        kspace = np.zeros((lines.shape[1], len(self._counts)), np.complex64)
        if self._counts.max() > 1:
            np.add.at(kspace.T, self._places, lines / self._counts[self._places, None].astype(np.float32))
        else:
            kspace.T[self._places] = lines
        release_pages(self._profiles)
        return Slice(kspace.reshape(-1, *self._shape), self._counts.reshape(self._shape) > 0)
