"""The multiplicative half-quadratic iteration: ARTUR with a local penalty, reweighting with patches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Image, energy, relative_change
from mrrecon.penalties.potentials import BetaStep
from mrrecon.solvers.criterion import Criterion, Step
from mrrecon.solvers.forms import generalized
from mrrecon.solvers.linear import conjugate_gradients

# The weights are about to change, so a closer solve would be wasted.
INNER_TOLERANCE = 0.03
MOST_HALVINGS = 8


@dataclass(frozen=True)
class Point:
    """J at one image."""

    beta_step: BetaStep
    misfit: float
    penalty: float
    gradient: Image


def multiplicative(
    criterion: Criterion,
    image: Image,
    schedule: Sequence[BetaStep],
    inner_iterations: int,
    positivity: float = 0,
) -> Iterator[Step]:
    """Improve `image` in place: freeze the weights, and solve the weighted least squares from there.

    `positivity` adds that multiple of Σ min(x, 0)² to J, for a real image.
    """
    operator, penalty = criterion.operator, criterion.penalty
    preconditioner_at = generalized(criterion, operator.nearest_spectrum)

    def measure(beta_step: BetaStep) -> Point:
        residual = operator.forward(image) - criterion.data
        gradient = np.ascontiguousarray(2 * operator.adjoint(residual))
        value = penalty.evaluate(image, beta_step, gradient)
        if positivity:
            negative = np.minimum(image, 0)
            value += positivity * energy(negative)
            gradient += 2 * positivity * negative
        return Point(beta_step, energy(residual), value, gradient)

    def hessian(direction: Image) -> Image:
        product = 2 * operator.normal(direction)
        penalty.add_product(direction, product)
        if positivity:
            product += 2 * positivity * direction * (image < 0)
        return product

    here = measure(schedule[0])
    for beta_step in schedule:
        before = here if here.beta_step == beta_step else measure(beta_step)
        preconditioner = preconditioner_at(penalty.mean_weight)
        step = conjugate_gradients(
            hessian, -before.gradient, preconditioner, inner_iterations, INNER_TOLERANCE
        )
        image += step
        here = measure(beta_step)
        # The frozen quadratic does not see pixels turn negative, so only here can a step overshoot.
        for _ in range(MOST_HALVINGS if positivity else 0):
            if here.misfit + here.penalty <= before.misfit + before.penalty:
                break
            step /= 2
            image -= step
            here = measure(beta_step)
        yield Step(here.misfit, here.penalty, relative_change(step, image), beta_step.beta)
