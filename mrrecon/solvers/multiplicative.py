"""The multiplicative half-quadratic iteration, or iteratively reweighted least squares.

With a local penalty it is ARTUR (`artur`), from Charbonnier et al., "Deterministic edge-preserving
regularization in computed imaging". With patches it is `irw`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Image, energy, relative_change
from mrrecon.penalties.potentials import BetaStep
from mrrecon.solvers.criterion import Criterion, Step
from mrrecon.solvers.forms import generalized
from mrrecon.solvers.linear import conjugate_gradients

# Conjugate gradients stop at this share of their first residual. The weights are about to change, so a closer
# solve would be wasted.
INNER_TOLERANCE = 0.03
# A step that raises J under `positivity` is halved at most this often, which leaves 1/256 of it.
MOST_HALVINGS = 8


@dataclass(frozen=True)
class Evaluation:
    """The two terms of J, and its gradient, at one image and one β."""

    beta_step: BetaStep
    misfit: float
    penalty: float
    gradient: Image


def multiplicative(
    criterion: Criterion,
    image: Image,
    beta_schedule: Sequence[BetaStep],
    inner_iterations: int,
    positivity: float = 0,
) -> Iterator[Step]:
    """Lower J(x) = ‖Ax − y‖² + R(x) by reweighting, once for each entry of `beta_schedule`.

    `image` is x, and is improved in place. It is contiguous, and has the axes that the operator takes.

    An iteration freezes the weights w = φ′(t)/t of the current image, which turns R into a quadratic with the
    Hessian H = Σ_q λ_q D_qᴴ diag(w) D_q. It then takes the step

        x ← x − (2AᴴA + H)⁻¹ ∇J(x),

    solved by at most `inner_iterations` of preconditioned conjugate gradients. J never rises at a fixed β.

    `positivity` adds that multiple of Σ min(x, 0)² to J, for a real image.
    """
    operator, penalty = criterion.operator, criterion.penalty
    preconditioner_at = generalized(criterion, operator.nearest_spectrum)

    def evaluate(beta_step: BetaStep) -> Evaluation:
        """Evaluate J at the current image, which also sets the penalty's weights to that image's."""
        residual = operator.forward(image) - criterion.data
        gradient = np.ascontiguousarray(2 * operator.adjoint(residual))
        penalty_value = penalty.evaluate(image, beta_step, gradient)
        if positivity:
            negative = np.minimum(image, 0)
            penalty_value += positivity * energy(negative)
            gradient += 2 * positivity * negative
        return Evaluation(beta_step, energy(residual), penalty_value, gradient)

    def hessian(direction: Image) -> Image:
        """Multiply by 2AᴴA + H, plus the curvature of the positivity term at the pixels that are negative."""
        product = 2 * operator.normal(direction)
        penalty.add_product(direction, product)
        if positivity:
            product += 2 * positivity * direction * (image < 0)
        return product

    current = evaluate(beta_schedule[0])
    for beta_step in beta_schedule:
        before = current if current.beta_step == beta_step else evaluate(beta_step)
        preconditioner = preconditioner_at(penalty.mean_weight)
        step = conjugate_gradients(
            hessian, -before.gradient, preconditioner, inner_iterations, INNER_TOLERANCE
        )
        image += step
        current = evaluate(beta_step)
        # The frozen quadratic does not see pixels turn negative, so only here can a step overshoot.
        for _ in range(MOST_HALVINGS if positivity else 0):
            if current.misfit + current.penalty <= before.misfit + before.penalty:
                break
            step /= 2
            image -= step
            current = evaluate(beta_step)
        yield Step(current.misfit, current.penalty, relative_change(step, image), beta_step.beta)
