"""What the iterative methods share: their stopping rule, and the two settings that adjust the automatic λ."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from math import isfinite
from threading import Event
from time import perf_counter
from typing import Annotated, Self

from pydantic import Field

from mrrecon.arrays import Complex
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError
from mrrecon.methods.shared.holdout import best_common_strength, best_strength
from mrrecon.methods.shared.method import Method, SolveOptions
from mrrecon.methods.shared.values import among
from mrrecon.results import Convergence, Iteration
from mrrecon.scan import Slice
from mrrecon.solvers.criterion import Step

TUNINGS = ("noise", "holdout")


class IterativeMethod(Method):
    """A method that lowers the sum of a data misfit and a penalty, step by step."""

    iterations: int = Field(ge=1, le=1_000_000, description="a whole number from 1 to 1000000")
    # On the relative change of the image in one iteration, ‖x − x_before‖ / ‖x‖.
    tolerance: float = Field(ge=0, lt=1, description="a number from 0 to below 1")
    # A factor on the automatic λ.
    strength: float = Field(ge=1e-3, le=1e3, description="a number from 0.001 to 1000")
    # Whether the automatic λ follows the noise level alone, or a search on held-out samples as well.
    tuning: Annotated[str, among(*TUNINGS)] = Field(description=" or ".join(TUNINGS))

    def run_until_converged(self, steps: Iterable[Step], abandoned: Event, warm_up: int = 0) -> Convergence:
        """Take solver steps until the image changes by less than the tolerance, or the iterations run out.

        The tolerance is ignored in the first `warm_up` iterations, while the criterion itself is still
        changing. The solve also ends when `abandoned` is set, or when the cost overflows.
        """
        history: list[Iteration] = []
        started = perf_counter()
        for step in islice(steps, self.iterations):
            history.append(Iteration(step, perf_counter() - started))
            converged = len(history) > warm_up and step.change < self.tolerance
            if converged or abandoned.is_set() or not isfinite(step.cost):
                return Convergence(history)
        return Convergence(history, ran_out=history[-1].step.change >= self.tolerance > 0)

    def tuned(
        self, typical_slice: Callable[[], Slice], uncertainty: Uncertainty, contrasts: Sequence[Uncertainty]
    ) -> Self:
        """With `tuning: holdout`, multiply `strength` by the one that best predicts held-out samples."""
        if self.tuning != "holdout":
            return self

        def image_at(samples: Slice, strength: float) -> Complex:
            solver = self._stronger(strength / self.strength).kspace_solver(uncertainty, contrasts)
            return solver.solve([samples], SolveOptions())[0].image

        return self._stronger(best_strength(typical_slice(), image_at))

    def tuned_for_series(self, pictures: Callable[[], Sequence[Slice]], uncertainty: Uncertainty) -> Self:
        """With `tuning: holdout`, find the strength for a series as `tuned` does for one slice."""
        if self.tuning != "holdout":
            return self

        def images_at(samples: Sequence[Slice], strength: float) -> list[Complex]:
            solver = self._stronger(strength / self.strength).series_solver([uncertainty])
            return [solution.image for solution in solver.solve(samples, SolveOptions())]

        return self._stronger(best_common_strength(pictures(), images_at))

    def _stronger(self, factor: float) -> Self:
        """Copy the settings, with `strength` multiplied by a factor."""
        return self.model_copy(update={"strength": self.strength * factor})

    def require_image_settings(self, task: str) -> None:
        """Refuse `tuning: holdout` and the `series_solver`, which both need samples of k-space."""
        if self.series == "joint" and self.has_series_solver:
            raise only_for_kspace("series")
        if self.tuning == "holdout":
            raise only_for_kspace("tuning")

    def require_automatic_lambda_if_adjusted(self, lambda_: object) -> None:
        """Raise a `ValueError` if λ is given as a number, so that `strength` or `tuning` would do nothing."""
        if lambda_ is not None and (self.strength != 1 or self.tuning != "noise"):
            key = "strength" if self.strength != 1 else "tuning"
            raise ValueError(
                f"`{key}` adjusts the automatic `lambda`, and a number is given. Set one of them to auto."
            )


def only_for_kspace(key: str) -> ConfigError:
    """Word the error for a config key that `restore` cannot use."""
    return ConfigError(f"`{key}` is for k-space, and restore takes images. Set it to auto.")
