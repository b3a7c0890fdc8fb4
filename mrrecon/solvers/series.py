"""Accelerated proximal gradient steps for a series of pictures, with a falling threshold.

    J(x) = ‖Ax − y‖² + L · P(x)

L is the largest eigenvalue of AᴴA, which is 1 for Cartesian data and maps of unit norm. P is the penalty
whose proximal map is the shrinkage x = u − ½∇R(u) of penalties/series.py. Its value is

    P(x) = R(u) − ‖u − x‖²

Hurault, Leclaire and Papadakis, "Proximal denoiser for convergent plug-and-play optimization with nonconvex
regularization".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import sqrt
from typing import Protocol

import numpy as np

from mrrecon.arrays import Complex, Real, inner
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

    def normal(self, series: Complex, number: int, out: Complex) -> None:
        """Write one picture of AᴴA x to its place in `out`."""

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
    pictures = range(operator.shape[1])
    with COMPILATION_LOCK:
        look_ahead, close_step = looking_kernel(), closing_kernel()

    def carry_on(momentum: float, number: int) -> None:
        """Bring one picture of `slope` up to date, and replace its step by u."""
        for layer in _layers(number, series, normal_step, slope, step):
            look_ahead(momentum, 1 / bound, *layer)

    def measure(number: int) -> list[float]:
        """Replace one picture of u by the new step, and of the old x by AᴴA times that.

        Returns the sums of `close_step`, and Re⟨step, AᴴA step⟩.
        """
        sums = [close_step(*layer) for layer in _layers(number, series, normal_step, slope, step)]
        operator.normal(step, number, out=normal_step)
        return [*map(sum, zip(*sums, strict=True)), sum(map(inner, step[:, number], normal_step[:, number]))]

    for iteration, threshold in enumerate(thresholds):
        # The first step is the whole image, and is not carried on.
        momentum = min(iteration / (iteration + 3), MOST_MOMENTUM) if iteration > 1 else 0
        tau = threshold / sqrt(bound)
        parallel_list(partial(carry_on, momentum), pictures)
        # AᴴA times the last step is not needed again, so its array takes the new x.
        series, normal_step = normal_step, series
        layers = [penalty.shrink(u, tau, iteration, x) for u, x in zip(step, series, strict=True)]
        removed, along_slope, length, size, curvature = np.sum(
            parallel_list(measure, pictures), axis=0
        ).tolist()

        value = bound * (sum(layer.penalty for layer in layers) - removed)
        misfit += 2 * along_slope + curvature
        if curvature > STEEPEST * bound * length > 0:
            bound = STEEPEST * curvature / length
        change = sqrt(length / (size or 1))
        yield SeriesStep(Step(max(misfit, 0.0), value, change, tau**-2), layers[0], series)


def _layers(number: int, *series: Complex) -> Iterator[tuple[Real, ...]]:
    """Yield for each layer the floats of one picture of these series."""
    return zip(*(map(floats, each[:, number]) for each in series), strict=True)
