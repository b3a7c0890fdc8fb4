"""FISTA on the Jacobian of all contrasts, which estimates the edges for `joint-edges`.

Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse problems".
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from math import prod, sqrt

import numpy as np

from mrrecon.arrays import Complex, Image, energy, inner, relative_change
from mrrecon.solvers.criterion import Operator, Step

# The operator A and the data d of the misfit ½‖Av − d‖², for one direction of one contrast.
Fidelity = tuple[Operator, Complex]
# The norm's proximal map. It shrinks a Jacobian in place by a threshold, and returns Σ_pixels ‖result‖.
Shrinkage = Callable[[Complex, float], float]


def fista(
    fidelities: Sequence[Fidelity], jacobian: Complex, shrink: Shrinkage, weight: float, momentum: bool
) -> Iterator[Step]:
    """Lower Σ_i ½‖A_i v_i − d_i‖² + weight·Σ_pixels ‖v‖ by FISTA, for as long as the caller takes steps.

    `jacobian` is v, contiguous (2, contrasts, rows, cols), and is improved in place. It holds each contrast's
    differences in two directions, and ‖v‖ is a norm of the 2×contrasts matrix at one pixel. An iteration is

        z = v + (t_before − 1)/t · (v − v_before),    t = (1 + √(1 + 4 t_before²)) / 2
        v ← shrink(z − τ·∇misfit(z), τ·weight),       τ = 1 / max_i ‖A_iᴴA_i‖

    Without momentum z is v, and only then does the cost never rise.

    The fidelities (A_i, d_i) are in the order of v's planes (rows, cols): all contrasts of one direction,
    then those of the other. An operator with sets of maps takes one plane for each set.
    """
    step_size = 1 / max(float(operator.upper_spectrum.max()) for operator, _ in fidelities)
    planes = jacobian.reshape(-1, *jacobian.shape[2:])
    gradient, misfit = np.empty_like(planes), 0.0
    indices = _plane_indices([operator.adjoint(data).shape for operator, data in fidelities])
    for index, (operator, data) in zip(indices, fidelities, strict=True):
        residual = operator.forward(planes[index]) - data
        misfit += energy(residual) / 2
        gradient[index] = operator.adjoint(residual)
    # The last step v − v_before, and AᴴA times it.
    step, normal_step = np.zeros_like(planes), np.zeros_like(planes)
    t, extrapolation = 1.0, 0.0

    while True:
        # The gradient is linear in v, so that of the extrapolated point needs no transform.
        moved: Image = planes - step_size * gradient + extrapolation * (step - step_size * normal_step)
        norm_sum = shrink(moved.reshape(jacobian.shape), step_size * weight)
        np.subtract(moved, planes, out=step)
        planes[:] = moved
        for index, (operator, _) in zip(indices, fidelities, strict=True):
            normal_step[index] = operator.normal(step[index])
        # The misfit is quadratic, so it and its gradient follow from the step.
        misfit += inner(step, gradient) + inner(step, normal_step) / 2
        gradient += normal_step
        if momentum:
            last_t, t = t, (1 + sqrt(1 + 4 * t**2)) / 2
            extrapolation = (last_t - 1) / t
        yield Step(max(misfit, 0.0), weight * norm_sum, relative_change(step, planes), beta=0)


def _plane_indices(shapes: Sequence[tuple[int, ...]]) -> list[int | slice]:
    """Index images of these shapes in an array (planes, rows, cols) that holds them one after another.

    An image (rows, cols) gets one index, and an image (sets, rows, cols) a slice.
    """
    starts = list(accumulate((prod(shape[:-2]) for shape in shapes), initial=0))
    return [
        start if len(shape) == 2 else slice(start, start + shape[0])
        for start, shape in zip(starts, shapes, strict=False)
    ]
