"""The curvature of a quadratic in the plane of two directions, from which a solver finds its step."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Curvature:
    """The products uᴴHu, Re uᴴHv and vᴴHv of a Hessian H with two images u and v.

    They give the quadratic term of any real step a·u + b·v, which is ½(a²·uu + 2ab·uv + b²·vv).
    """

    uu: float
    uv: float
    vv: float

    def __add__(self, other: "Curvature") -> "Curvature":
        """Give the curvature of the sum of two quadratics."""
        return Curvature(self.uu + other.uu, self.uv + other.uv, self.vv + other.vv)
