"""Continuation: how β and the threshold change from one iteration to the next.

β limits a potential's weight w(t) = φ′(t)/t, and so rounds off its corner at t = 0. Starting with a low β and
raising it leads to the minimiser through a series of smoother criteria. Beyond the threshold, the potentials
`l1` and `lp` are constant.
"""

from math import inf

from mrrecon.methods.shared.values import BetaSchedule, ThresholdSchedule
from mrrecon.penalties.potentials import FAMILIES, BetaStep, Potential
from mrrecon.solvers.schedules import ramp, staircase

# A schedule with no `auto` left, as a config would state it: a constant, {start, stop} for a smooth ramp, or
# {start, stop, factor, every} for a staircase.
StatedSchedule = float | dict[str, float]

# The automatic β rounds off the corner of `peyre` and `nltv` up to this share of δ.
ROUNDED_SHARE = 0.05
# A schedule with no stop ends at this share of its corner or start, which single precision no longer sees.
SHARPEST_SHARE = 1e-4
# The automatic β ends at this multiple of its start. It is doubled after every second iteration.
BETA_RANGE = 16
# The automatic start and stop of a falling threshold, in multiples of the error in the image.
WIDEST_THRESHOLD, NARROWEST_THRESHOLD = 100, 8


def resolve_beta(
    given: float | BetaSchedule | None, potential: Potential, delta_is_given: bool, iterations: int
) -> StatedSchedule:
    """Fill in whatever the config key `beta` leaves on `auto`.

    A smooth potential gets the constant β = w(0), which leaves it as it is. One with a corner ends at
    β = w(t), where t is δ for `l1` and `lp` and 0.05 δ for the others, and starts at a sixteenth of that.
    A staircase with a start but no stop keeps rising until the iterations end, unless a given δ fixes its
    last β.
    """
    if isinstance(given, float):
        return given
    family = FAMILIES[potential.name]
    corner = potential.delta * (1 if family.power_law else ROUNDED_SHARE) if family.has_corner else 0.0
    automatic_stop = potential.weight(corner)
    if given is None and not family.has_corner:
        return automatic_stop
    given = given or BetaSchedule(factor=2, every=2)

    open_ended = (
        given.start and given.factor and family.has_corner and not (family.power_law and delta_is_given)
    )
    highest = potential.weight(SHARPEST_SHARE * corner) if open_ended else automatic_stop
    stop = given.stop or max(highest, given.start or 0)
    start = given.start or (stop if potential.name == "quadratic" else stop / BETA_RANGE)
    schedule = _between(start, stop, given)
    return schedule | {"stop": _values(schedule, iterations)[-1]} if open_ended else schedule


def resolve_threshold(given: float | ThresholdSchedule | None, error: float) -> StatedSchedule | None:
    """Fill in the ends of a falling threshold, from 100 down to 8 times the `error` in the image.

    A staircase with a start but no stop keeps falling. None, for no threshold, and a constant stay as given.
    """
    if not isinstance(given, ThresholdSchedule):
        return given
    start = given.start or max(WIDEST_THRESHOLD * error, given.stop or 0)
    open_ended = given.start and given.factor
    stop = given.stop or (SHARPEST_SHARE * start if open_ended else min(NARROWEST_THRESHOLD * error, start))
    return _between(start, stop, given)


def beta_steps(
    beta: StatedSchedule, threshold: StatedSchedule | None, iterations: int
) -> tuple[BetaStep, ...]:
    """List β and the threshold for each iteration. No threshold is an infinite one."""
    return tuple(map(BetaStep, _values(beta, iterations), _values(threshold or inf, iterations)))


def last_value(schedule: StatedSchedule) -> float:
    """Give the value at which a schedule stops."""
    return schedule["stop"] if isinstance(schedule, dict) else schedule


def _between(start: float, stop: float, given: BetaSchedule | ThresholdSchedule) -> dict[str, float]:
    """State a schedule from `start` to `stop`: a staircase if `given` has a factor, and else a ramp."""
    stairs = {} if given.factor is None else {"factor": given.factor, "every": given.every or 1}
    return {"start": start, "stop": stop, **stairs}


def _values(schedule: StatedSchedule, iterations: int) -> list[float]:
    """List the value of a schedule in each iteration."""
    if not isinstance(schedule, dict):
        return [schedule] * iterations
    start, stop = schedule["start"], schedule["stop"]
    if "factor" in schedule:
        return staircase(start, stop, schedule["factor"], int(schedule["every"]), iterations)
    return ramp(start, stop, iterations)
