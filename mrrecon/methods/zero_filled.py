"""Zero filling (`zero-filled`): the image of each coil, with the samples that were not acquired set to zero.

    x_coil = Fᴴ y_coil

F is the orthonormal Fourier transform. Along a trajectory the samples are first weighted by the area that
each covers, which is gridding. There is no criterion and no weight, so noise and aliasing stay. The output
combines the coils by their root sum of squares, as in Roemer et al., "The NMR phased array".
"""

from collections.abc import Sequence
from typing import NoReturn

from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError
from mrrecon.methods.shared.method import ImageProblem, Method, Solution, SolveOptions, Solver
from mrrecon.operators.acquisition import zero_filled
from mrrecon.scan import Slice


class ZeroFilled(Method):
    """Zero filling, which has no settings beyond those of every method."""

    nature = "only transforms the data"
    fits_model = False

    def kspace_solver(self, uncertainty: Uncertainty, contrasts: Sequence[Uncertainty]) -> Solver[Slice]:
        """Return the solver, which is the same at any noise level."""
        return Solver(_transform)

    def image_solver(self, problem: ImageProblem, uncertainty: Uncertainty) -> NoReturn:
        """Refuse, since an image has no missing samples to fill."""
        self.require_image_settings(problem.task)

    def require_image_settings(self, task: str) -> NoReturn:
        """Refuse every `restore` task."""
        raise ConfigError(f"{self.method} {self.nature}, and restores nothing. Choose another method.")


def _transform(slices: Sequence[Slice], options: SolveOptions) -> list[Solution]:
    """Transform the k-space of each slice to its coil images, (coils, rows, cols)."""
    return [Solution(zero_filled(data)) for data in slices]
