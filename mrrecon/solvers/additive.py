"""The additive half-quadratic iteration of Geman and Yang."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from mrrecon.arrays import Image, energy, inner, relative_change
from mrrecon.penalties.potentials import BetaStep
from mrrecon.solvers.criterion import Criterion, Penalty, Step
from mrrecon.solvers.forms import FORMS

# Any factor below 2 still lowers the quadratic above J. That quadratic is cautious, so go past its minimum.
RELAXATION = 1.5


def additive(
    criterion: Criterion,
    image: Image,
    schedule: Sequence[BetaStep],
    momentum: bool,
    form: str = "generalized",
) -> Iterator[Step]:
    """Improve `image` in place by x ← x − B⁻¹∇J(x), once for each entry of the schedule.

    Without momentum, B = 2AᴴA + β Σ λ_q G_q lies above the curvature of J. With momentum, B only
    approximates that curvature, and the step is the best mix of B⁻¹∇J and the step before. Either
    way J never rises at a fixed β.
    """
    operator, penalty = criterion.operator, criterion.penalty
    spectrum = operator.nearest_spectrum if momentum else operator.upper_spectrum
    inverse_at = lru_cache(maxsize=1)(FORMS[form](criterion, spectrum))
    residual = operator.forward(image) - criterion.data
    misfit, misfit_gradient = energy(residual), 2 * operator.adjoint(residual)
    gradient = misfit_gradient.copy()
    penalty.evaluate(image, schedule[0], gradient)
    step, normal_step = np.zeros_like(image), np.zeros_like(image)
    stepping_beta = schedule[0].beta

    for beta_step in schedule:
        ascent = inverse_at(penalty.mean_weight if momentum else stepping_beta)(gradient)
        normal_ascent = operator.normal(ascent)
        new, old = (
            _best_mix(penalty, gradient, (ascent, normal_ascent), (step, normal_step))
            if momentum
            else (-1, 0)
        )
        _mix_into(step, old, ascent, new)
        _mix_into(normal_step, old, normal_ascent, new)
        image += step

        # The misfit is quadratic, so it follows from the step without another transform.
        misfit += inner(step, misfit_gradient) + inner(step, normal_step)
        misfit_gradient += 2 * normal_step
        gradient[:] = misfit_gradient
        value = penalty.evaluate(image, beta_step, gradient)
        stepping_beta = beta_step.beta
        yield Step(max(misfit, 0.0), value, relative_change(step, image), beta_step.beta)


def _best_mix(
    penalty: Penalty, gradient: Image, first: tuple[Image, Image], second: tuple[Image, Image]
) -> tuple[float, float]:
    """Minimise the quadratic above J over a·u + b·v. Each direction comes with AᴴA applied to it."""
    (u, normal_u), (v, normal_v) = first, second
    uu, uv, vv = penalty.curvature(u, v)
    uu, uv, vv = uu + 2 * inner(u, normal_u), uv + 2 * inner(v, normal_u), vv + 2 * inner(v, normal_v)
    slope_u, slope_v = RELAXATION * inner(u, gradient), RELAXATION * inner(v, gradient)
    determinant = uu * vv - uv * uv
    if uu > 0 and determinant > 1e-4 * uu * abs(vv):
        return (uv * slope_v - vv * slope_u) / determinant, (uv * slope_u - uu * slope_v) / determinant
    # No step came before, or the two directions are one.
    return (-slope_u / uu if uu > 0 else 0.0), 0.0


def _mix_into(target: Image, keep: float, other: Image, take: float) -> None:
    """target ← keep·target + take·other, overwriting `other` too."""
    target *= keep
    other *= take
    target += other
