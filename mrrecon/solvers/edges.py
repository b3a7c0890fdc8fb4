"""FISTA on the Jacobian of all contrasts."""

from collections.abc import Callable, Iterator, Sequence
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Image, energy, inner, relative_change
from mrrecon.solvers.criterion import Operator, Step

# ½‖Av − d‖² for one direction of one contrast, as A and d.
Fidelity = tuple[Operator, Complex]
# The norm's proximal map, in place and at a threshold. It returns the norm of its result.
Shrinkage = Callable[[Complex, float], float]


def edges(
    fidelities: Sequence[Fidelity], jacobian: Complex, shrink: Shrinkage, weight: float, momentum: bool
) -> Iterator[Step]:
    """Improve v (2, contrasts, rows, cols) in place, towards the minimum of Σ fidelities + weight·Σ‖v‖.

    The fidelities are in the order of v's planes. Only without momentum does the cost never rise.
    """
    length = 1 / max(float(operator.upper_spectrum.max()) for operator, _ in fidelities)
    planes = jacobian.reshape(len(fidelities), *jacobian.shape[2:])
    gradient, misfit = np.empty_like(planes), 0.0
    for index, (operator, data) in enumerate(fidelities):
        residual = operator.forward(planes[index]) - data
        misfit += energy(residual) / 2
        gradient[index] = operator.adjoint(residual)
    step, normal_step = np.zeros_like(planes), np.zeros_like(planes)
    pace, carried = 1.0, 0.0

    while True:
        # The gradient is linear in v, so that of the extrapolated point needs no transform.
        moved: Image = planes - length * gradient + carried * (step - length * normal_step)
        value = shrink(moved.reshape(jacobian.shape), length * weight)
        np.subtract(moved, planes, out=step)
        planes[:] = moved
        for index, (operator, _) in enumerate(fidelities):
            normal_step[index] = operator.normal(step[index])
        misfit += inner(step, gradient) + inner(step, normal_step) / 2
        gradient += normal_step
        if momentum:
            before, pace = pace, (1 + sqrt(1 + 4 * pace**2)) / 2
            carried = (before - 1) / pace
        yield Step(max(misfit, 0.0), weight * value, relative_change(step, planes), beta=0)
