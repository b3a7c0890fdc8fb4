"""The kinds of value that settings take. A field's description completes the sentence "It must be …"."""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator


def _odd(number: int) -> int:
    if number % 2 == 0:
        raise ValueError
    return number


def among(*choices: object) -> AfterValidator:
    def check(value: object) -> object:
        if value not in choices:
            raise ValueError
        return value

    return AfterValidator(check)


# The bounds are what single precision can hold.
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
Weight = Annotated[float, Field(ge=0, le=1e30)]
# The kernels compare squares.
Threshold = Annotated[float, Field(ge=1e-15, le=1e15)]
Odd = Annotated[int, Field(le=21), AfterValidator(_odd)]
Switch = Annotated[bool, Field(description="true or false")]
POSITIVE = "a number from 1e-30 to 1e30, or auto"


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class Schedule(Section):
    """From `start` to `stop`: by `factor` after `every` iterations, or else in a smooth ramp."""

    factor: float | None = Field(default=None, gt=1, le=1e6, description="a number above 1, up to 1e6")
    every: int | None = Field(default=None, ge=1, description="a whole number from 1")

    def require_factor(self, key: str) -> None:
        if self.every and not self.factor:
            raise ValueError(f"`{key}` has `every` but no `factor`. Add one, such as `factor: 2`.")


class BetaSchedule(Schedule):
    start: Positive | None = Field(default=None, description=POSITIVE)
    stop: Positive | None = Field(default=None, description=POSITIVE)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start and self.stop and self.start > self.stop:
            raise ValueError(f"`beta` falls from {self.start:g} to {self.stop:g}. Swap `start` and `stop`.")
        self.require_factor("beta")
        return self


class ThresholdSchedule(Schedule):
    """`factor` divides."""

    start: Threshold | None = Field(default=None, description="a number from 1e-15 to 1e15, or auto")
    stop: Threshold | None = Field(default=None, description="a number from 1e-15 to 1e15, or auto")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start and self.stop and self.start < self.stop:
            raise ValueError(
                f"`threshold` rises from {self.start:g} to {self.stop:g}. Swap `start` and `stop`."
            )
        self.require_factor("threshold")
        return self


SCHEDULES = {"beta": BetaSchedule, "threshold": ThresholdSchedule}


def keys_of(section: type[Section]) -> dict[str, str]:
    """Each config key, and what its value must be."""
    return {field.alias or name: field.description or "" for name, field in section.model_fields.items()}
