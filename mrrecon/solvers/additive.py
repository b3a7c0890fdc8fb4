"""The additive half-quadratic iteration, which solves `geman-yang` and `nls`.

Geman and Yang, "Nonlinear image recovery with half-quadratic regularization". With patches it is the
algorithm of Mohsin, Ongie and Jacob, "Iterative shrinkage algorithm for patch-smoothness regularized medical
image recovery". The papers alternate between shrinking auxiliary variables and solving for the image. Those
two steps collapse into one preconditioned gradient step, which is how they are written here.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from mrrecon.arrays import Image, energy, inner, relative_change
from mrrecon.penalties.curvature import Curvature
from mrrecon.penalties.potentials import BetaStep
from mrrecon.solvers.criterion import Criterion, Penalty, Step
from mrrecon.solvers.forms import FORMS

# The over-relaxation of a step with momentum. Any factor below 2 still lowers the quadratic above J. That
# quadratic is cautious, so the step goes past its minimum.
RELAXATION = 1.5


def additive(
    criterion: Criterion,
    image: Image,
    beta_schedule: Sequence[BetaStep],
    momentum: bool,
    form: str = "generalized",
) -> Iterator[Step]:
    """Lower J(x) = ‖Ax − y‖² + R(x) by x ← x − B⁻¹∇J(x), once for each entry of `beta_schedule`.

    `image` is x, and is improved in place. It is contiguous, and has the axes that the operator takes.

    Without momentum, B = 2AᴴA + β Σ_q λ_q G_q majorises the curvature of J. G_q stands for D_qᴴD_q, the
    square of the penalty's difference at offset q, and `form` names the choice of it in `FORMS`.

    With momentum this is a memory-gradient method. B has the penalty's mean weight in place of β, and only
    approximates the curvature. The step is the combination of B⁻¹∇J and the step before that minimises the
    half-quadratic majoriser of J, times RELAXATION.

    Either way J never rises at a fixed β, and an iteration costs one AᴴA beside the product with B⁻¹.
    """
    operator, penalty = criterion.operator, criterion.penalty
    spectrum = operator.nearest_spectrum if momentum else operator.upper_spectrum
    inverse_at = lru_cache(maxsize=1)(FORMS[form](criterion, spectrum))
    residual = operator.forward(image) - criterion.data
    misfit, misfit_gradient = energy(residual), 2 * operator.adjoint(residual)
    gradient = misfit_gradient.copy()
    penalty.evaluate(image, beta_schedule[0], gradient)
    # The last step, and AᴴA times it.
    step, normal_step = np.zeros_like(image), np.zeros_like(image)
    # The β at which `gradient` was taken. Each iteration steps under that, and then evaluates J at its own.
    gradient_beta = beta_schedule[0].beta

    for beta_step in beta_schedule:
        direction = inverse_at(penalty.mean_weight if momentum else gradient_beta)(gradient)
        normal_direction = operator.normal(direction)
        along_direction, along_last_step = (
            _best_coefficients(penalty, gradient, direction, normal_direction, step, normal_step)
            if momentum
            else (-1, 0)
        )
        _mix_into(step, along_last_step, direction, along_direction)
        _mix_into(normal_step, along_last_step, normal_direction, along_direction)
        image += step

        # The misfit is quadratic, so it follows from the step without another transform.
        misfit += inner(step, misfit_gradient) + inner(step, normal_step)
        misfit_gradient += 2 * normal_step
        gradient[:] = misfit_gradient
        penalty_value = penalty.evaluate(image, beta_step, gradient)
        gradient_beta = beta_step.beta
        yield Step(max(misfit, 0.0), penalty_value, relative_change(step, image), beta_step.beta)


def _best_coefficients(
    penalty: Penalty, gradient: Image, u: Image, normal_u: Image, v: Image, normal_v: Image
) -> tuple[float, float]:
    """Find the (a, b) for which the step s = a·u + b·v minimises the majoriser of J, times RELAXATION.

    The majoriser changes by Re⟨s, gradient⟩ + ½ sᴴ(2AᴴA + H)s, where H is the Hessian of the penalty at its
    frozen weights. Its minimum solves a 2×2 system. `normal_u` and `normal_v` are AᴴA u and AᴴA v.
    """
    of_misfit = Curvature(2 * inner(u, normal_u), 2 * inner(v, normal_u), 2 * inner(v, normal_v))
    total = penalty.curvature(u, v) + of_misfit
    uu, uv, vv = total.uu, total.uv, total.vv
    slope_u, slope_v = RELAXATION * inner(u, gradient), RELAXATION * inner(v, gradient)
    determinant = uu * vv - uv * uv
    if uu > 0 and determinant > 1e-4 * uu * abs(vv):
        return (uv * slope_v - vv * slope_u) / determinant, (uv * slope_u - uu * slope_v) / determinant
    # v is zero, as in the first iteration, or nearly parallel to u. So the search is along u alone.
    return (-slope_u / uu if uu > 0 else 0.0), 0.0


def _mix_into(target: Image, keep: float, other: Image, take: float) -> None:
    """Set target ← keep·target + take·other. To spare a temporary array, `other` is overwritten too."""
    target *= keep
    other *= take
    target += other
