"""A penalty on an image that has a layer for each set of coil maps."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from mrrecon.arrays import Image, Real
from mrrecon.penalties.curvature import Curvature
from mrrecon.penalties.differences import DifferencePenalty
from mrrecon.penalties.potentials import BetaStep


class LayeredPenalty:
    """R(x) = Σ_n R_n(x[n]), with one `DifferencePenalty` R_n for each layer of an image (layers, rows, cols).

    H is the Hessian of the quadratic that lies above R and touches it at the image of the last `evaluate`.
    The first layer holds most of the anatomy, so `mean_weight` is that layer's.
    """

    def __init__(self, layers: Sequence[DifferencePenalty]) -> None:
        self._layers = layers
        self.shape, self.offsets, self.lambdas = layers[0].shape, layers[0].offsets, layers[0].lambdas
        self.mean_weight = 0.0

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float:
        """Return R(image), add its gradient to `gradient`, and keep the weights that define H."""
        value = sum(layer.evaluate(image[n], beta_step, gradient[n]) for n, layer in enumerate(self._layers))
        self.mean_weight = self._layers[0].mean_weight
        return value

    def add_product(self, image: Image, out: Image) -> None:
        """Add H·image to `out`."""
        for n, layer in enumerate(self._layers):
            layer.add_product(image[n], out[n])

    def curvature(self, u: Image, v: Image) -> Curvature:
        """Compute uᴴHu, Re uᴴHv and vᴴHv."""
        return reduce(add, (layer.curvature(u[n], v[n]) for n, layer in enumerate(self._layers)))

    def unweighted(self) -> "LayeredPenalty":
        """Make a copy with every weight set to 1, whose H is Σ_q λ_q D_qᴴD_q on each layer."""
        return LayeredPenalty([layer.unweighted() for layer in self._layers])

    def edge_maps(self, image: Image, beta_step: BetaStep) -> Real:
        """Draw the edges of all layers together, as (offsets, rows, cols): 1 where flat, and 0 at an edge."""
        return np.min([layer.edge_maps(image[n], beta_step) for n, layer in enumerate(self._layers)], axis=0)
