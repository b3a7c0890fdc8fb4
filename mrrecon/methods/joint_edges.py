"""Joint edges (`joint-edges`): recover the edges of all contrasts together, and then each image from its own.

v is the Jacobian: at each pixel, a matrix of the periodic differences in two directions i, for each contrast.
First FISTA minimises

    Σ_contrasts Σ_i ½‖√Ψ_i (P F v_i − D̂_i f)‖² + λ Σ_pixels ‖v‖

F is the Fourier transform, P a contrast's mask, f its k-space, and D̂_i the spectrum of a difference. Ψ_i is
1, or about 1/|D̂_i|² when `weighted`. The matrix norm ‖v‖ favours edges that the contrasts have in common.
Then each image u minimises

    ‖Du − v‖² + data_weight · ‖Au − f‖²

where D takes the differences, and A takes an image to its k-space samples.

Chen, Li and Ye, "A two-stage algorithm for joint multimodal image reconstruction". The paper has one coil;
operators/edge_fidelity.py extends its first term to several.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import hypot
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mrrecon.arrays import Complex, Real
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError
from mrrecon.fourier import to_kspace
from mrrecon.methods.shared.iterative import IterativeMethod
from mrrecon.methods.shared.method import ImageProblem, Solution, SolveOptions, Solver
from mrrecon.methods.shared.values import Switch, Weight, among
from mrrecon.methods.shared.weights import PIXEL_EXPONENT, effective_noise
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.edge_fidelity import difference, edge_fidelity
from mrrecon.scan import Slice
from mrrecon.solvers.assembly import assemble
from mrrecon.solvers.fista import fista

NORMS = ("frobenius", "spectral", "nuclear")
# The automatic λ in multiples of the noise of all contrasts, without and with the weighting Ψ.
# benchmarks/automatic.py measures how far it is from the best one.
PLAIN_LAMBDA, WEIGHTED_LAMBDA = 0.3, 0.5
# The weight of the data against the smoothness of the pilot image. It is enough for the coils to unalias it.
PILOT_DATA_WEIGHT = 100


class JointEdges(IterativeMethod):
    """The settings and the solver of `joint-edges`."""

    nature = "shrinks the edges by a matrix norm, and has no potential"
    joins_contrasts = True

    norm: Annotated[str, among(*NORMS)] = Field(description=f"one of {', '.join(NORMS)}")
    # Whether each frequency is weighted by the inverse of the noise that its difference carries.
    weighted: Switch
    lambda_: Weight | None = Field(
        default=None,
        alias="lambda",
        description="one number from 0, as a norm spans both directions, or auto",
    )
    data_weight: float = Field(ge=1e-6, le=1e6, description="a number from 1e-6 to 1e6")
    # Without momentum the steps are those of ISTA: slower, but the cost never rises.
    momentum: Switch

    def choose_lambda(self, contrasts: Sequence[Uncertainty]) -> float:
        """Take λ from the config, or choose it from the noise of the contrasts.

            λ = strength · c · √(Σ_contrasts n²)

        c is 0.5 when `weighted` and 0.3 otherwise. n is a contrast's `effective_noise`, as for any penalty on
        single pixels.
        """
        if self.lambda_ is not None:
            return self.lambda_
        noise = hypot(*(effective_noise(contrast, PIXEL_EXPONENT) for contrast in contrasts))
        return self.strength * (WEIGHTED_LAMBDA if self.weighted else PLAIN_LAMBDA) * noise

    def kspace_solver(self, uncertainty: Uncertainty, contrasts: Sequence[Uncertainty]) -> Solver[Slice]:
        """Solve the contrasts of each Cartesian slice together, with one λ for all inputs."""
        lambda_ = self.choose_lambda(contrasts)
        return Solver(partial(self._solve, lambda_), {"lambda": lambda_})

    def image_solver(self, problem: ImageProblem, uncertainty: Uncertainty) -> Solver[Real]:
        """Denoise one slice (rows, cols) of all volumes together, as fully sampled k-space of one coil."""
        lambda_ = self.choose_lambda([uncertainty] * problem.volumes)

        def solve(images: Sequence[Real], options: SolveOptions) -> list[Solution]:
            mask = np.ones(images[0].shape, bool)
            contrasts = [Slice(to_kspace(image[None].astype(np.complex64)), mask) for image in images]
            solutions = self._solve(lambda_, contrasts, options)
            return [replace(solution, image=solution.image.real) for solution in solutions]

        return Solver(solve, {"lambda": lambda_})

    def _solve(self, lambda_: float, contrasts: Sequence[Slice], options: SolveOptions) -> list[Solution]:
        """Recover the Jacobian of all contrasts, and assemble the image of each from its part of it.

        The contrasts share one iteration, so only the first solution has its history.
        """
        # This loads numba, which is slow, so it waits until a slice is solved.
        from mrrecon.penalties.norms import shrinkage

        operators = [Cartesian(data.mask, data.maps) for data in contrasts]
        pilots = list(map(_pilot_image, operators, contrasts))
        fidelities = [
            edge_fidelity(data, pilot, axis, self.weighted)
            for axis in (0, 1)
            for data, pilot in zip(contrasts, pilots, strict=True)
        ]
        # With several sets of maps an image has a layer for each, and each counts as a contrast of its own.
        layers = [pilot.reshape(-1, *pilot.shape[-2:]) for pilot in pilots]
        jacobian = np.stack([difference(np.concatenate(layers), axis) for axis in (0, 1)])
        steps = fista(fidelities, jacobian, shrinkage(self.norm), lambda_, self.momentum)
        convergence = self.run_until_converged(steps, options.abandoned)

        jacobians = np.split(jacobian, np.cumsum([len(stack) for stack in layers])[:-1], axis=1)
        first, *others = (
            assemble(differences.reshape(2, *pilot.shape), operator, data.kspace, self.data_weight)
            for differences, pilot, operator, data in zip(
                jacobians, pilots, operators, contrasts, strict=True
            )
        )
        return [Solution(first, convergence), *map(Solution, others)]

    def require_image_settings(self, task: str) -> None:
        """Refuse every `restore` task but denoising, and the settings that need k-space."""
        if task != "denoising":
            raise ConfigError(
                f"joint-edges needs samples of the image's own spectrum, which {task} does not give.\n"
                "Choose another method, such as nls."
            )
        super().require_image_settings(task)

    @model_validator(mode="after")
    def _require_consistent_settings(self) -> Self:
        """Raise a `ValueError` if `strength` or `tuning` is set beside a λ that they cannot adjust."""
        self.require_automatic_lambda_if_adjusted(self.lambda_)
        return self


def _pilot_image(operator: Cartesian, data: Slice) -> Complex:
    """Make the rough image of a contrast, whose differences FISTA starts from.

    For one coil it is the zero-filled image, as in the paper. With maps it is the smoothest image that nearly
    fits the data: the minimiser of ‖Dx‖² + 100 ‖Ax − f‖² for maps of unit norm.
    """
    if data.maps is None:
        return operator.first_guess(data.kspace)
    no_edges = np.zeros((2, *data.maps.shape[:-3], *data.mask.shape), np.complex64)
    return assemble(no_edges, operator, data.kspace, PILOT_DATA_WEIGHT / float(operator.upper_spectrum.max()))
