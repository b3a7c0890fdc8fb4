"""Turn each `auto` of the penalty into a number."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

from mrrecon.calibration.survey import Survey
from mrrecon.config.settings import Additive, Schedule
from mrrecon.penalties.potentials import DEFAULT_P, FAMILIES, Potential, knee
from mrrecon.solvers.schedules import ramp, staircase

# Even noise-free data leave errors to remove, as shares of the intensity: imperfect maps and
# rounding always, and aliasing in proportion to the samples that are missing.
LEAST_ERROR = 0.001
ALIASING = 0.01
# The share of δ over which β rounds the corner of a potential that has a width of its own.
ROUNDED = 0.05
# A schedule with no stop ends here, where single precision no longer sees the rounded corner.
SHARPEST = 1e-4
# The automatic continuation doubles β every second iteration, over this range.
CONTINUATION = 16


@dataclass(frozen=True)
class Weights:
    potential: Potential
    # λ_q for each offset.
    lambdas: tuple[float, ...]
    # β for each iteration.
    betas: tuple[float, ...]
    # The same, as a config would state them.
    config: dict[str, Any]


def choose_weights(settings: Additive, survey: Survey, scale: float) -> Weights:
    floor = survey.intensity * (LEAST_ERROR + ALIASING * (1 - survey.sampled))
    # The size of the differences that are error and not anatomy, in the units of the solver's image.
    sigma = max(survey.noise, floor) / scale / survey.gain
    family = FAMILIES[settings.potential]
    potential = Potential(settings.potential, settings.delta or family.width * sigma, settings.p or DEFAULT_P)

    beta = _resolve_beta(settings, potential)
    betas = _each_beta(beta, settings.iterations)
    lambda_ = settings.lambda_
    if lambda_ is None:
        total = family.strength * sqrt(survey.sampled) * survey.gain**2 * sigma / _pull(potential, sigma)
        lambda_ = total / (len(settings.offsets) * settings.share)
    each = lambda_ if isinstance(lambda_, tuple) else (lambda_,) * len(settings.offsets)

    config: dict[str, Any] = {"lambda": lambda_, "beta": beta}
    if family.power_law:
        config["delta"] = knee(potential, beta["stop"] if isinstance(beta, dict) else beta)
    elif settings.potential != "quadratic":
        config["delta"] = potential.delta
    if settings.potential == "lp":
        config["p"] = potential.p
    return Weights(potential, tuple(one * settings.share for one in each), tuple(betas), config)


def _pull(potential: Potential, sigma: float) -> float:
    """φ′ at a difference of σ. λφ′ = σ√(share sampled) sets the penalty's pull against the noise's."""
    # A potential that levels off pulls hardest near δ, and hardly at all far beyond it.
    places = (sigma,) if FAMILIES[potential.name].power_law else (sigma, min(sigma, potential.delta))
    return max(t * potential.weight(t) for t in places)


def _resolve_beta(settings: Additive, potential: Potential) -> float | dict[str, float]:
    family, given = FAMILIES[potential.name], settings.beta
    if isinstance(given, float):
        return given
    corner = potential.delta * (1 if family.power_law else ROUNDED) if family.cornered else 0.0
    natural = potential.weight(corner)
    if given is None and not family.cornered:
        return natural
    given = given or Schedule(factor=2, every=2)

    open_ended = (
        given.start and given.factor and family.cornered and not (family.power_law and settings.delta)
    )
    stop = given.stop or max(potential.weight(SHARPEST * corner) if open_ended else natural, given.start or 0)
    start = given.start or (stop if potential.name == "quadratic" else stop / CONTINUATION)
    if given.factor is None:
        return {"start": start, "stop": stop}
    every = given.every or 1
    reached = staircase(start, stop, given.factor, every, settings.iterations)[-1] if open_ended else stop
    return {"start": start, "stop": reached, "factor": given.factor, "every": every}


def _each_beta(beta: float | dict[str, float], iterations: int) -> list[float]:
    if not isinstance(beta, dict):
        return [beta] * iterations
    if "factor" in beta:
        return staircase(beta["start"], beta["stop"], beta["factor"], int(beta["every"]), iterations)
    return ramp(beta["start"], beta["stop"], iterations)
