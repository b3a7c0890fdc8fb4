"""The typed settings of each method. None stands for `auto`; defaults are in the presets.

Four methods share one criterion: a local or a patch penalty, under the additive or the multiplicative solver.
"""

from abc import abstractmethod
from math import hypot, isclose
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from mrrecon.arrays import Offset
from mrrecon.methods.shared.values import (
    POSITIVE,
    BetaSchedule,
    Odd,
    Positive,
    Section,
    Switch,
    Threshold,
    ThresholdSchedule,
    Weight,
    among,
    keys_of,
)
from mrrecon.penalties.neighbours import half_window, nearest, with_diagonals
from mrrecon.penalties.potentials import DEFAULT_P, FAMILIES, Potential

AUTO = "auto"
VERSION = 1
FORMS = ("generalized", "exact", "circulant", "vectorial")
TUNINGS = ("noise", "holdout")
NORMS = ("frobenius", "spectral", "nuclear")


class Settings(Section):
    """What every method has, and all that zero filling has."""

    # Why the method has the keys that it has, and no others.
    nature: ClassVar[str] = "only transforms the data"

    version: int = Field(ge=1, le=VERSION, description=f"{VERSION}; a later one needs a newer mrrecon")
    method: str
    scale: Positive | None = Field(default=None, description=POSITIVE)

    def as_config(self) -> dict[str, Any]:
        """Plain values that read back as these settings."""
        config = self.model_dump(mode="json", by_alias=True, exclude_none=True)
        return {key: config.get(key, AUTO) for key in keys_of(type(self))}


class Iterative(Settings):
    iterations: int = Field(ge=1, le=1_000_000, description="a whole number from 1 to 1000000")
    tolerance: float = Field(ge=0, lt=1, description="a number from 0 to below 1")
    strength: float = Field(ge=1e-3, le=1e3, description="a number from 0.001 to 1000")
    tuning: Annotated[str, among(*TUNINGS)] = Field(description=" or ".join(TUNINGS))

    def require_automatic(self, lambda_: object) -> None:
        if lambda_ is not None and (self.strength != 1 or self.tuning != TUNINGS[0]):
            key = "strength" if self.strength != 1 else "tuning"
            raise ValueError(
                f"`{key}` adjusts the automatic `lambda`, and a number is given. Set one of them to auto."
            )


class HalfQuadratic(Iterative):
    potential: Annotated[str, among(*FAMILIES)] = Field(description=f"one of {', '.join(FAMILIES)}")
    p: float | None = Field(default=None, ge=0.05, le=1.5, description="a number from 0.05 to 1.5, or auto")
    lambda_: Weight | tuple[Weight, ...] | None = Field(
        default=None,
        alias="lambda",
        description="a number from 0, a list with one for each direction, or auto",
    )
    delta: Positive | None = Field(default=None, description=POSITIVE)
    beta: Positive | BetaSchedule | None = Field(
        default=None, description="a positive number, {start, stop}, {start, factor, every}, or auto"
    )
    threshold: Threshold | ThresholdSchedule | None = Field(
        default=None, description="a positive number, {start, stop}, {start, factor, every}, or auto"
    )

    @abstractmethod
    def shares(self, dimensions: int) -> dict[Offset, float]:
        """λ_q / λ for each offset."""

    @property
    def patch_width(self) -> int:
        return 1

    @property
    def last_beta(self) -> float | None:
        return self.beta.stop if isinstance(self.beta, BetaSchedule) else self.beta

    def lambda_mismatch(self, dimensions: int) -> str | None:
        directions = len(self.shares(dimensions))
        if not isinstance(self.lambda_, tuple) or len(self.lambda_) == directions:
            return None
        return (
            f"`lambda` is a list of {len(self.lambda_)}, but {self.method} has {directions} "
            f"directions here, in {dimensions}D. Give one number, or one for each."
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_automatic(self.lambda_)
        if self.lambda_mismatch(3) and (mismatch := self.lambda_mismatch(2)):
            raise ValueError(mismatch)
        if self.p is not None and self.potential != "lp":
            raise ValueError(f"`p` is the exponent of lp, and {self.potential} has none. Remove `p`.")
        if self.threshold is not None and not FAMILIES[self.potential].power_law:
            raise ValueError(
                f"`threshold` levels off l1 and lp, and {self.potential} has none. Remove `threshold`."
            )
        first_beta = (self.beta.start or self.beta.stop) if isinstance(self.beta, BetaSchedule) else self.beta
        if self.potential == "quadratic" and (self.delta or (first_beta or 2) < 2):
            raise ValueError("quadratic has no `delta`, and takes no `beta` below 2. Set both to auto.")
        if FAMILIES[self.potential].power_law and self.delta and self.last_beta:
            implied = Potential(self.potential, p=self.p or DEFAULT_P).weight(self.delta)
            if not isclose(implied, self.last_beta, rel_tol=1e-3):
                raise ValueError(
                    f"for {self.potential}, `delta` {self.delta:g} means a last `beta` of {implied:.4g}, "
                    f"not {self.last_beta:g}. Set one of them to auto."
                )
        return self


class Local(HalfQuadratic):
    neighbours: Annotated[int, among(4, 8)] = Field(description="4 or 8")

    def shares(self, dimensions: int) -> dict[Offset, float]:
        offsets = nearest(dimensions) if self.neighbours == 4 else with_diagonals(dimensions)
        return {offset: 1 / hypot(*offset) for offset in offsets}


class Patches(HalfQuadratic):
    patch: Odd = Field(ge=1, description="an odd number from 1 to 21")
    search: Odd = Field(ge=3, description="an odd number from 3 to 21")

    def shares(self, dimensions: int) -> dict[Offset, float]:
        offsets = half_window(self.search, dimensions)
        return dict.fromkeys(offsets, 1 / len(offsets))

    @property
    def patch_width(self) -> int:
        return self.patch


class Additive(HalfQuadratic):
    momentum: Switch


class Multiplicative(HalfQuadratic):
    inner_iterations: int = Field(ge=1, le=100_000, description="a whole number from 1 to 100000")
    positivity: Weight | bool | None = Field(
        default=None, union_mode="left_to_right", description="true, false, a weight from 0, or auto"
    )


class GemanYang(Additive, Local):
    nature = "compares single pixels, and takes additive steps"
    form: Annotated[str, among(*FORMS)] = Field(description=f"one of {', '.join(FORMS)}")


class Artur(Multiplicative, Local):
    nature = "compares single pixels, and reweights a least-squares problem"


class NonLocalShrinkage(Additive, Patches):
    nature = "compares the patches of a search window, and takes additive steps"

    refine: bool | None = Field(default=None, description="true, false or auto")

    @property
    def refines(self) -> bool:
        """Whoever sets any part of the criterion or its solver gets that criterion's own minimiser."""
        chosen = (self.lambda_, self.delta, self.beta, self.threshold, self.p)
        is_preset = (self.potential, self.patch, self.search, self.momentum) == ("lp", 3, 3, True)
        return is_preset and chosen == (None,) * 5 and self.scale != 1 if self.refine is None else self.refine


class Reweighted(Multiplicative, Patches):
    nature = "compares the patches of a search window, and reweights a least-squares problem"


class JointEdges(Iterative):
    nature = "shrinks the edges by a matrix norm, and has no potential"

    norm: Annotated[str, among(*NORMS)] = Field(description=f"one of {', '.join(NORMS)}")
    weighted: Switch
    lambda_: Weight | None = Field(
        default=None,
        alias="lambda",
        description="one number from 0, as a norm spans both directions, or auto",
    )
    data_weight: float = Field(ge=1e-6, le=1e6, description="a number from 1e-6 to 1e6")
    momentum: Switch

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_automatic(self.lambda_)
        return self


METHODS: dict[str, type[Settings]] = {
    "zero-filled": Settings,
    "geman-yang": GemanYang,
    "nls": NonLocalShrinkage,
    "artur": Artur,
    "irw": Reweighted,
    "joint-edges": JointEdges,
}
