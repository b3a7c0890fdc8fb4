"""The typed settings of each method. None stands for `auto`; defaults are in the presets.

A field's description completes the sentence "It must be …".
"""

from math import isclose
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from mrrecon.penalties.neighbours import NEAREST, half_window
from mrrecon.penalties.potentials import DEFAULT_P, FAMILIES, Potential

AUTO = "auto"
VERSION = 1


def _odd(number: int) -> int:
    if number % 2 == 0:
        raise ValueError
    return number


def _known_potential(name: str) -> str:
    if name not in FAMILIES:
        raise ValueError
    return name


# The bounds are what single precision can hold.
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
Weight = Annotated[float, Field(ge=0, le=1e30)]
Odd = Annotated[int, Field(le=21), AfterValidator(_odd)]
POSITIVE = "a number from 1e-30 to 1e30, or auto"


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Schedule(Section):
    """β from `start` to `stop`: by `factor` after `every` iterations, or else in a smooth ramp."""

    start: Positive | None = Field(default=None, description=POSITIVE)
    stop: Positive | None = Field(default=None, description=POSITIVE)
    factor: float | None = Field(default=None, gt=1, le=1e6, description="a number above 1, up to 1e6")
    every: int | None = Field(default=None, ge=1, description="a whole number from 1")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start and self.stop and self.start > self.stop:
            raise ValueError(f"`beta` falls from {self.start:g} to {self.stop:g}. Swap `start` and `stop`.")
        if self.every and not self.factor:
            raise ValueError("`beta` has `every` but no `factor`. Add one, such as `factor: 2`.")
        return self


class Settings(Section):
    """What every method has, and all that zero filling has."""

    version: int = Field(ge=1, le=VERSION, description=f"{VERSION}; a later one needs a newer mrrecon")
    method: str
    scale: Positive | None = Field(default=None, description=POSITIVE)

    def as_config(self) -> dict[str, Any]:
        """Plain values that read back as these settings."""
        config = self.model_dump(mode="json", by_alias=True, exclude_none=True)
        return {key: config.get(key, AUTO) for key in keys_of(type(self))}


class Additive(Settings):
    potential: Annotated[str, AfterValidator(_known_potential)] = Field(
        description=f"one of {', '.join(FAMILIES)}"
    )
    p: float | None = Field(default=None, ge=0.05, le=1.5, description="a number from 0.05 to 1.5, or auto")
    lambda_: Weight | tuple[Weight, ...] | None = Field(
        default=None,
        alias="lambda",
        description="a number from 0, a list with one for each direction, or auto",
    )
    delta: Positive | None = Field(default=None, description=POSITIVE)
    beta: Positive | Schedule | None = Field(
        default=None, description="a positive number, {start, stop}, {start, factor, every}, or auto"
    )
    momentum: bool = Field(description="true or false")
    iterations: int = Field(ge=1, le=1_000_000, description="a whole number from 1 to 1000000")
    tolerance: float = Field(ge=0, lt=1, description="a number from 0 to below 1")

    @property
    def offsets(self) -> tuple[tuple[int, int], ...]:
        return NEAREST

    @property
    def patch_width(self) -> int:
        return 1

    @property
    def share(self) -> float:
        """λ_q / λ."""
        return 1.0

    @property
    def last_beta(self) -> float | None:
        return self.beta.stop if isinstance(self.beta, Schedule) else self.beta

    @model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.lambda_, tuple) and len(self.lambda_) != len(self.offsets):
            raise ValueError(
                f"`lambda` is a list of {len(self.lambda_)}, but {self.method} has {len(self.offsets)} "
                "directions here. Give one number, or one for each."
            )
        if self.p is not None and self.potential != "lp":
            raise ValueError(f"`p` is the exponent of lp, and {self.potential} has none. Remove `p`.")
        first_beta = (self.beta.start or self.beta.stop) if isinstance(self.beta, Schedule) else self.beta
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


class GemanYang(Additive):
    form: Literal["generalized"] = Field(description="generalized")


class NonLocalShrinkage(Additive):
    patch: Odd = Field(ge=1, description="an odd number from 1 to 21")
    search: Odd = Field(ge=3, description="an odd number from 3 to 21")

    @property
    def offsets(self) -> tuple[tuple[int, int], ...]:
        return half_window(self.search)

    @property
    def patch_width(self) -> int:
        return self.patch

    @property
    def share(self) -> float:
        return 1 / len(self.offsets)


METHODS: dict[str, type[Settings]] = {
    "zero-filled": Settings,
    "geman-yang": GemanYang,
    "nls": NonLocalShrinkage,
}


def keys_of(section: type[Section]) -> dict[str, str]:
    """Each config key, and what its value must be."""
    return {field.alias or name: field.description or "" for name, field in section.model_fields.items()}
