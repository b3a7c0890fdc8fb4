"""Refine an image under a prior that is learned from its own groups of similar patches.

A penalty on differences keeps edges, but flattens texture and leaves stairs on slopes. Its image does tell
which patches are alike and how they vary, and under that prior the best estimate is a linear one. The better
image then gives a better prior, and so on. penalties/groups.py has the prior and its papers.
"""

from collections.abc import Sequence
from threading import Event

import numpy as np

from mrrecon.arrays import Complex, Mask, inner
from mrrecon.penalties.groups import GroupPrior
from mrrecon.solvers.criterion import Operator
from mrrecon.solvers.linear import Matrix, inverse

# How often the prior is learned, and the steps of conjugate gradients after each time. A step costs one
# product with AᴴA, so these set the refinement's time.
ROUNDS, STEPS = 4, 4
# Each round starts further along the way that the round before took, by this share of it. Four rounds then
# do about as well as six plain ones.
MOMENTUM = 0.9
# The prior's mean is set by empty space, where it is strongest. The preconditioner takes this share of it,
# which is nearer to its strength in the anatomy.
ANATOMY_SHARE = 0.25


def refine_by_groups(
    operator: Operator,
    image: Complex,
    descent: Complex,
    weight: float,
    floor: float,
    abandoned: Event,
    supports: Sequence[Mask | None] = (None,),
) -> None:
    """Improve `image` in place, by lowering

        ‖Ax − y‖² + weight · Σ_groups Σ_members (p − m)ᵀ (C + floor · I)⁻¹ (p − m) / n

    as `GroupPrior` defines it. The covariances C are learned anew from the image in each round.

    image: x, finite and contiguous, (rows, cols) or (sets, rows, cols).
    descent: Aᴴ(y − Ax) for the k-space y. It is overwritten.
    supports: for each set, the pixels that its maps see, or None for all.
    floor: the least variance of a patch in any direction, in the image's units squared.
    Once `abandoned` is set, as when the run is stopped, the remaining rounds are skipped.
    """
    layers = image.reshape(-1, *image.shape[-2:])
    priors = [GroupPrior(layer, support) for layer, support in zip(layers, supports, strict=True)]
    # Aᴴ(y − Ax) is linear in x, so it follows each change of the image without a further AᴴA.
    last_image, last_descent = image.copy(), descent.copy()
    for number in range(ROUNDS):
        if abandoned.is_set():
            return
        for now, last in ((image, last_image), (descent, last_descent)) if number else ():
            move = now - last
            last[:] = now
            now += MOMENTUM * move
        for prior, layer in zip(priors, layers, strict=True):
            prior.adapt(layer, weight, floor)
        if not number:
            spectrum = operator.nearest_spectrum + ANATOMY_SHARE * priors[0].spectrum()
            preconditioner = inverse(operator.basis, spectrum)
        _descend(operator, priors, preconditioner, image, descent)


def _descend(
    operator: Operator, priors: Sequence[GroupPrior], preconditioner: Matrix, image: Complex, descent: Complex
) -> None:
    """Take `STEPS` steps of conjugate gradients on `image`, in place, and keep `descent` equal to Aᴴ(y − Ax).

    Unlike `conjugate_gradients`, it keeps the product with AᴴA apart from that with the prior's matrix.
    """

    def of_prior(array: Complex) -> Complex:
        layers = array.reshape(-1, *array.shape[-2:])
        products = [prior.product(layer) for prior, layer in zip(priors, layers, strict=True)]
        return products[0] if array.ndim == 2 else np.stack(products)

    residual, direction, last_energy = descent - of_prior(image), np.zeros_like(image), np.inf
    for _ in range(STEPS):
        preconditioned = preconditioner(residual)
        energy = inner(residual, preconditioned)
        direction *= energy / last_energy
        direction += preconditioned
        normal, product = operator.normal(direction), of_prior(direction)
        product += normal
        curvature = inner(direction, product)
        if not (energy > 0 and curvature > 0):
            return
        length, last_energy = energy / curvature, energy
        image += length * direction
        descent -= length * normal
        residual -= length * product
