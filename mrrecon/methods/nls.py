"""Non-local shrinkage (`nls`), the default: additive steps, with a penalty on neighbouring patches.

    J(x) = ‖Ax − y‖² + (λ / Q) Σ_q Σ_pixels φ_β(t_q)

x is the image, y the data, and A takes the one to the other. t_q is the root mean square difference between
the patch around a pixel and the patch at the offset q, one of the Q offsets in half of the search window.
φ_β is an edge-preserving potential. The paper alternates between shrinking the patch differences and a
quadratic problem for the image. Together they are the step, starting from Aᴴy,

    x ← x − B⁻¹∇J(x),    B = 2AᴴA + β (λ / Q) Σ_q D_qᴴD_q

where D_q is the difference at the offset q. β rises as it goes, and so sharpens the potential's corner.
The automatic δ and λ follow the rule for patches in shared/weights.py.

A penalty on differences flattens texture. So an image from k-space is then refined under a prior that
is learned from the image, as shared/refining.py describes. That is mrrecon's own addition.

Mohsin, Ongie and Jacob, "Iterative Shrinkage Algorithm for Patch-Smoothness Regularized Medical Image
Recovery".
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from mrrecon.arrays import Image
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError
from mrrecon.methods.shared.half_quadratic import HalfQuadratic, Weights
from mrrecon.methods.shared.iterative import only_for_kspace
from mrrecon.methods.shared.method import ImageProblem, Solution, SolveOptions, Solver
from mrrecon.methods.shared.neighbourhoods import Neighbourhood, PatchWidth, SearchWidth, patches_in_window
from mrrecon.methods.shared.refining import PRIORS, refine
from mrrecon.methods.shared.series import series_solver
from mrrecon.methods.shared.values import Switch, among
from mrrecon.operators.acquisition import operator_of
from mrrecon.scan import Slice
from mrrecon.solvers.additive import additive
from mrrecon.solvers.criterion import Criterion, Step


class NonLocalShrinkage(HalfQuadratic):
    """The settings and the solver of `nls`."""

    nature = "compares the patches of a search window, and takes additive steps"
    has_series_solver = True

    patch: PatchWidth
    search: SearchWidth
    # Whether each step is mixed with the one before. Without, it is the paper's plain step.
    momentum: Switch
    refine: bool | None = Field(default=None, description="true, false or auto")
    # The refinement's prior. auto is the first of `PRIORS`.
    refine_by: Annotated[str, among(*PRIORS)] | None = Field(
        default=None, description=f"{', '.join(PRIORS)} or auto"
    )

    def neighbourhood(self, dimensions: int) -> Neighbourhood:
        """Compare each patch with the others in its search window."""
        return patches_in_window(self.patch, self.search, dimensions)

    def iterate(self, criterion: Criterion, image: Image, weights: Weights) -> Iterator[Step]:
        """Improve `image` in place by x ← x − B⁻¹∇J(x), and yield after each step."""
        return additive(criterion, image, weights.beta_schedule, self.momentum)

    def kspace_solver(self, uncertainty: Uncertainty, contrasts: Sequence[Uncertainty]) -> Solver[Slice]:
        """Minimise J for each slice, and then refine its image if `refines` says so."""
        weights, levels = self.choose_weights(uncertainty), uncertainty.samples
        prior = self.refine_by or PRIORS[0]

        def solve(slices: Sequence[Slice], options: SolveOptions) -> list[Solution]:
            (data,) = slices
            operator = operator_of(data)
            image = operator.first_guess(data.kspace)
            misfit_gradient = np.empty_like(image)
            solution = self.minimise(operator, data.kspace, image, weights, options, misfit_gradient)
            if self.refines and levels is not None:
                refine(
                    prior, operator, data, image, misfit_gradient, levels, self.strength, options.abandoned
                )
            return [solution]

        refinement = {"refine": self.refines} | ({"refine_by": prior} if self.refines else {})
        return Solver(solve, weights.config | refinement, weights.offsets)

    @property
    def refines(self) -> bool:
        """Tell whether an image from k-space is refined.

        With `refine: auto` it is, unless the config changes any part of the criterion or its solver. Whoever
        does that expects the minimiser of their criterion.
        """
        if self.refine is not None:
            return self.refine
        return self._has_preset_criterion and self.scale != 1

    @property
    def _has_preset_criterion(self) -> bool:
        """Tell whether the config leaves the penalty and its solver as the preset has them."""
        is_preset = (self.potential, self.patch, self.search, self.momentum) == ("lp", 3, 3, True)
        weights = (self.lambda_, self.delta, self.beta, self.threshold, self.p)
        return is_preset and all(weight is None for weight in weights)

    @property
    def revision(self) -> int:
        """Give 2 where the image is refined by groups, and 1 where it is made as version 0.3 made it."""
        return 2 if self.refines and self.refine_by != "blocks" else 1

    def at_revision(self, revision: int | None) -> Self:
        """Refine by blocks, if that is how the run was begun and the config leaves the choice open."""
        is_open = self.refines and self.refine_by is None
        return self.model_copy(update={"refine_by": "blocks"}) if revision == 1 and is_open else self

    @property
    def may_join_series(self) -> bool:
        """Tell whether a series may be solved jointly. `auto` leaves a changed criterion to solve it."""
        return self.series == "joint" or (not self.series and self._has_preset_criterion and self.scale != 1)

    def series_solver(self, inputs: Sequence[Uncertainty]) -> Solver[Slice]:
        """Shrink the patches of all pictures together, as shared/series.py describes."""
        return series_solver(self, inputs)

    def require_kspace_settings(self) -> None:
        """Refuse `series: joint` beside settings of the penalty on one picture, which it would ignore."""
        if self.series == "joint" and not self._has_preset_criterion:
            raise ConfigError(
                "`series: joint` has a penalty of its own, so `potential`, `lambda` and the like would have "
                "no effect.\nSet them to auto and adjust `strength`, or set `series` to separate."
            )

    def image_weights(self, problem: ImageProblem, uncertainty: Uncertainty) -> Weights:
        """Choose the weights for a `restore` task, and record that its image is not refined."""
        weights = super().image_weights(problem, uncertainty)
        return replace(weights, config=weights.config | {"refine": False})

    def require_image_settings(self, task: str) -> None:
        """Refuse the settings that need k-space: `tuning: holdout` and `refine: true`."""
        super().require_image_settings(task)
        if self.refine:
            raise only_for_kspace("refine")
