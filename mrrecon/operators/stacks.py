"""The model of super-resolution: stacks of coarse voxels, each the mean of the fine image over its box."""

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
    """The operator A from a fine real image of `shape` to coarse stacks, such as shifted thick slices.

    `stacks[s][axis]` holds the faces of stack s along that axis of the image. A stack is separable: along
    each axis, a matrix (coarse, fine) averages the fine voxels between two faces. The data are all the
    stacks, each with the image's order of axes, flattened and joined into one vector.

    For the solvers there are two diagonals in the basis of the DCT, with the image's shape:
    `nearest_spectrum` is that of AᵀA itself, and `upper_spectrum` that of a matrix that is at least AᵀA.
    """

    basis = COSINE

    def __init__(self, shape: Sequence[int], stacks: Sequence[Sequence[Faces]]) -> None:
        means = [
            [_box_means(faces, size) for faces, size in zip(stack, shape, strict=True)] for stack in stacks
        ]
        self._shapes = [[len(matrix) for matrix in stack] for stack in means]
        self._forward = [[_unless_identity(matrix) for matrix in stack] for stack in means]
        self._adjoint = [[_unless_identity(matrix.T) for matrix in stack] for stack in means]

        self.nearest_spectrum, self.upper_spectrum = np.zeros((2, *shape), np.float32)
        for stack in _merged_if_interleaved(means):
            # A stack's AᵀA is the Kronecker product of its axes' MᵀM, here taken to the basis of the DCT.
            grams = [fft.dctn(matrix.T.astype(float) @ matrix, norm="ortho") for matrix in stack]
            self.nearest_spectrum += reduce(
                np.multiply.outer, [gram.diagonal().clip(min=0) for gram in grams]
            )
            self.upper_spectrum += reduce(np.multiply.outer, map(_diagonal_above, grams))

    def forward(self, image: Real) -> Real:
        """Compute A x, the voxels of all stacks as one vector."""
        return np.concatenate([along_axes(matrices, image).ravel() for matrices in self._forward])

    def adjoint(self, data: Real) -> Real:
        """Compute the fine image Aᵀy, from the voxels of all stacks as one vector."""
        parts = np.split(data, np.cumsum([prod(shape) for shape in self._shapes[:-1]], dtype=int))
        images = (
            along_axes(matrices, part.reshape(shape))
            for matrices, part, shape in zip(self._adjoint, parts, self._shapes, strict=True)
        )
        return reduce(np.add, images)

    def normal(self, image: Real) -> Real:
        """Compute AᵀA x."""
        return self.adjoint(self.forward(image))

    def spread(self, data: Real) -> Real:
        """Make a rough fine image, Aᵀy / Aᵀ1: each voxel is the weighted mean of the coarse ones over it."""
        return self.adjoint(data) / self._cover

    @cached_property
    def _cover(self) -> Real:
        """Aᵀ1, the total weight of the coarse voxels on each fine one, or 1 where none covers it."""
        cover = self.normal(np.ones_like(self.nearest_spectrum))
        cover[cover == 0] = 1
        return cover


def _box_means(faces: Faces, size: int) -> Real:
    """Build the matrix (coarse, fine) that averages an axis of `size` fine voxels between each two faces.

    An entry is the share of the coarse voxel that the fine one fills, so each row sums to 1.
    """
    cells = np.arange(size)
    overlaps = (np.minimum(faces[1:, None], cells + 1) - np.maximum(faces[:-1, None], cells)).clip(min=0)
    return (overlaps / overlaps.sum(axis=1, keepdims=True)).astype(np.float32)


def _merged_if_interleaved(stacks: list[list[Real]]) -> list[list[Real]]:
    """Merge stacks that differ along one axis alone into a single stack, and return any others as they are.

    A stack is a matrix (coarse, fine) for each axis. Merging leaves AᵀA the same, but tightens the bound on
    it, because the aliasing of shifted stacks cancels in their sum.
    """
    by_axis = list(zip(*stacks, strict=True))
    shared = [all(np.array_equal(matrix, axis[0]) for matrix in axis) for axis in by_axis]
    if shared.count(False) != 1:
        return stacks
    return [[axis[0] if same else np.vstack(axis) for axis, same in zip(by_axis, shared, strict=True)]]


def _diagonal_above(gram: NDArray[np.float64]) -> NDArray[np.float64]:
    """Find a vector d for which diag(d) is at least the positive semi-definite matrix `gram`.

    There are two candidates, and the one with the smaller sum is taken: the row sums of |gram|, after
    Gershgorin, and the matrix's own diagonal, scaled up just enough.
    """
    diagonal = gram.diagonal() + 1e-6 * gram.max()
    scaled = diagonal * np.linalg.eigvalsh(gram / np.sqrt(np.outer(diagonal, diagonal)))[-1]
    return min(np.abs(gram).sum(axis=1), scaled, key=np.sum)


def _unless_identity(matrix: Real) -> Real | None:
    """Replace an identity matrix by None, which `along_axes` skips."""
    return None if np.array_equal(matrix, np.eye(len(matrix))) else matrix
