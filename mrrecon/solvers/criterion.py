"""J(x) = ‖Ax − y‖² + penalty(x), as the solvers see it."""

from dataclasses import dataclass
from typing import Protocol

from mrrecon.arrays import Image, Offset, Real
from mrrecon.bases import Basis
from mrrecon.penalties.potentials import BetaStep


class Operator(Protocol):
    """Each method returns a new array."""

    def forward(self, image: Image) -> Image: ...

    def adjoint(self, data: Image, /) -> Image: ...

    def normal(self, image: Image) -> Image: ...

    @property
    def basis(self) -> Basis:
        """In which the two spectra are diagonals. They are equal where AᴴA is diagonal too."""

    @property
    def upper_spectrum(self) -> Real:
        """Of a matrix that is at least AᴴA."""

    @property
    def nearest_spectrum(self) -> Real:
        """Of a matrix that is close to AᴴA."""


class Penalty(Protocol):
    """`DifferencePenalty` explains these."""

    shape: tuple[int, ...]
    offsets: tuple[Offset, ...]
    lambdas: tuple[float, ...]
    mean_weight: float

    def evaluate(self, image: Image, beta_step: BetaStep, gradient: Image) -> float: ...

    def add_product(self, image: Image, out: Image) -> None: ...

    def curvature(self, u: Image, v: Image) -> tuple[float, float, float]: ...

    def unweighted(self) -> "Penalty": ...


@dataclass(frozen=True)
class Criterion:
    operator: Operator
    data: Image
    penalty: Penalty


@dataclass(frozen=True)
class Step:
    """The state after one iteration. `change` is ‖x − x_before‖ / ‖x‖."""

    data: float
    penalty: float
    change: float
    beta: float

    @property
    def cost(self) -> float:
        return self.data + self.penalty
