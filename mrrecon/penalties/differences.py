"""The edge-preserving penalty on the differences between neighbouring pixels or patches.

With single pixels it is the penalty of Charbonnier et al., "Deterministic edge-preserving regularization in
computed imaging". With patches it is that of Mohsin, Ongie and Jacob, "Iterative shrinkage algorithm for
patch-smoothness regularized medical image recovery".
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from mrrecon.arrays import Image, Offset, Real
from mrrecon.compilation import COMPILATION_LOCK
from mrrecon.penalties.curvature import Curvature
from mrrecon.penalties.kernels import curvature_kernel, penalty_kernel, product_kernel
from mrrecon.penalties.potentials import BetaStep, Potential, knee
from mrrecon.vectors import aligned_zeros

# Stands for an infinite threshold. The square of any threshold up to this fits single precision.
NO_THRESHOLD = 1e19


class DifferencePenalty:
    """R(x) = Σ_q λ_q Σ_pairs φ_β(t_q), where t_q² is the mean of |D_q x|² over a patch around the pair.

    D_q x is the difference between each pixel and its neighbour at `offsets[q]`, and λ_q is `lambdas[q]`. φ_β
    is the potential φ with its weight w(t) = φ′(t)/t limited to β. A patch is `patch` pixels wide along each
    axis, an odd number; 1 gives the local penalty, t_q = |D_q x|. No pair crosses the border, and a patch
    counts the pairs that it lacks there as zero.

    `evaluate` keeps the weights of its image. They define the half-quadratic majoriser ½xᴴHx + constant,
    which touches R at that image and lies above it elsewhere:

        H = Σ_q D_qᴴ diag(W_q) D_q,    W_q = λ_q · (the mean of w(t_q) over a patch).

    Images are contiguous, of `dtype` float32 or complex64, and have `shape`, of two or three axes, apart from
    axes of length 1.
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
        # The mean of w over all pixels and offsets, weighted by λ_q, at the last `evaluate`.
        self.mean_weight = 0.0
        self._potential, self._patch, self._dtype = potential, patch, np.dtype(dtype)
        # The floats in a pixel: 1 if it is real, and 2 if it is complex.
        self._parts = self._dtype.itemsize // 4
        self._offsets_3d = np.array([_as_3d(offset, 0) for offset in offsets], np.intp)
        self._lambda_array = np.array(lambdas, np.float32)
        # W_q, as (offsets, planes, rows, cols).
        self._weights = aligned_zeros(len(offsets), *_as_3d(shape, 1))
        with COMPILATION_LOCK:
            self._penalty_kernel = penalty_kernel(potential.formula, patch, len(shape), self._parts)

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float:
        """Return R(image) at this β and threshold, add ∇R = H·image to `gradient`, and keep the weights."""
        potential, threshold = self._potential, min(beta_step.threshold, NO_THRESHOLD)
        knee_at = min(knee(potential, beta_step.beta), threshold)
        constants = np.array(
            [potential.delta, potential.p, beta_step.beta, knee_at**2, threshold**2], np.float32
        )
        value, weight_sum = self._penalty_kernel(
            self._kernel_view(image),
            self._offsets_3d,
            self._lambda_array,
            constants,
            self._kernel_view(gradient),
            self._weights,
        )
        self.mean_weight = weight_sum / (prod(self.shape) * sum(self.lambdas)) if weight_sum else 0.0
        return value

    def add_product(self, image: Image, out: Image) -> None:
        """Add H·image to `out`, for the H of the last `evaluate`."""
        with COMPILATION_LOCK:
            kernel = product_kernel(self._parts)
        kernel(self._kernel_view(image), self._offsets_3d, self._weights, self._kernel_view(out))

    def curvature(self, u: Image, v: Image) -> Curvature:
        """Compute uᴴHu, Re uᴴHv and vᴴHv in one sweep, for the H of the last `evaluate`."""
        with COMPILATION_LOCK:
            kernel = curvature_kernel(self._parts)
        return Curvature(*kernel(self._kernel_view(u), self._kernel_view(v), self._offsets_3d, self._weights))

    def unweighted(self) -> "DifferencePenalty":
        """Make a copy with every w set to 1, so that its `add_product` applies Σ_q λ_q D_qᴴD_q."""
        plain = self._with_lambdas(self.lambdas)
        plain._weights[:] = self._lambda_array[:, None, None, None]
        return plain

    def edge_maps(self, image: Image, beta_step: BetaStep) -> Real:
        """Draw the edges that the penalty sees in an image, as (offsets, *image.shape).

        Each value is the weight of the pair that starts at that pixel, over its weight in a flat image: from
        1 where the image is flat to 0 across an edge. A pixel whose neighbour is beyond the border gets 1.
        """
        probe = self._with_lambdas([1] * len(self.offsets))
        unused_gradient = np.zeros_like(image)
        probe.evaluate(np.zeros_like(image), beta_step, unused_gradient)
        flat = probe._weights.copy()
        probe.evaluate(image, beta_step, unused_gradient)
        maps = np.divide(probe._weights, flat, out=np.ones_like(flat), where=flat > 0).clip(max=1)
        # The kernels store pairs from index 0 on, but under a negative offset the first pair starts later.
        for edge_map, step in zip(maps, self._offsets_3d, strict=True):
            edge_map[:] = np.roll(edge_map, np.maximum(-step, 0), (0, 1, 2))
        return maps.reshape(-1, *image.shape)

    def _with_lambdas(self, lambdas: Sequence[float]) -> "DifferencePenalty":
        """Make the same penalty with other λ_q, and with weights of its own."""
        return DifferencePenalty(self.shape, self._potential, self.offsets, lambdas, self._patch, self._dtype)

    def _kernel_view(self, image: Image) -> Real:
        """View an image as the kernels take it, float32 (planes, rows, parts·cols), without copying it."""
        # The kernels check no bounds, and must not write to a copy.
        if image.dtype != self._dtype or not image.flags.c_contiguous:
            raise TypeError(f"the penalty takes contiguous {self._dtype}, not this {image.dtype} array")
        planes, rows, cols = self._weights.shape[1:]
        return image.view(np.float32).reshape(planes, rows, self._parts * cols)


def _as_3d(along_axes: Sequence[int], filler: int) -> tuple[int, ...]:
    """Give a 2D shape or offset a middle axis, of the value `filler`, as the kernels always take three."""
    return tuple(along_axes) if len(along_axes) == 3 else (along_axes[0], filler, along_axes[1])
