"""A penalty on an image that has a layer for each set of coil maps."""

from collections.abc import Sequence

import numpy as np

from mrrecon.arrays import Image, Real
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.potentials import BetaStep


class LayeredPenalty:
    """The sum of one penalty for each layer of (layers, rows, cols). The first holds most of the anatomy."""

    def __init__(self, layers: Sequence[DifferencePenalty]) -> None:
        self._layers = layers
        self.shape, self.offsets, self.lambdas = layers[0].shape, layers[0].offsets, layers[0].lambdas
        self.mean_weight = 0.0

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float:
        value = sum(layer.evaluate(image[n], beta_step, gradient[n]) for n, layer in enumerate(self._layers))
        self.mean_weight = self._layers[0].mean_weight
        return value

    def add_product(self, image: Image, out: Image) -> None:
        for n, layer in enumerate(self._layers):
            layer.add_product(image[n], out[n])

    def curvature(self, u: Image, v: Image) -> tuple[float, float, float]:
        each = [layer.curvature(u[n], v[n]) for n, layer in enumerate(self._layers)]
        uu, uv, vv = np.sum(each, axis=0).tolist()
        return uu, uv, vv

    def unweighted(self) -> "LayeredPenalty":
        return LayeredPenalty([layer.unweighted() for layer in self._layers])

    def edge_maps(self, image: Image, beta_step: BetaStep) -> Real:
        """An edge in any layer is an edge."""
        return np.min([layer.edge_maps(image[n], beta_step) for n, layer in enumerate(self._layers)], axis=0)
