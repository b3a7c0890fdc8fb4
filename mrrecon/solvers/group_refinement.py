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
ROUNDS, STEPS = 4, 3
# The prior's mean is set by empty space, where it is strongest. The preconditioner takes this share of it,
# which is nearer to its strength in the anatomy.
ANATOMY_SHARE = 0.25
# Where the coils unfold poorly, AᴴA is weaker between the samples than its nearest circulant matrix. The
# preconditioner deepens those gaps, by raising that spectrum to this power.
SHARPENING = 1.5
# It also scales each pixel by this power of the matrix's diagonal, from both sides. Jacobi's −½ would suit
# the prior, but would spoil the frequencies that the data decide.
SCALING = -0.25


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

    def of_prior(array: Complex) -> Complex:
        products = [
            prior.product(part) for prior, part in zip(priors, array.reshape(layers.shape), strict=True)
        ]
        return products[0] if array.ndim == 2 else np.stack(products)

    # Aᴴ(y − Ax) is linear in x, so it follows each change of the image without a further AᴴA.
    last_image, last_descent = image.copy(), descent.copy()
    direction, last_energy = np.zeros_like(image), np.inf
    for number in range(ROUNDS):
        if abandoned.is_set():
            return
        # Each round starts by going once more the way that the round before took, which saves rounds.
        for now, last in ((image, last_image), (descent, last_descent)) if number else ():
            move = now - last
            last[:] = now
            now += move
        for prior, layer in zip(priors, layers, strict=True):
            prior.adapt(layer, weight, floor)
        if not number:
            preconditioner = _preconditioner(operator, priors[0])

        residual = descent - of_prior(image)
        for step in range(STEPS):
            preconditioned = preconditioner(residual)
            energy = inner(residual, preconditioned)
            # The direction outlives its round, since it has gathered what is slowest to converge. A new prior
            # raises the residual, and must not raise the old direction's share with it.
            direction *= energy / last_energy if step else min(energy / last_energy, 1)
            direction += preconditioned
            normal, product = operator.normal(direction), of_prior(direction)
            product += normal
            curvature = inner(direction, product)
            if not (energy > 0 and curvature > 0):
                break
            length, last_energy = inner(direction, residual) / curvature, energy
            image += length * direction
            # In place, these make no further arrays, which would push the others out of the CPU's cache.
            descent -= np.multiply(normal, length, out=normal)
            residual -= np.multiply(product, length, out=product)


def _preconditioner(operator: Operator, prior: GroupPrior) -> Matrix:
    """Approximate the inverse of AᴴA plus the prior's matrix, by a convolution between two scalings."""
    of_data, of_prior = operator.nearest_spectrum, prior.spectrum()
    peak = of_data.max() or np.float32(1)
    convolve = inverse(operator.basis, peak * (of_data / peak) ** SHARPENING + ANATOMY_SHARE * of_prior)
    diagonal = of_data.mean() / 2 + of_prior.mean() * prior.stiffness()
    scaling = ((diagonal / diagonal.mean()) ** SCALING).astype(np.complex64)
    return lambda residual: scaling * convolve(scaling * residual)
