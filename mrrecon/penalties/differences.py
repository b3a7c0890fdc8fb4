"""Penalties on the differences between neighbouring pixels or patches."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from mrrecon.arrays import Image, Offset, Real
from mrrecon.compilation import FIRST_USE
from mrrecon.penalties.kernels import curvature_kernel, penalty_kernel, product_kernel
from mrrecon.penalties.potentials import BetaStep, Potential, knee

# The square of any threshold up to this fits single precision.
NO_THRESHOLD = 1e19


class DifferencePenalty:
    """Σ_q λ_q Σ_pairs φ_β(t_q), where t_q² is the mean of |D_q x|² over a patch.

    A patch of 1 gives the local penalty. No pair crosses the border, and a patch counts the pairs
    that it lacks there as zero. The weights of the last `evaluate` define the quadratic that
    touches the penalty at that image and lies above it elsewhere; H is its Hessian.

    Images are contiguous, of `dtype` float32 or complex64, and have `shape` apart from axes of length 1.
    """

    def __init__(
        self,
        shape: Sequence[int],
        potential: Potential,
        offsets: Sequence[Offset],
        lambdas: Sequence[float],
        patch: int,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        self.shape, self.offsets, self.lambdas = tuple(shape), tuple(offsets), tuple(lambdas)
        self.mean_weight = 0.0
        self._potential, self._patch, self._dtype = potential, patch, np.dtype(dtype)
        self._parts = self._dtype.itemsize // 4
        self._steps = np.array([_in_slabs(offset, 0) for offset in offsets], np.intp)
        self._strengths = np.array(lambdas, np.float32)
        self._weights = np.zeros((len(offsets), *_in_slabs(shape, 1)), np.float32)
        with FIRST_USE:
            self._penalty = penalty_kernel(potential.formula, patch, len(shape), self._parts)

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float:
        """Return the value, and add the gradient to `gradient`."""
        potential, threshold = self._potential, min(beta_step.threshold, NO_THRESHOLD)
        bend = min(knee(potential, beta_step.beta), threshold)
        constants = np.array(
            [potential.delta, potential.p, beta_step.beta, bend**2, threshold**2], np.float32
        )
        value, total = self._penalty(
            self._view(image), self._steps, self._strengths, constants, self._view(gradient), self._weights
        )
        self.mean_weight = total / (prod(self.shape) * sum(self.lambdas)) if total else 0.0
        return value

    def add_product(self, image: Image, out: Image) -> None:
        """Add H·image to `out`."""
        with FIRST_USE:
            kernel = product_kernel(self._parts)
        kernel(self._view(image), self._steps, self._weights, self._view(out))

    def curvature(self, u: Image, v: Image) -> tuple[float, float, float]:
        """uᴴHu, Re uᴴHv and vᴴHv."""
        with FIRST_USE:
            kernel = curvature_kernel(self._parts)
        return kernel(self._view(u), self._view(v), self._steps, self._weights)

    def unweighted(self) -> "DifferencePenalty":
        """The penalty whose H is Σ_q λ_q D_qᴴD_q."""
        plain = self._like(self.lambdas)
        plain._weights[:] = self._strengths[:, None, None, None]
        return plain

    def edge_maps(self, image: Image, beta_step: BetaStep) -> Real:
        """(offsets, ...): each pair's weight at its first pixel, from 1 where flat to 0 across an edge."""
        probe = self._like([1] * len(self.offsets))
        scratch = np.zeros_like(image)
        probe.evaluate(np.zeros_like(image), beta_step, scratch)
        flat = probe._weights.copy()
        probe.evaluate(image, beta_step, scratch)
        maps = np.divide(probe._weights, flat, out=np.ones_like(flat), where=flat > 0).clip(max=1)
        for one, step in zip(maps, self._steps, strict=True):
            one[:] = np.roll(one, np.maximum(-step, 0), (0, 1, 2))
        return maps.reshape(-1, *image.shape)

    def _like(self, lambdas: Sequence[float]) -> "DifferencePenalty":
        return DifferencePenalty(self.shape, self._potential, self.offsets, lambdas, self._patch, self._dtype)

    def _view(self, image: Image) -> Real:
        # The kernels check no bounds, and must not write to a copy.
        if image.dtype != self._dtype or not image.flags.c_contiguous:
            raise TypeError(f"the penalty takes contiguous {self._dtype}, not this {image.dtype} array")
        slabs, rows, cols = self._weights.shape[1:]
        return image.view(np.float32).reshape(slabs, rows, self._parts * cols)


def _in_slabs(along_axes: Sequence[int], filler: int) -> tuple[int, ...]:
    """A 2D shape or offset gains a middle axis."""
    return tuple(along_axes) if len(along_axes) == 3 else (along_axes[0], filler, along_axes[1])
