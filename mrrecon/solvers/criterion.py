"""J(x) = ‖Ax − y‖² + penalty(x), as the solvers see it."""

from dataclasses import dataclass
from typing import Protocol

from mrrecon.arrays import Complex, Real


class Operator(Protocol):
    def forward(self, image: Complex) -> Complex: ...

    def adjoint(self, data: Complex, /) -> Complex: ...

    def normal(self, image: Complex) -> Complex: ...

    @property
    def upper_spectrum(self) -> Real:
        """Of a circulant matrix that is at least AᴴA."""

    @property
    def nearest_spectrum(self) -> Real:
        """Of a circulant matrix that is close to AᴴA."""


class Penalty(Protocol):
    spectrum: Real
    mean_weight: float

    def evaluate(self, image: Complex, beta: float, gradient: Complex) -> float: ...

    def curvature(self, u: Complex, v: Complex) -> tuple[float, float, float]: ...


@dataclass(frozen=True)
class Criterion:
    operator: Operator
    data: Complex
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
