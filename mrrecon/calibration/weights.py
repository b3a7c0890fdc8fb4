"""Turn each `auto` of the penalty into a number."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot
from typing import Any

from mrrecon.arrays import Offset
from mrrecon.calibration.continuation import resolve_beta, resolve_threshold, schedule
from mrrecon.config.settings import HalfQuadratic, JointEdges
from mrrecon.errors import ConfigError
from mrrecon.penalties.potentials import DEFAULT_P, FAMILIES, Caps, Potential, knee


@dataclass(frozen=True)
class Uncertainty:
    """What the penalty has to overcome, in the units after scale."""

    # The size of the differences that are error and not anatomy.
    error: float
    # The size of Aᴴ·noise: how hard the noise pulls on a pixel.
    pull: float


@dataclass(frozen=True)
class Weights:
    potential: Potential
    offsets: tuple[Offset, ...]
    # λ_q for each offset.
    lambdas: tuple[float, ...]
    # For each iteration.
    schedule: tuple[Caps, ...]
    # The same, as a config would state them.
    config: dict[str, Any]
    positivity: float = 0.0


def choose_weights(
    settings: HalfQuadratic, uncertainty: Uncertainty, spacing: Sequence[float] = (1, 1)
) -> Weights:
    """`spacing` is the voxel's size along each axis of the image."""
    if mismatch := settings.lambda_mismatch(len(spacing)):
        raise ConfigError(f"in the settings, {mismatch}")
    family, error = FAMILIES[settings.potential], uncertainty.error
    potential = Potential(settings.potential, settings.delta or family.width * error, settings.p or DEFAULT_P)
    beta, threshold = resolve_beta(settings, potential), resolve_threshold(settings.threshold, error)

    shares, lambda_ = settings.shares(len(spacing)), settings.lambda_
    if lambda_ is None:
        lambda_ = _spread(family.strength * uncertainty.pull / _pull(potential, error), shares, spacing)
    each = lambda_ if isinstance(lambda_, tuple) else (lambda_,) * len(shares)
    lambdas = tuple(one * share for one, share in zip(each, shares.values(), strict=True))

    config: dict[str, Any] = {"lambda": lambda_, "beta": beta}
    if family.power_law:
        config["delta"] = knee(potential, beta["stop"] if isinstance(beta, dict) else beta)
    elif settings.potential != "quadratic":
        config["delta"] = potential.delta
    if settings.potential == "lp":
        config["p"] = potential.p
    if threshold is not None:
        config["threshold"] = threshold
    return Weights(potential, tuple(shares), lambdas, schedule(beta, threshold, settings.iterations), config)


def choose_edge_weight(settings: JointEdges, contrasts: Sequence[Uncertainty]) -> float:
    """λ of the matrix norm."""
    if settings.lambda_ is not None:
        return settings.lambda_
    return 0.5 * hypot(*(contrast.pull for contrast in contrasts))


def _pull(potential: Potential, error: float) -> float:
    """φ′ at a difference of that size. λ sets this pull against the noise's."""
    # A potential that levels off pulls hardest near δ, and hardly at all far beyond it.
    places = (error,) if FAMILIES[potential.name].power_law else (error, min(error, potential.delta))
    return max(t * potential.weight(t) for t in places)


def _spread(total: float, shares: dict[Offset, float], spacing: Sequence[float]) -> float | tuple[float, ...]:
    """The λ for which Σ_q λ_q = total. Where voxels are not cubes, farther neighbours count less."""
    if max(spacing) < 1.1 * min(spacing):
        return total / sum(shares.values())
    nearness = [
        hypot(*offset) / hypot(*(step * size for step, size in zip(offset, spacing, strict=True)))
        for offset in shares
    ]
    whole = sum(near * share for near, share in zip(nearness, shares.values(), strict=True))
    return tuple(total * near / whole for near in nearness)
