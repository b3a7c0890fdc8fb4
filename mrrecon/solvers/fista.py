"""FISTA on the Jacobian of all contrasts."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from math import prod, sqrt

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

    The fidelities are in the order of v's planes, and each takes as many as its operator has layers.
    Only without momentum does the cost never rise.
    """
    length = 1 / max(float(operator.upper_spectrum.max()) for operator, _ in fidelities)
    planes = jacobian.reshape(-1, *jacobian.shape[2:])
    gradient, misfit = np.empty_like(planes), 0.0
    places = _places([operator.adjoint(data).shape for operator, data in fidelities])
    for place, (operator, data) in zip(places, fidelities, strict=True):
        residual = operator.forward(planes[place]) - data
        misfit += energy(residual) / 2
        gradient[place] = operator.adjoint(residual)
    step, normal_step = np.zeros_like(planes), np.zeros_like(planes)
    pace, carried = 1.0, 0.0

    while True:
        # The gradient is linear in v, so that of the extrapolated point needs no transform.
        moved: Image = planes - length * gradient + carried * (step - length * normal_step)
        value = shrink(moved.reshape(jacobian.shape), length * weight)
        np.subtract(moved, planes, out=step)
        planes[:] = moved
        for place, (operator, _) in zip(places, fidelities, strict=True):
            normal_step[place] = operator.normal(step[place])
        misfit += inner(step, gradient) + inner(step, normal_step) / 2
        gradient += normal_step
        if momentum:
            before, pace = pace, (1 + sqrt(1 + 4 * pace**2)) / 2
            carried = (before - 1) / pace
        yield Step(max(misfit, 0.0), weight * value, relative_change(step, planes), beta=0)


def _places(shapes: Sequence[tuple[int, ...]]) -> list[int | slice]:
    """Where images of these shapes lie among planes that follow one another."""
    starts = list(accumulate((prod(shape[:-2]) for shape in shapes), initial=0))
    return [
        start if len(shape) == 2 else slice(start, start + shape[0])
        for start, shape in zip(starts, shapes, strict=False)
    ]
