"""Accelerated proximal gradient steps for a series of pictures, with a falling threshold.

    J(x) = ‖Ax − y‖² + L · P(x)

L is the largest eigenvalue of AᴴA, which is 1 for Cartesian data and maps of unit norm. P is the penalty
whose proximal map is the shrinkage x = u − ½∇R(u) of penalties/series.py. Its value is

    P(x) = R(u) − ‖u − x‖²

Hurault, Leclaire and Papadakis, "Proximal denoiser for convergent plug-and-play optimization with nonconvex
regularization".
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import sqrt
from typing import Any, Protocol

import numpy as np

from mrrecon.arrays import Complex, inner
from mrrecon.compilation import COMPILATION_LOCK
from mrrecon.cores import parallel_list
from mrrecon.penalties.series import SeriesPenalty, Sparsity
from mrrecon.solvers.criterion import Step
from mrrecon.solvers.updates import closing_kernel, floats, looking_kernel

# The limit on Nesterov's momentum. The tiles move in each iteration, and more would amplify that.
MOST_MOMENTUM = 0.85
# With momentum, a step diverges along a direction in which AᴴA exceeds about 1.35 L. L is raised from this.
STEEPEST = 1.1


@dataclass(frozen=True)
class SeriesStep:
    """One iteration: its row of the log, and how sparse the first layer of the series was."""

    step: Step
    sparsity: Sparsity
    # x after the step, as (layers, pictures, rows, cols). The next step may overwrite it.
    series: Complex


class SeriesModel(Protocol):
    """The acquisition A of a series together with its data y. `SeriesOperator` has the details."""

    # (layers, pictures, rows, cols).
    shape: tuple[int, int, int, int]

    def normal(self, series: Complex, out: Complex) -> Complex:
        """Compute AᴴA x in `out`, and return that."""

    def adjoint_of_data(self) -> Complex:
        """Compute Aᴴy."""

    def energy_of_data(self) -> float:
        """Compute ‖y‖²."""

    def squared_norm(self) -> float:
        """Give about the largest eigenvalue of AᴴA."""


def shrinkage_steps(operator: SeriesModel, thresholds: Sequence[float]) -> Iterator[SeriesStep]:
    """Start from x = 0, and take one step for each threshold, which is in the units of the data.

        u = v − Aᴴ(Av − y) / L,    x ← shrink(u) at τ = threshold / √L

    v is x, carried on along its last step. A step costs one AᴴA and one shrinkage. Its `beta` is 1/τ², which
    rises as the paper's β does.
    """
    penalty = SeriesPenalty((operator.shape[2], operator.shape[3]))
    bound = operator.squared_norm()
    # Half the gradient of the misfit, Aᴴ(Ax − y). It and the misfit follow from each step.
    slope, misfit = -operator.adjoint_of_data(), operator.energy_of_data()
    series, step, normal_step = (np.zeros_like(slope) for _ in range(3))
    with COMPILATION_LOCK:
        look_ahead, close_step = looking_kernel(), closing_kernel()

    for iteration, threshold in enumerate(thresholds):
        # The first step is the whole image, and is not carried on.
        momentum = min(iteration / (iteration + 3), MOST_MOMENTUM) if iteration > 1 else 0
        tau = threshold / sqrt(bound)
        # The last step's arrays are not needed again, so u is built in one, and the new x in the other.
        _for_each_picture(partial(look_ahead, momentum, 1 / bound), series, normal_step, slope, step)
        ahead, shrunk = step, normal_step
        layers = [penalty.shrink(u, tau, iteration, x) for u, x in zip(ahead, shrunk, strict=True)]
        sums = _for_each_picture(close_step, shrunk, series, slope, ahead)
        removed, along_slope, length, size = map(sum, zip(*sums, strict=True))
        value = bound * (sum(layer.penalty for layer in layers) - removed)

        step, series, spare = ahead, shrunk, series
        normal_step = operator.normal(step, out=spare)
        curvature = inner(step, normal_step)
        misfit += 2 * along_slope + curvature
        if curvature > STEEPEST * bound * length > 0:
            bound = STEEPEST * curvature / length
        change = sqrt(length / (size or 1))
        yield SeriesStep(Step(max(misfit, 0.0), value, change, tau**-2), layers[0], series)


def _for_each_picture(kernel: Callable[..., Any], *arrays: Complex) -> list[Any]:
    """Run a kernel on the floats of each picture of these series, on all cores, and list what it returns."""
    pictures = [floats(array).reshape(array.shape[0] * array.shape[1], -1) for array in arrays]
    return parallel_list(lambda own: kernel(*own), list(zip(*pictures, strict=True)))
