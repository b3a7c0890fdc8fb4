"""Refine an image by empirical Wiener filtering, within the model of its data.

A penalty on differences keeps edges, but flattens texture and leaves stairs on slopes. Its image does tell
how much of each spatial frequency lies where, and under that prior the best estimate is a linear one.
"""

from threading import Event

from mrrecon.arrays import Complex
from mrrecon.penalties.blocks import BANDS, BlockPrior
from mrrecon.solvers.criterion import Operator
from mrrecon.solvers.linear import conjugate_gradients, inverse

ROUNDS, STEPS = 4, 4
# Wiener's weight is σ²/2v for each real part, shared among the blocks that overlap at a pixel.
WEIGHT = 0.7 / 2 / BANDS


def refine(
    operator: Operator, data: Complex, image: Complex, variance: float, floor: float, abandoned: Event
) -> None:
    """Lower ‖Ax − y‖² + R(x) in place, and adapt R after every few steps.

    `variance` is σ² of the data, and `floor` the least variance that a coefficient of the image is granted.
    """
    layers = image.reshape(-1, *image.shape[-2:])
    priors, target = [BlockPrior(layer) for layer in layers], operator.adjoint(data)

    def matrix(direction: Complex) -> Complex:
        product = operator.normal(direction)
        for prior, own, out in zip(
            priors, direction.reshape(layers.shape), product.reshape(layers.shape), strict=True
        ):
            out += prior.product(own)
        return product

    for _ in range(ROUNDS):
        if abandoned.is_set():
            return
        spectra = [
            prior.adapt(layer, WEIGHT * variance, floor) for prior, layer in zip(priors, layers, strict=True)
        ]
        preconditioner = inverse(operator.basis, operator.nearest_spectrum + spectra[0])
        image += conjugate_gradients(matrix, target - matrix(image), preconditioner, STEPS, 0)
