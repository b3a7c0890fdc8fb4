"""Complete the schedules of β and the threshold. Each comes out as a config would state it."""

from math import inf

from mrrecon.methods.shared.method import HalfQuadratic
from mrrecon.methods.shared.values import BetaSchedule, ThresholdSchedule
from mrrecon.penalties.potentials import FAMILIES, BetaStep, Potential
from mrrecon.solvers.schedules import ramp, staircase

Course = float | dict[str, float]

# The share of δ over which β rounds the corner of a potential that has a width of its own.
ROUNDED = 0.05
# A schedule with no stop ends at this share of its corner or start, which single precision no longer sees.
SHARPEST = 1e-4
# The automatic continuation doubles β every second iteration, over this range.
CONTINUATION = 16
# The automatic ends of a falling threshold, in multiples of the error in the image.
WIDEST_THRESHOLD, NARROWEST_THRESHOLD = 100, 8


def resolve_beta(settings: HalfQuadratic, potential: Potential) -> Course:
    family, given = FAMILIES[potential.name], settings.beta
    if isinstance(given, float):
        return given
    corner = potential.delta * (1 if family.power_law else ROUNDED) if family.cornered else 0.0
    natural = potential.weight(corner)
    if given is None and not family.cornered:
        return natural
    given = given or BetaSchedule(factor=2, every=2)

    open_ended = (
        given.start and given.factor and family.cornered and not (family.power_law and settings.delta)
    )
    stop = given.stop or max(potential.weight(SHARPEST * corner) if open_ended else natural, given.start or 0)
    start = given.start or (stop if potential.name == "quadratic" else stop / CONTINUATION)
    course = _course(start, stop, given)
    return course | {"stop": _each(course, settings.iterations)[-1]} if open_ended else course


def resolve_threshold(given: float | ThresholdSchedule | None, error: float) -> Course | None:
    if not isinstance(given, ThresholdSchedule):
        return given
    start = given.start or max(WIDEST_THRESHOLD * error, given.stop or 0)
    open_ended = given.start and given.factor
    stop = given.stop or (SHARPEST * start if open_ended else min(NARROWEST_THRESHOLD * error, start))
    return _course(start, stop, given)


def schedule(beta: Course, threshold: Course | None, iterations: int) -> tuple[BetaStep, ...]:
    return tuple(map(BetaStep, _each(beta, iterations), _each(threshold or inf, iterations)))


def _course(start: float, stop: float, given: BetaSchedule | ThresholdSchedule) -> dict[str, float]:
    stairs = {} if given.factor is None else {"factor": given.factor, "every": given.every or 1}
    return {"start": start, "stop": stop, **stairs}


def _each(course: Course, iterations: int) -> list[float]:
    if not isinstance(course, dict):
        return [course] * iterations
    if "factor" in course:
        return staircase(course["start"], course["stop"], course["factor"], int(course["every"]), iterations)
    return ramp(course["start"], course["stop"], iterations)
