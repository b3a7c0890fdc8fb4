"""The criterion J(x) = ‖Ax − y‖² + R(x), and all that a solver needs to know of its A and its R."""

from dataclasses import dataclass
from typing import Protocol, cast

from mrrecon.arrays import Image, Offset, Real, energy
from mrrecon.bases import Basis
from mrrecon.penalties.curvature import Curvature
from mrrecon.penalties.potentials import BetaStep


class Operator(Protocol):
    """A linear model A of the acquisition. Each method returns a new array.

    Two matrices stand in for AᴴA where a solver must invert it. Both are diagonal in `basis`, and their
    diagonals, or spectra, have the shape of the image's grid. They are equal if AᴴA is diagonal there too.
    """

    def forward(self, image: Image) -> Image:
        """Compute A x, the data that an image predicts."""

    def adjoint(self, data: Image, /) -> Image:
        """Compute the image Aᴴy."""

    def normal(self, image: Image) -> Image:
        """Compute AᴴA x, which is often quicker than `forward` and `adjoint` in turn."""

    @property
    def basis(self) -> Basis:
        """The transform, FFT or DCT, under which the two stand-ins for AᴴA are diagonal."""

    @property
    def upper_spectrum(self) -> Real:
        """The diagonal of a matrix that is at least AᴴA, so that a step taken with it cannot overshoot."""

    @property
    def nearest_spectrum(self) -> Real:
        """The diagonal of a matrix that is close to AᴴA, for use as a preconditioner."""


class Penalty(Protocol):
    """A penalty R(x) = Σ_q λ_q Σ_pairs φ_β(t_q) on the size t_q of the differences D_q x at the offsets q.

    `evaluate` keeps the weights w = φ_β′(t)/t of its image. They define a quadratic that touches R there and
    lies above it elsewhere. H is that majoriser's Hessian. `DifferencePenalty` has the details.
    """

    # The shape of the image's grid, the offsets q, and the λ_q of each.
    shape: tuple[int, ...]
    offsets: tuple[Offset, ...]
    lambdas: tuple[float, ...]
    # The mean of w at the last `evaluate`.
    mean_weight: float

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float:
        """Return R(image), add its gradient to `gradient`, and keep the weights that define H."""

    def add_product(self, image: Image, out: Image) -> None:
        """Add H·image to `out`."""

    def curvature(self, u: Image, v: Image) -> Curvature:
        """Compute uᴴHu, Re uᴴHv and vᴴHv."""

    def unweighted(self) -> "Penalty":
        """Make a copy with every w set to 1, whose H is Σ_q λ_q D_qᴴD_q."""


@dataclass(frozen=True)
class Criterion:
    """J(x) = ‖Ax − y‖² + R(x), given by its operator A, its data y and its penalty R."""

    operator: Operator
    data: Image
    penalty: Penalty
    # If this array of the image's shape is given, the additive solver keeps 2Aᴴ(Ax − y) in it. Whoever goes
    # on from its image is then spared a pass over all coils.
    misfit_gradient: Image | None = None

    def misfit(self, image: Image) -> tuple[float, Image]:
        """Compute ‖y − Ax‖² and Aᴴ(y − Ax), by the operator's own `misfit` if it has that shortcut."""
        if hasattr(self.operator, "misfit"):
            return cast(tuple[float, Image], self.operator.misfit(image, self.data))
        residual = self.data - self.operator.forward(image)
        return energy(residual), self.operator.adjoint(residual)


@dataclass(frozen=True)
class Step:
    """What a solver reports after one iteration, for the log and for the rule that stops it."""

    # The two terms of the criterion: the misfit, such as ‖Ax − y‖², and the penalty.
    data: float
    penalty: float
    # ‖x − x_before‖ / ‖x‖.
    change: float
    # The β at which the penalty was taken, or 0 for a solver that has none.
    beta: float

    @property
    def cost(self) -> float:
        """The value of the criterion."""
        return self.data + self.penalty
