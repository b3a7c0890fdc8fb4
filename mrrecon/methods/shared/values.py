"""The kinds of value that config keys take, as types that pydantic checks.

The description of a field completes the sentence "It must be …" in the error about a wrong value.
"""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

# The config value that leaves a choice to mrrecon. A field holds None for it.
AUTO = "auto"


def _require_odd(number: int) -> int:
    """Pass an odd number through. The error has no text, as the field's description supplies it."""
    if number % 2 == 0:
        raise ValueError
    return number


def among(*choices: object) -> AfterValidator:
    """Make a validator that accepts only these values."""

    def require_choice(value: object) -> object:
        if value not in choices:
            raise ValueError
        return value

    return AfterValidator(require_choice)


# The bounds are what single precision can hold.
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
POSITIVE = "a number from 1e-30 to 1e30, or auto"
Weight = Annotated[float, Field(ge=0, le=1e30)]
# The penalty compares the square of a threshold, which must fit single precision too.
Threshold = Annotated[float, Field(ge=1e-15, le=1e15)]
Odd = Annotated[int, Field(le=21), AfterValidator(_require_odd)]
Switch = Annotated[bool, Field(description="true or false")]
InnerIterations = Annotated[int, Field(ge=1, le=100_000, description="a whole number from 1 to 100000")]


class Section(BaseModel):
    """A group of config keys. It cannot be changed, and refuses unknown keys, Inf and NaN."""

    # A run uses one method, so the checks of the others need never be built.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Schedule(Section):
    """A value that moves from `start` to `stop`: by `factor` after `every` iterations, or in a ramp."""

    factor: float | None = Field(default=None, gt=1, le=1e6, description="a number above 1, up to 1e6")
    every: int | None = Field(default=None, ge=1, description="a whole number from 1")

    def require_factor(self, key: str) -> None:
        """Raise a `ValueError` if the schedule under this config key says when to step, but not how far."""
        if self.every and not self.factor:
            raise ValueError(f"`{key}` has `every` but no `factor`. Add one, such as `factor: 2`.")


class BetaSchedule(Schedule):
    """A rising β, which `factor` multiplies."""

    start: Positive | None = Field(default=None, description=POSITIVE)
    stop: Positive | None = Field(default=None, description=POSITIVE)

    @model_validator(mode="after")
    def _require_rising(self) -> Self:
        if self.start and self.stop and self.start > self.stop:
            raise ValueError(f"`beta` falls from {self.start:g} to {self.stop:g}. Swap `start` and `stop`.")
        self.require_factor("beta")
        return self


class ThresholdSchedule(Schedule):
    """A falling threshold, which `factor` divides."""

    start: Threshold | None = Field(default=None, description="a number from 1e-15 to 1e15, or auto")
    stop: Threshold | None = Field(default=None, description="a number from 1e-15 to 1e15, or auto")

    @model_validator(mode="after")
    def _require_falling(self) -> Self:
        if self.start and self.stop and self.start < self.stop:
            raise ValueError(
                f"`threshold` rises from {self.start:g} to {self.stop:g}. Swap `start` and `stop`."
            )
        self.require_factor("threshold")
        return self


# The config keys that may have a schedule's keys under them.
SCHEDULES = {"beta": BetaSchedule, "threshold": ThresholdSchedule}


def keys_of(section: type[Section]) -> dict[str, str]:
    """List the config keys of a method or a schedule, each with the words for what its value must be."""
    return {field.alias or name: field.description or "" for name, field in section.model_fields.items()}
