"""Stacks of coarse voxels, each of which is the mean of the fine image over its box."""

from collections.abc import Sequence
from functools import cached_property, reduce
from math import prod

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Real, along_axes
from mrrecon.bases import COSINE

# Where the faces of a stack's voxels lie along one axis, in rising order. Fine voxel i spans i to i + 1.
Faces = NDArray[np.float64]


class Stacks:
    """The data are all the stacks, flattened and joined. A stack's axes are those of the image."""

    basis = COSINE

    def __init__(self, shape: Sequence[int], stacks: Sequence[Sequence[Faces]]) -> None:
        means = [
            [_box_means(faces, size) for faces, size in zip(stack, shape, strict=True)] for stack in stacks
        ]
        self._shapes = [[len(matrix) for matrix in stack] for stack in means]
        self._forward = [[_unless_identity(matrix) for matrix in stack] for stack in means]
        self._adjoint = [[_unless_identity(matrix.T) for matrix in stack] for stack in means]

        self.nearest_spectrum, self.upper_spectrum = np.zeros((2, *shape), np.float32)
        for stack in _interleaved(means):
            grams = [fft.dctn(matrix.T.astype(float) @ matrix, norm="ortho") for matrix in stack]
            self.nearest_spectrum += reduce(
                np.multiply.outer, [gram.diagonal().clip(min=0) for gram in grams]
            )
            self.upper_spectrum += reduce(np.multiply.outer, map(_diagonal_above, grams))

    def forward(self, image: Real) -> Real:
        return np.concatenate([along_axes(matrices, image).ravel() for matrices in self._forward])

    def adjoint(self, data: Real) -> Real:
        parts = np.split(data, np.cumsum([prod(shape) for shape in self._shapes[:-1]], dtype=int))
        images = (
            along_axes(matrices, part.reshape(shape))
            for matrices, part, shape in zip(self._adjoint, parts, self._shapes, strict=True)
        )
        return reduce(np.add, images)

    def normal(self, image: Real) -> Real:
        return self.adjoint(self.forward(image))

    def spread(self, data: Real) -> Real:
        """A rough image: each fine voxel is the mean of the coarse ones that cover it."""
        return self.adjoint(data) / self._cover

    @cached_property
    def _cover(self) -> Real:
        cover = self.normal(np.ones_like(self.nearest_spectrum))
        cover[cover == 0] = 1
        return cover


def _box_means(faces: Faces, size: int) -> Real:
    """(coarse, fine): the share of each coarse voxel that each fine one fills."""
    cells = np.arange(size)
    overlaps = (np.minimum(faces[1:, None], cells + 1) - np.maximum(faces[:-1, None], cells)).clip(min=0)
    return (overlaps / overlaps.sum(axis=1, keepdims=True)).astype(np.float32)


def _interleaved(stacks: list[list[Real]]) -> list[list[Real]]:
    """Stacks that differ along one axis alone act as one, in which their aliasing cancels."""
    along = list(zip(*stacks, strict=True))
    shared = [all(np.array_equal(matrix, axis[0]) for matrix in axis) for axis in along]
    if shared.count(False) != 1:
        return stacks
    return [[axis[0] if same else np.vstack(axis) for axis, same in zip(along, shared, strict=True)]]


def _diagonal_above(gram: NDArray[np.float64]) -> NDArray[np.float64]:
    """The lower of two diagonals that are at least the matrix: Gershgorin's, and its own, scaled up."""
    own = gram.diagonal() + 1e-6 * gram.max()
    scaled = own * np.linalg.eigvalsh(gram / np.sqrt(np.outer(own, own)))[-1]
    return min(np.abs(gram).sum(axis=1), scaled, key=np.sum)


def _unless_identity(matrix: Real) -> Real | None:
    return None if np.array_equal(matrix, np.eye(len(matrix))) else matrix
