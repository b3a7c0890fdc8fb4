"""Solve the pictures of a series together: the automatic threshold, and the test of what they share.

penalties/series.py has the penalty, and solvers/series.py the criterion and its iteration.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, isfinite, log, sqrt
from threading import Event
from time import perf_counter

import numpy as np

from mrrecon.arrays import Complex, Real
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError, shape_text
from mrrecon.methods.shared.half_quadratic import HalfQuadratic
from mrrecon.methods.shared.method import Solution, SolveOptions, Solver
from mrrecon.operators.series import SeriesOperator
from mrrecon.results import Convergence, Iteration
from mrrecon.scan import Slice

# The last threshold, in multiples of the noise that Aᴴ leaves in a pixel. In benchmarks/series.py, a higher
# one gains some tenths of a dB, but takes contrast from small changes and biases T2*.
LAST_THRESHOLD = 1.75
# The first threshold must exceed the aliasing. It is this share of the intensity, and at least this multiple
# of the last.
FIRST_THRESHOLD, LEAST_FALL = 0.2, 3
# On average the threshold falls by at most this factor in an iteration, and over at least this many. With 24,
# eight echoes at sixfold undersampling lose 1.5 dB. A clean scan has further to fall, and takes more.
STEEPEST_FALL, FEWEST_ITERATIONS = 1.085, 40
# The aliasing is resolved early, where a fall by more than this factor costs up to 2 dB. So a steeper fall
# starts slowly, and ends faster.
EVEN_FALL = 1.065
# The iterations of the trial that finds out whether the pictures have something in common.
TRIAL_ITERATIONS = 12
# The likeness of pictures that share only coarse shapes falls as finer detail enters. So the trial may end
# after this many iterations, if the likeness is above this and still rising.
FIRST_VERDICT, CLEAR_LIKENESS = 3, 1.5


@dataclass(frozen=True)
class Thresholds:
    """The ends of the falling threshold, in the units of the scaled data."""

    start: float
    stop: float

    @property
    def iterations(self) -> int:
        """The number of iterations that the fall needs."""
        return max(ceil(log(self.start / self.stop, STEEPEST_FALL)), FEWEST_ITERATIONS)

    def over(self, iterations: int) -> list[float]:
        """List the threshold of each iteration, as start · (stop / start)^(t^c) for t from 0 to 1.

        c is 1, for a fall by a constant factor, unless that factor would exceed `EVEN_FALL`.
        """
        curve = max(log(self.start / self.stop, EVEN_FALL) / max(iterations, self.iterations), 1)
        times = np.linspace(1, 0, iterations)[::-1]
        return (self.stop * (self.start / self.stop) ** (1 - times**curve)).tolist()


def automatic_thresholds(strength: float, inputs: Sequence[Uncertainty]) -> Thresholds:
    """Choose the thresholds from the noise and the intensity of the inputs that are solved together.

        stop = 1.75 · √(strength · f) · σ,    start = max(0.2 · intensity, 3 · stop)

    σ is the noise of one sample and f the share of k-space that is sampled. f·σ² is averaged over the inputs.
    The penalty grows with τ², and so with `strength`.
    """
    levels = [(each.samples, each.intensity) for each in inputs if each.samples is not None]
    noise = sqrt(np.mean([samples.share * (samples.noise * samples.gain) ** 2 for samples, _ in levels]))
    intensity = max(intensity * samples.gain for samples, intensity in levels)
    stop = LAST_THRESHOLD * sqrt(strength) * noise
    return Thresholds(max(FIRST_THRESHOLD * intensity, LEAST_FALL * stop), stop)


def series_solver(method: HalfQuadratic, inputs: Sequence[Uncertainty]) -> Solver[Slice]:
    """Build the solver for a series, with a method's `strength` and `iterations`.

    The criterion changes until the last iteration, so no tolerance can end the solve. It takes as many
    iterations as the threshold's fall needs, or the method's own number if that is lower or its tolerance is
    0. The edge maps are those that the method's penalty sees in each finished picture.
    """
    thresholds = automatic_thresholds(method.strength, inputs)
    iterations = min(method.iterations, thresholds.iterations) if method.tolerance else method.iterations
    weights = method.choose_weights(inputs[0])

    def edges_of(image: Complex) -> Real:
        penalty = method.penalty(image.shape[-2:], weights, image.dtype)
        layers = image.reshape(-1, *image.shape[-2:])
        return np.min([penalty.edge_maps(layer, weights.beta_schedule[-1]) for layer in layers], axis=0)

    def solve(pictures: Sequence[Slice], options: SolveOptions) -> list[Solution]:
        solutions = solve_series(pictures, thresholds, iterations, options.abandoned)
        if not options.with_edges:
            return solutions
        return [replace(solution, edges=edges_of(solution.image)) for solution in solutions]

    return Solver(solve, {"series": "joint", "strength": method.strength}, weights.offsets)


def solve_series(
    pictures: Sequence[Slice], thresholds: Thresholds, iterations: int, abandoned: Event
) -> list[Solution]:
    """Solve pictures on one grid together, while the threshold falls over this many iterations.

    They share one iteration, and so one history.
    """
    # This loads numba, which is slow, so it waits until a series is solved.
    from mrrecon.solvers.series import shrinkage_steps

    if len(grids := {data.grid for data in pictures}) > 1:
        raise ConfigError(
            f"the inputs are solved on different grids, {' and '.join(map(shape_text, sorted(grids)))}, so "
            "they cannot be solved together.\nSet `series` to auto."
        )
    operator, history, started = SeriesOperator(pictures), [], perf_counter()
    for taken in shrinkage_steps(operator, thresholds.over(iterations)):
        history.append(Iteration(taken.step, perf_counter() - started))
        if abandoned.is_set() or not isfinite(taken.step.cost):
            break
    # Each picture gets the common history, so that the log has rows for every volume, as when they are apart.
    convergence = Convergence(history, ran_out=iterations < thresholds.iterations)
    return [
        Solution(operator.picture(taken.series, number).copy(), convergence)
        for number in range(len(pictures))
    ]


def likeness(pictures: Sequence[Slice], uncertainty: Uncertainty) -> float:
    """Measure how much fine detail some pictures have in common, by a short trial of the joint solve.

    It is the number of large coefficients that the pictures need by themselves, over the number that their
    principal components need. Above 1, it pays to describe them together.
    """
    from mrrecon.solvers.series import shrinkage_steps

    thresholds = automatic_thresholds(1, [uncertainty]).over(TRIAL_ITERATIONS)
    ratios = []
    for taken in shrinkage_steps(SeriesOperator(pictures), thresholds):
        ratios.append((taken.sparsity.in_pictures + 1) / (taken.sparsity.in_components + 1))
        if len(ratios) >= FIRST_VERDICT and ratios[-1] > max(ratios[-2], CLEAR_LIKENESS):
            break
    return ratios[-1]
