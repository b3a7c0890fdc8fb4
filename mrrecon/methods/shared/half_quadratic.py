"""The criterion that `geman-yang`, `artur`, `nls` and `irw` share, with its settings and automatic weights.

    J(x) = ‖Ax − y‖² + Σ_q λ_q Σ_pixels φ_β(t_q)

x is the image, y the data, and A takes the one to the other. t_q is the size of the difference between two
pixels, or two patches, that lie an offset q apart. The potential φ grows more slowly than t² beyond δ, so it
smooths noise and keeps edges. φ_β is φ with its corner at 0 rounded off.

The four methods differ in which pixels they compare, and in how they minimise J.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isclose
from typing import TYPE_CHECKING, Annotated, Any, Self

from numpy.typing import DTypeLike
from pydantic import Field, model_validator

from mrrecon.arrays import Image, Offset, Real
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError
from mrrecon.methods.shared.continuation import beta_steps, last_value, resolve_beta, resolve_threshold
from mrrecon.methods.shared.iterative import IterativeMethod
from mrrecon.methods.shared.method import ImageProblem, Solution, SolveOptions, Solver
from mrrecon.methods.shared.neighbourhoods import Neighbourhood
from mrrecon.methods.shared.values import (
    POSITIVE,
    BetaSchedule,
    Positive,
    Threshold,
    ThresholdSchedule,
    Weight,
    among,
)
from mrrecon.methods.shared.weights import automatic_delta, automatic_lambda, error_size
from mrrecon.operators.acquisition import operator_of
from mrrecon.penalties.potentials import DEFAULT_P, FAMILIES, BetaStep, Potential, knee
from mrrecon.scan import Slice
from mrrecon.solvers.criterion import Criterion, Operator, Step

if TYPE_CHECKING:
    from mrrecon.penalties.differences import DifferencePenalty

SCHEDULE_RULE = "a positive number, {start, stop}, {start, factor, every}, or auto"


@dataclass(frozen=True)
class Weights:
    """Every number in the penalty of J, with no `auto` left."""

    potential: Potential
    # The offsets q in pixels, and λ_q for each.
    offsets: tuple[Offset, ...]
    lambdas: tuple[float, ...]
    patch_width: int
    # β and the threshold for each iteration.
    beta_schedule: tuple[BetaStep, ...]
    # The same numbers by config key, as a config would state them.
    config: dict[str, Any]
    # μ of a further term μ Σ min(x, 0)², which only the multiplicative solver has.
    positivity: float = 0.0


class HalfQuadratic(IterativeMethod):
    """A method that minimises J by a series of quadratic problems.

    A method gives its `neighbourhood` and its `iterate`. λ, δ, β and the threshold are in the units of the
    scaled image.
    """

    has_edge_maps = True

    potential: Annotated[str, among(*FAMILIES)] = Field(description=f"one of {', '.join(FAMILIES)}")
    # The exponent of the potential `lp`.
    p: float | None = Field(default=None, ge=0.05, le=1.5, description="a number from 0.05 to 1.5, or auto")
    lambda_: Weight | tuple[Weight, ...] | None = Field(
        default=None,
        alias="lambda",
        description="a number from 0, a list with one for each direction, or auto",
    )
    delta: Positive | None = Field(default=None, description=POSITIVE)
    beta: Positive | BetaSchedule | None = Field(default=None, description=SCHEDULE_RULE)
    threshold: Threshold | ThresholdSchedule | None = Field(default=None, description=SCHEDULE_RULE)

    @abstractmethod
    def neighbourhood(self, dimensions: int) -> Neighbourhood:
        """Say which pixels the penalty compares, in an image with this many axes."""

    @abstractmethod
    def iterate(self, criterion: Criterion, image: Image, weights: Weights) -> Iterator[Step]:
        """Improve `image` in place, starting from the first guess in it, and yield after each iteration."""

    def kspace_solver(self, uncertainty: Uncertainty, contrasts: Sequence[Uncertainty]) -> Solver[Slice]:
        """Minimise J for each slice, where A is the coil maps, the Fourier transform and the sampling."""
        weights = self.choose_weights(uncertainty)

        def solve(slices: Sequence[Slice], options: SolveOptions) -> list[Solution]:
            (data,) = slices
            operator = operator_of(data)
            return [self.minimise(operator, data.kspace, operator.first_guess(data.kspace), weights, options)]

        return Solver(solve, weights.config, weights.offsets)

    def image_solver(self, problem: ImageProblem, uncertainty: Uncertainty) -> Solver[Real]:
        """Minimise J for each whole volume, where A is the task's blur, thick slices or projection."""
        weights = self.image_weights(problem, uncertainty)

        def solve(volumes: Sequence[Real], options: SolveOptions) -> list[Solution]:
            (data,) = volumes
            return [self.minimise(problem.operator, data, problem.first_guess(data), weights, options)]

        return Solver(solve, weights.config, weights.offsets)

    def image_weights(self, problem: ImageProblem, uncertainty: Uncertainty) -> Weights:
        """Choose the weights for a `restore` task. A method adds to them what it has for images alone."""
        return self.choose_weights(uncertainty, problem.spacing)

    def choose_weights(self, uncertainty: Uncertainty, spacing: Sequence[float] = (1, 1)) -> Weights:
        """Take the weights that the config gives, and choose the others from the measured noise.

        `spacing` is the voxel's size along each axis of the image. weights.py has the formulas for δ and λ,
        and continuation.py those for β and the threshold.
        """
        if mismatch := self._lambda_mismatch(len(spacing)):
            raise ConfigError(f"in the settings, {mismatch}")
        neighbourhood = self.neighbourhood(len(spacing))
        error = error_size(self.potential, neighbourhood.patch_width, uncertainty)
        delta = self.delta or automatic_delta(self.potential, error, uncertainty.intensity)
        potential = Potential(self.potential, delta, self.p or DEFAULT_P)
        beta = resolve_beta(self.beta, potential, self.delta is not None, self.iterations)
        threshold = resolve_threshold(self.threshold, error)
        lambda_ = self.lambda_
        if lambda_ is None:
            lambda_ = automatic_lambda(self.strength, potential, error, uncertainty, neighbourhood, spacing)

        config: dict[str, Any] = {"lambda": lambda_, "beta": beta}
        if self.potential != "quadratic":
            # A power law has no δ in its formula. Its δ is where the corner that the last β rounds off ends.
            config["delta"] = (
                knee(potential, last_value(beta)) if FAMILIES[self.potential].power_law else delta
            )
        if self.potential == "lp":
            config["p"] = potential.p
        if threshold is not None:
            config["threshold"] = threshold

        shares = neighbourhood.shares
        per_offset = lambda_ if isinstance(lambda_, tuple) else (lambda_,) * len(shares)
        lambdas = tuple(value * share for value, share in zip(per_offset, shares.values(), strict=True))
        beta_schedule = beta_steps(beta, threshold, self.iterations)
        return Weights(potential, tuple(shares), lambdas, neighbourhood.patch_width, beta_schedule, config)

    def minimise(
        self,
        operator: Operator,
        data: Image,
        image: Image,
        weights: Weights,
        options: SolveOptions,
        misfit_gradient: Image | None = None,
    ) -> Solution:
        """Minimise J for the operator A and the data y. `image`, the first guess, becomes the result.

        An additive method leaves 2Aᴴ(Ax − y) in `misfit_gradient`, if that array is given.
        """
        # Loading numba takes a quarter of a second, which zero filling and a refused input are spared.
        from mrrecon.penalties.layers import LayeredPenalty

        grid, schedule = operator.nearest_spectrum.shape, weights.beta_schedule
        shape = [size for size in grid if size > 1]
        # With several sets of maps the image has a layer for each, and each layer has its own penalty.
        penalty = (
            self.penalty(shape, weights, image.dtype)
            if image.shape == grid
            else LayeredPenalty([self.penalty(shape, weights, image.dtype) for _ in image])
        )
        steps = self.iterate(Criterion(operator, data, penalty, misfit_gradient), image, weights)
        # An additive step that first meets the last β was still taken under the one before.
        last_change = schedule.index(schedule[-1])
        warm_up = last_change + 1 if last_change else 0
        convergence = self.run_until_converged(steps, options.abandoned, warm_up)
        edges = penalty.edge_maps(image, schedule[-1]) if options.with_edges else None
        return Solution(image, convergence, edges)

    def penalty(self, shape: Sequence[int], weights: Weights, dtype: DTypeLike) -> "DifferencePenalty":
        """Build the penalty of J for an image of this shape and type. No pixel pair crosses its border."""
        from mrrecon.penalties.differences import DifferencePenalty

        return DifferencePenalty(
            shape, weights.potential, weights.offsets, weights.lambdas, weights.patch_width, dtype
        )

    def _lambda_mismatch(self, dimensions: int) -> str | None:
        """Word the error if `lambda` is a list of the wrong length for an image with this many axes."""
        directions = len(self.neighbourhood(dimensions).shares)
        if not isinstance(self.lambda_, tuple) or len(self.lambda_) == directions:
            return None
        return (
            f"`lambda` is a list of {len(self.lambda_)}, but {self.method} has {directions} "
            f"directions here, in {dimensions}D. Give one number, or one for each."
        )

    @model_validator(mode="after")
    def _require_consistent_settings(self) -> Self:
        """Raise a `ValueError` for settings that contradict each other, or that the potential cannot use."""
        self.require_automatic_lambda_if_adjusted(self.lambda_)
        # Whether the image is 2D or 3D is not known yet, so a list only has to fit one of them.
        if self._lambda_mismatch(3) and (mismatch := self._lambda_mismatch(2)):
            raise ValueError(mismatch)
        if self.p is not None and self.potential != "lp":
            raise ValueError(f"`p` is the exponent of lp, and {self.potential} has none. Remove `p`.")
        if self.threshold is not None and not FAMILIES[self.potential].power_law:
            raise ValueError(
                f"`threshold` levels off l1 and lp, and {self.potential} has none. Remove `threshold`."
            )
        beta = self.beta
        first_beta, last_beta = (beta.start, beta.stop) if isinstance(beta, BetaSchedule) else (beta, beta)
        if self.potential == "quadratic" and (self.delta or (first_beta or last_beta or 2) < 2):
            raise ValueError("quadratic has no `delta`, and takes no `beta` below 2. Set both to auto.")
        if FAMILIES[self.potential].power_law and self.delta and last_beta:
            implied = Potential(self.potential, p=self.p or DEFAULT_P).weight(self.delta)
            if not isclose(implied, last_beta, rel_tol=1e-3):
                raise ValueError(
                    f"for {self.potential}, `delta` {self.delta:g} means a last `beta` of {implied:.4g}, "
                    f"not {last_beta:g}. Set one of them to auto."
                )
        return self
