"""ARTUR (`artur`): reweighted least squares, with a penalty on neighbouring pixels.

    J(x) = ‖Ax − y‖² + Σ_q (λ / |q|) Σ_pixels φ_β(|D_q x|) + μ Σ_pixels min(x, 0)²

x is the image, y the data, and A takes the one to the other. D_q x is the difference between a pixel and its
neighbour at the offset q, and φ_β is an edge-preserving potential. The last term is only for real images.

Each iteration freezes the weights w = φ′(t)/t at the current differences t, which are small at edges. It then
lowers ‖Ax − y‖² + ½ Σ_q λ_q Σ_pixels w·|D_q x|² by conjugate gradients. The automatic δ and λ follow the rule
for single pixels in shared/weights.py.

Charbonnier, Blanc-Féraud, Aubert and Barlaud, "Deterministic Edge-Preserving Regularization in Computed
Imaging".
"""

from collections.abc import Iterator

from mrrecon.arrays import Image
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.methods.shared.half_quadratic import HalfQuadratic, Weights
from mrrecon.methods.shared.method import ImageProblem
from mrrecon.methods.shared.neighbourhoods import Neighbourhood, Neighbours, nearest_pixels
from mrrecon.methods.shared.positivity import Positivity, require_no_positivity, with_positivity
from mrrecon.methods.shared.values import InnerIterations
from mrrecon.solvers.criterion import Criterion, Step
from mrrecon.solvers.multiplicative import multiplicative


class Artur(HalfQuadratic):
    """The settings and the solver of `artur`."""

    nature = "compares single pixels, and reweights a least-squares problem"

    neighbours: Neighbours
    # The most steps of conjugate gradients for one set of weights.
    inner_iterations: InnerIterations
    positivity: Positivity = None

    def neighbourhood(self, dimensions: int) -> Neighbourhood:
        """Compare each pixel with its 4 or 8 nearest neighbours, or with their counterparts in 3D."""
        return nearest_pixels(self.neighbours, dimensions)

    def iterate(self, criterion: Criterion, image: Image, weights: Weights) -> Iterator[Step]:
        """Clear `image`, then improve it in place, and yield after each reweighting.

        A null image has no edges, so the first iteration gives a smooth one. Edges then enter step by step.
        """
        image[...] = 0
        return multiplicative(
            criterion, image, weights.beta_schedule, self.inner_iterations, weights.positivity
        )

    def image_weights(self, problem: ImageProblem, uncertainty: Uncertainty) -> Weights:
        """Choose the weights for a `restore` task, among them μ."""
        return with_positivity(super().image_weights(problem, uncertainty), self.positivity, problem)

    def require_kspace_settings(self) -> None:
        """Refuse `positivity`, which has no meaning for a complex image."""
        require_no_positivity(self.positivity)
