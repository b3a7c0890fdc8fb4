"""The local penalty with periodic borders, for the `circulant` form of the additive solver."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from mrrecon.arrays import Image, Indices, Offset
from mrrecon.penalties.curvature import Curvature
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.potentials import BetaStep, Potential


class PeriodicPenalty(DifferencePenalty):
    """R(x) = Σ_q λ_q Σ_pixels φ_β(|D_q x|), where the differences D_q wrap around at the borders.

    That is `DifferencePenalty` with a patch of 1, plus the pairs that cross the border. For each offset those
    form a *seam*: their two ends are gathered into an image (2, pairs), which has a small penalty of its own
    on the difference between its two rows.

    H is the Hessian of the quadratic that lies above R and touches it at the image of the last `evaluate`.
    """

    def __init__(
        self,
        shape: Sequence[int],
        potential: Potential,
        offsets: Sequence[Offset],
        lambdas: Sequence[float],
        dtype: DTypeLike = np.complex64,
    ) -> None:
        super().__init__(shape, potential, offsets, lambdas, 1, dtype)
        self._seams = []
        for offset, lambda_ in zip(offsets, lambdas, strict=True):
            ends = _crossing_pairs(self.shape, offset)
            self._seams.append(
                (ends, DifferencePenalty(ends.shape, potential, [(1, 0)], [lambda_], 1, dtype))
            )

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float:
        """Return R(image), add its gradient to `gradient`, and keep the weights that define H."""
        value = super().evaluate(image, beta_step, gradient)
        for ends, seam in self._seams:
            at_ends = np.zeros(ends.shape, image.dtype)
            value += seam.evaluate(image.take(ends), beta_step, at_ends)
            np.add.at(gradient.reshape(-1), ends.ravel(), at_ends.ravel())
        return value

    def add_product(self, image: Image, out: Image) -> None:
        """Add H·image to `out`."""
        super().add_product(image, out)
        for ends, seam in self._seams:
            at_ends = np.zeros(ends.shape, image.dtype)
            seam.add_product(image.take(ends), at_ends)
            np.add.at(out.reshape(-1), ends.ravel(), at_ends.ravel())

    def curvature(self, u: Image, v: Image) -> Curvature:
        """Compute uᴴHu, Re uᴴHv and vᴴHv."""
        of_seams = (seam.curvature(u.take(ends), v.take(ends)) for ends, seam in self._seams)
        return sum(of_seams, super().curvature(u, v))


def _crossing_pairs(shape: tuple[int, ...], offset: Offset) -> Indices:
    """List the pairs (p, p + offset) that wrap around the border, as flat indices (2, pairs) of the image."""
    index = np.arange(prod(shape)).reshape(shape)
    inside = tuple(
        slice(max(-step, 0), size - max(step, 0)) for step, size in zip(offset, shape, strict=True)
    )
    crosses = np.ones(shape, bool)
    crosses[inside] = False
    return np.stack([index[crosses], np.roll(index, np.negative(offset), range(len(shape)))[crosses]])
