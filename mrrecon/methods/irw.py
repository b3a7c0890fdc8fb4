"""Iterative reweighting (`irw`): reweighted least squares, with a penalty on neighbouring patches.

    J(x) = ‖Ax − y‖² + (λ / Q) Σ_q Σ_pixels φ_β(t_q) + μ Σ_pixels min(x, 0)²

x is the image, y the data, and A takes the one to the other. t_q is the root mean square difference between
the patch around a pixel and the patch at the offset q, one of the Q offsets in half of the search window.
φ_β is an edge-preserving potential. The last term is only for real images.

Starting from Aᴴy, each iteration freezes the weights w = φ′(t_q)/t_q, and lowers
‖Ax − y‖² + ½ (λ / Q) Σ_q Σ_pixels w·t_q² by conjugate gradients. So this is the criterion of `nls` under the
solver of `artur`. The automatic δ and λ follow the rule for patches in shared/weights.py.

It is the method that Mohsin, Ongie and Jacob compare with in "Iterative Shrinkage Algorithm for
Patch-Smoothness Regularized Medical Image Recovery".
"""

from collections.abc import Iterator

from mrrecon.arrays import Image
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.methods.shared.half_quadratic import HalfQuadratic, Weights
from mrrecon.methods.shared.method import ImageProblem
from mrrecon.methods.shared.neighbourhoods import Neighbourhood, PatchWidth, SearchWidth, patches_in_window
from mrrecon.methods.shared.positivity import Positivity, require_no_positivity, with_positivity
from mrrecon.methods.shared.values import InnerIterations
from mrrecon.solvers.criterion import Criterion, Step
from mrrecon.solvers.multiplicative import multiplicative


class IterativeReweighting(HalfQuadratic):
    """The settings and the solver of `irw`."""

    nature = "compares the patches of a search window, and reweights a least-squares problem"

    patch: PatchWidth
    search: SearchWidth
    # The most steps of conjugate gradients for one set of weights.
    inner_iterations: InnerIterations
    positivity: Positivity = None

    def neighbourhood(self, dimensions: int) -> Neighbourhood:
        """Compare each patch with the others in its search window."""
        return patches_in_window(self.patch, self.search, dimensions)

    def iterate(self, criterion: Criterion, image: Image, weights: Weights) -> Iterator[Step]:
        """Improve `image` in place, and yield after each reweighting."""
        return multiplicative(
            criterion, image, weights.beta_schedule, self.inner_iterations, weights.positivity
        )

    def image_weights(self, problem: ImageProblem, uncertainty: Uncertainty) -> Weights:
        """Choose the weights for a `restore` task, among them μ."""
        return with_positivity(super().image_weights(problem, uncertainty), self.positivity, problem)

    def require_kspace_settings(self) -> None:
        """Refuse `positivity`, which has no meaning for a complex image."""
        require_no_positivity(self.positivity)
