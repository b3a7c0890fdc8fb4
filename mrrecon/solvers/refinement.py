"""Refine an image by empirical Wiener filtering, within the model of its data.

A penalty on differences keeps edges, but flattens texture and leaves stairs on slopes. Its image does tell
how much of each spatial frequency lies where, and under that prior the best estimate is a linear one. This
step is mrrecon's own, and has no paper.
"""

from threading import Event

from mrrecon.arrays import Complex
from mrrecon.penalties.blocks import BANDS, BlockPrior
from mrrecon.solvers.criterion import Operator
from mrrecon.solvers.linear import conjugate_gradients, inverse

# How often the prior is adapted to the image, and the steps of conjugate gradients after each time. A round
# costs STEPS + 1 products with AᴴA, so these set the refinement's time.
ROUNDS, STEPS = 4, 4
# Wiener's weight is σ²/2v for each real part, shared among the 16 blocks that overlap at a pixel. 0.7 is an
# empirical factor on it; benchmarks/quality.py measures the result.
WEIGHT = 0.7 / 2 / BANDS


def refine(
    operator: Operator, data: Complex, image: Complex, variance: float, floor: float, abandoned: Event
) -> None:
    """Improve `image` in place, by lowering

        ‖Ax − y‖² + WEIGHT · σ² · Σ c² / (v + floor)

    over the DCT coefficients c of every 4×4 block, except their means. v is the local mean of c² in the
    current image, and is estimated anew in each round.

    image: x, contiguous (rows, cols) or (sets, rows, cols). data: the k-space y. variance: σ² of one complex
    sample. floor: the least variance that a coefficient is granted, in the image's units squared.
    Once `abandoned` is set, as when the run is stopped, the remaining rounds are skipped.
    """
    layers = image.reshape(-1, *image.shape[-2:])
    priors, right_side = [BlockPrior(layer) for layer in layers], operator.adjoint(data)

    def matrix(direction: Complex) -> Complex:
        """Multiply by half the criterion's Hessian: AᴴA, plus the prior's matrix on each layer."""
        product = operator.normal(direction)
        for prior, layer, out in zip(
            priors, direction.reshape(layers.shape), product.reshape(layers.shape), strict=True
        ):
            out += prior.product(layer)
        return product

    for _ in range(ROUNDS):
        if abandoned.is_set():
            return
        spectra = [
            prior.adapt(layer, WEIGHT * variance, floor) for prior, layer in zip(priors, layers, strict=True)
        ]
        preconditioner = inverse(operator.basis, operator.nearest_spectrum + spectra[0])
        image += conjugate_gradients(matrix, right_side - matrix(image), preconditioner, STEPS, 0)
