"""The local penalty with periodic borders, for the circulant form."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from mrrecon.arrays import Image, Indices, Offset
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.potentials import BetaStep, Potential


class PeriodicPenalty(DifferencePenalty):
    """Adds the pairs that cross the border. For each offset, their two ends form an image of two rows."""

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
        for offset, strength in zip(offsets, lambdas, strict=True):
            ends = _crossing_pairs(self.shape, offset)
            self._seams.append(
                (ends, DifferencePenalty(ends.shape, potential, [(1, 0)], [strength], 1, dtype))
            )

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float:
        value = super().evaluate(image, beta_step, gradient)
        for ends, seam in self._seams:
            flow = np.zeros(ends.shape, image.dtype)
            value += seam.evaluate(image.take(ends), beta_step, flow)
            np.add.at(gradient.reshape(-1), ends.ravel(), flow.ravel())
        return value

    def add_product(self, image: Image, out: Image) -> None:
        super().add_product(image, out)
        for ends, seam in self._seams:
            flow = np.zeros(ends.shape, image.dtype)
            seam.add_product(image.take(ends), flow)
            np.add.at(out.reshape(-1), ends.ravel(), flow.ravel())

    def curvature(self, u: Image, v: Image) -> tuple[float, float, float]:
        across = [seam.curvature(u.take(ends), v.take(ends)) for ends, seam in self._seams]
        uu, uv, vv = np.sum([super().curvature(u, v), *across], axis=0).tolist()
        return uu, uv, vv


def _crossing_pairs(shape: tuple[int, ...], offset: Offset) -> Indices:
    """(2, pairs), as indices into the flattened image."""
    index = np.arange(prod(shape)).reshape(shape)
    inside = tuple(
        slice(max(-step, 0), size - max(step, 0)) for step, size in zip(offset, shape, strict=True)
    )
    crosses = np.ones(shape, bool)
    crosses[inside] = False
    return np.stack([index[crosses], np.roll(index, np.negative(offset), range(len(shape)))[crosses]])
