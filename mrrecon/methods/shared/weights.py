"""Turn each `auto` of the penalty into a number."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, sqrt
from typing import Any

from mrrecon.arrays import Offset
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError
from mrrecon.methods.shared.continuation import resolve_beta, resolve_threshold, schedule
from mrrecon.methods.shared.method import HalfQuadratic, JointEdges, NonLocalShrinkage
from mrrecon.penalties.potentials import DEFAULT_P, FAMILIES, BetaStep, Potential, knee

# Aliasing and blur leave errors that grow with the anatomy's edges, which are about this share of its
# intensity, however low the noise is.
TYPICAL_EDGE = 0.1
# λ of joint edges, over the noise's pull on all contrasts together.
PLAIN_EDGES, WEIGHTED_EDGES = 0.3, 0.5


# Denoising is best with λ in proportion to σ, and Bayes' rule gives σ² over the anatomy's detail. For
# k-space, λ lies between: at this noise, as a share of the detail, it is the former, and it rises faster by
# these powers.
PIVOT = 0.2
PIXEL_EXCESS, PATCH_EXCESS = 0.5, 0.25
# The refinement counts no variance as less than this share of σ², as the first image has lost what lay below
# its error: with no samples, and with all.
LEAST_VARIANCE = (0.12, 0.04)


@dataclass(frozen=True)
class Weights:
    potential: Potential
    offsets: tuple[Offset, ...]
    # λ_q for each offset.
    lambdas: tuple[float, ...]
    # For each iteration.
    schedule: tuple[BetaStep, ...]
    # The same, as a config would state them.
    config: dict[str, Any]
    positivity: float = 0.0
    # If the image is to be refined: σ² of the data, and the least variance in the image.
    refinement: tuple[float, float] | None = None


def offsets_of(weights: Weights | float | None) -> tuple[Offset, ...]:
    return weights.offsets if isinstance(weights, Weights) else ()


def choose_weights(
    settings: HalfQuadratic, uncertainty: Uncertainty, spacing: Sequence[float] = (1, 1)
) -> Weights:
    """`spacing` is the voxel's size along each axis of the image."""
    if mismatch := settings.lambda_mismatch(len(spacing)):
        raise ConfigError(f"in the settings, {mismatch}")
    family = FAMILIES[settings.potential]
    error = max(uncertainty.error, _blur_error(settings) * uncertainty.lost * uncertainty.intensity)
    reach = sqrt(error * (error + TYPICAL_EDGE * uncertainty.intensity)) if family.redescending else error
    potential = Potential(settings.potential, settings.delta or family.width * reach, settings.p or DEFAULT_P)
    beta, threshold = resolve_beta(settings, potential), resolve_threshold(settings.threshold, error)

    shares, lambda_ = settings.shares(len(spacing)), settings.lambda_
    if lambda_ is None:
        pull = weighted_pull(uncertainty, PIXEL_EXCESS if settings.patch_width == 1 else PATCH_EXCESS)
        lambda_ = _spread(
            settings.strength * family.strength * pull / _pull(potential, error), shares, spacing
        )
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
    refinement = None
    if isinstance(settings, NonLocalShrinkage):
        if settings.refines and (samples := uncertainty.samples):
            variance, (sparse, full) = settings.strength * samples.noise**2, LEAST_VARIANCE
            refinement = (variance * samples.gain**2, variance * (sparse + samples.share * (full - sparse)))
        config["refine"] = refinement is not None
    beta_step = schedule(beta, threshold, settings.iterations)
    return Weights(potential, tuple(shares), lambdas, beta_step, config, refinement=refinement)


def choose_edge_weight(settings: JointEdges, contrasts: Sequence[Uncertainty]) -> float:
    """λ of the matrix norm."""
    if settings.lambda_ is not None:
        return settings.lambda_
    return (
        settings.strength
        * (WEIGHTED_EDGES if settings.weighted else PLAIN_EDGES)
        * hypot(*(weighted_pull(one, PIXEL_EXCESS) for one in contrasts))
    )


def _blur_error(settings: HalfQuadratic) -> float:
    """Once all detail is lost, differences up to this share of the intensity count as error."""
    if settings.patch_width == 1 and settings.potential != "quadratic":
        # Edges between single pixels would turn each slope into stairs.
        return 0.5
    # Amplified noise must not pass for edges.
    return 0.12 if FAMILIES[settings.potential].redescending else 0.04


def _pull(potential: Potential, error: float) -> float:
    """φ′ at a difference of that size, or near its peak if it has one. λ sets it against the noise's pull."""
    t = potential.delta / 2 if FAMILIES[potential.name].redescending else error
    return t * potential.weight(t)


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


def weighted_pull(uncertainty: Uncertainty, excess: float) -> float:
    if uncertainty.samples is None:
        return uncertainty.noise_std
    return uncertainty.noise_std * (uncertainty.samples.noise / uncertainty.samples.detail / PIVOT) ** excess
