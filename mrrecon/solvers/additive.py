"""The additive half-quadratic iteration, which solves `geman-yang` and `nls`.

Geman and Yang, "Nonlinear image recovery with half-quadratic regularization". With patches it is the
algorithm of Mohsin, Ongie and Jacob, "Iterative shrinkage algorithm for patch-smoothness regularized medical
image recovery". The papers alternate between shrinking auxiliary variables and solving for the image. Those
two steps collapse into one preconditioned gradient step, which is how they are written here.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import isclose, sqrt

import numpy as np

from mrrecon.arrays import Image
from mrrecon.penalties.curvature import Curvature
from mrrecon.penalties.potentials import BetaStep
from mrrecon.solvers.criterion import Criterion, Step
from mrrecon.solvers.forms import FORMS

# The over-relaxation of a step with momentum. Any factor below 2 still lowers the quadratic above J. That
# quadratic is cautious, so the step goes past its minimum.
RELAXATION = 1.5
# With momentum B is only a preconditioner, so it is kept until the penalty's mean weight has moved by this
# share.
WEIGHT_DRIFT = 0.1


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
    # Importing these loads numba, which is slow, so it waits until an image is solved.
    from mrrecon.compilation import COMPILATION_LOCK
    from mrrecon.solvers.updates import floats, products_kernel, step_kernel
    from mrrecon.vectors import aligned_like

    with COMPILATION_LOCK:
        products, take_step = products_kernel(), step_kernel()
    operator, penalty = criterion.operator, criterion.penalty
    spectrum = operator.nearest_spectrum if momentum else operator.upper_spectrum
    inverse_at = lru_cache(maxsize=1)(FORMS[form](criterion, spectrum))
    misfit, descent = criterion.misfit(image)
    misfit_gradient = np.multiply(descent, -2, out=criterion.misfit_gradient, order="C")
    gradient = aligned_like(image)
    gradient[:] = misfit_gradient
    penalty.evaluate(image, beta_schedule[0], gradient)
    # The last step, and AᴴA times it.
    step, normal_step = aligned_like(image), aligned_like(image)
    # The β at which `gradient` was taken. Each iteration steps under that, and then evaluates J at its own.
    gradient_beta = beta_schedule[0].beta
    mean_weight = penalty.mean_weight

    for beta_step in beta_schedule:
        if not isclose(mean_weight, penalty.mean_weight, rel_tol=WEIGHT_DRIFT):
            mean_weight = penalty.mean_weight
        direction = inverse_at(mean_weight if momentum else gradient_beta)(gradient)
        new = (
            floats(np.ascontiguousarray(direction)),
            floats(np.ascontiguousarray(operator.normal(direction))),
        )
        last = floats(step), floats(normal_step)
        along_direction, along_last_step = -1.0, 0.0
        if momentum:
            uu, uv, vv, *slopes = products(*new, *last, floats(gradient))
            curvature = penalty.curvature(direction, step) + Curvature(2 * uu, 2 * uv, 2 * vv)
            along_direction, along_last_step = _best_coefficients(curvature, *slopes)
        misfit_change, step_energy, image_energy = take_step(
            along_direction, *new, along_last_step, *last, *map(floats, (image, misfit_gradient, gradient))
        )
        misfit += misfit_change
        penalty_value = penalty.evaluate(image, beta_step, gradient)
        gradient_beta = beta_step.beta
        yield Step(max(misfit, 0.0), penalty_value, sqrt(step_energy / (image_energy or 1)), beta_step.beta)


def _best_coefficients(total: Curvature, along_u: float, along_v: float) -> tuple[float, float]:
    """Find the (a, b) for which the step s = a·u + b·v minimises the majoriser of J, times RELAXATION.

    The majoriser changes by Re⟨s, ∇J⟩ + ½ sᴴ(2AᴴA + H)s, where H is the Hessian of the penalty at its frozen
    weights. Its minimum solves a 2×2 system. `total` has the products of 2AᴴA + H with u and v, and `along_u`
    and `along_v` are Re⟨u, ∇J⟩ and Re⟨v, ∇J⟩.
    """
    uu, uv, vv = total.uu, total.uv, total.vv
    slope_u, slope_v = RELAXATION * along_u, RELAXATION * along_v
    determinant = uu * vv - uv * uv
    if uu > 0 and determinant > 1e-4 * uu * abs(vv):
        return (uv * slope_v - vv * slope_u) / determinant, (uv * slope_u - uu * slope_v) / determinant
    # v is zero, as in the first iteration, or nearly parallel to u. So the search is along u alone.
    return (-slope_u / uu if uu > 0 else 0.0), 0.0
