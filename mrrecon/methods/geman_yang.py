"""Geman and Yang's additive iteration (`geman-yang`), with a penalty on neighbouring pixels.

    J(x) = ‖Ax − y‖² + Σ_q (λ / |q|) Σ_pixels φ_β(|D_q x|)

x is the image, y the data, and A takes the one to the other. D_q x is the difference between a pixel and its
neighbour at the offset q, and φ_β is an edge-preserving potential. Starting from Aᴴy, each iteration takes

    x ← x − B⁻¹∇J(x),    B = 2AᴴA + β Σ_q λ_q G_q

B does not depend on the image, so one transform inverts it. `form` chooses G_q, which stands for D_qᴴD_q.
The automatic δ and λ follow the rule for single pixels in shared/weights.py.

Geman and Yang, "Nonlinear image recovery with half-quadratic regularization". docs/papers.md has the
generalized form, and where mrrecon departs from it.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

from numpy.typing import DTypeLike
from pydantic import Field

from mrrecon.arrays import Image
from mrrecon.methods.shared.half_quadratic import HalfQuadratic, Weights
from mrrecon.methods.shared.neighbourhoods import Neighbourhood, Neighbours, nearest_pixels
from mrrecon.methods.shared.values import Switch, among
from mrrecon.solvers.additive import additive
from mrrecon.solvers.criterion import Criterion, Step
from mrrecon.solvers.forms import FORMS

if TYPE_CHECKING:
    from mrrecon.penalties.differences import DifferencePenalty


class GemanYang(HalfQuadratic):
    """The settings and the solver of `geman-yang`."""

    nature = "compares single pixels, and takes additive steps"

    neighbours: Neighbours
    # Whether each step is mixed with the one before. Without, it is the paper's plain step.
    momentum: Switch
    # G_q has the borders that make B diagonal (generalized), is D_qᴴD_q itself (exact), is periodic
    # (circulant), or is 4I (vectorial).
    form: Annotated[str, among(*FORMS)] = Field(description=f"one of {', '.join(FORMS)}")

    def neighbourhood(self, dimensions: int) -> Neighbourhood:
        """Compare each pixel with its 4 or 8 nearest neighbours, or with their counterparts in 3D."""
        return nearest_pixels(self.neighbours, dimensions)

    def penalty(self, shape: Sequence[int], weights: Weights, dtype: DTypeLike) -> "DifferencePenalty":
        """Build the penalty of J. In the circulant form alone, it also compares opposite borders."""
        if self.form != "circulant":
            return super().penalty(shape, weights, dtype)
        # This loads numba, which is slow, so it waits until a slice is solved.
        from mrrecon.penalties.periodic import PeriodicPenalty

        return PeriodicPenalty(shape, weights.potential, weights.offsets, weights.lambdas, dtype)

    def iterate(self, criterion: Criterion, image: Image, weights: Weights) -> Iterator[Step]:
        """Improve `image` in place by x ← x − B⁻¹∇J(x), and yield after each step."""
        return additive(criterion, image, weights.beta_schedule, self.momentum, self.form)
