"""The rule that turns the measured noise into the δ and λ of a half-quadratic penalty.

All quantities are in the units of the scaled image. The constants were chosen with benchmarks/automatic.py,
which measures how far the automatic λ is from the best one, and with benchmarks/methods.py, which tries every
potential. Those for lost detail are held by the tasks in tests/restore/.
"""

from collections.abc import Sequence
from math import hypot, sqrt

from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.methods.shared.neighbourhoods import Neighbourhood
from mrrecon.penalties.potentials import FAMILIES, Potential

# The height of a typical edge of the anatomy, as a share of its intensity.
TYPICAL_EDGE = 0.1
# The ratio of the noise to the anatomy's fine detail at which λ is the same as for plain denoising.
REFERENCE_NOISE_TO_DETAIL = 0.2
# The powers of that ratio by which λ rises faster than the noise, for penalties on pixels and on patches.
PIXEL_EXPONENT, PATCH_EXPONENT = 0.5, 0.25
# Where all fine detail is lost, differences up to these shares of the intensity count as error. The share is
# large for single pixels, whose edges would turn each slope into stairs. Otherwise it only keeps amplified
# noise from passing for edges, which a redescending potential would preserve.
PIXEL_BLUR_ERROR, REDESCENDING_BLUR_ERROR, OTHER_BLUR_ERROR = 0.5, 0.12, 0.04
# Voxels count as cubes while their longest side is below this multiple of their shortest.
NEARLY_CUBIC = 1.1


def error_size(potential_name: str, patch_width: int, uncertainty: Uncertainty) -> float:
    """Estimate e, the size of the differences between neighbours that the penalty should smooth away.

        e = max(error, b · lost · intensity)

    The second term is for `restore`, where a blur or thick slices have lost a share of the spectrum. b is
    0.5 for single pixels with any potential but the quadratic one. Otherwise it is 0.12 for a redescending
    potential, and 0.04 for the rest.
    """
    if patch_width == 1 and potential_name != "quadratic":
        blur_error = PIXEL_BLUR_ERROR
    else:
        blur_error = REDESCENDING_BLUR_ERROR if FAMILIES[potential_name].redescending else OTHER_BLUR_ERROR
    return max(uncertainty.error, blur_error * uncertainty.lost * uncertainty.intensity)


def automatic_delta(potential_name: str, error: float, intensity: float) -> float:
    """Choose δ, the size of a difference from which it counts as an edge.

        δ = k · e                             for most potentials
        δ = k · √(e · (e + 0.1 · intensity))  for a redescending one

    e is `error`, and `FAMILIES` has each potential's factor k. A redescending potential stops smoothing
    beyond δ. Aliasing and blur leave errors that grow with the anatomy's edges however low the noise is, and
    those would pass for edges under a δ as low as the noise.
    """
    family = FAMILIES[potential_name]
    if family.redescending:
        return family.delta_factor * sqrt(error * (error + TYPICAL_EDGE * intensity))
    return family.delta_factor * error


def effective_noise(uncertainty: Uncertainty, exponent: float) -> float:
    """Give the noise level that λ is proportional to.

        noise_std · (σ / (0.2 · d))^exponent

    noise_std is the standard deviation of Aᴴ·noise in a pixel, σ that of one sample, and d the size of the
    anatomy's fine detail. Denoising is best with λ in proportion to σ, whereas Bayes' rule gives σ²/d. The
    best λ for k-space lies between, at an exponent between 0 and 1. Images get noise_std alone.
    """
    if (samples := uncertainty.samples) is None:
        return uncertainty.noise_std
    return uncertainty.noise_std * (samples.noise / samples.detail / REFERENCE_NOISE_TO_DETAIL) ** exponent


def automatic_lambda(
    strength: float,
    potential: Potential,
    error: float,
    uncertainty: Uncertainty,
    neighbourhood: Neighbourhood,
    spacing: Sequence[float],
) -> float | tuple[float, ...]:
    """Choose λ so that the penalty's gradient at a typical error balances that of the noise.

        Σ_q λ_q · φ′(t) = strength · c · noise_std · (σ / (0.2 · d))^k

    The influence φ′ is taken at t = `error`, or near its peak at t = δ/2 if the potential is redescending.
    c is the potential's own factor in `FAMILIES`. The rest is `effective_noise`, with k = 0.5 for single
    pixels and 0.25 for patches. `spacing` is the voxel's size along each axis.

    Returns one λ, or one for each offset where the voxels are not cubes.
    """
    family = FAMILIES[potential.name]
    noise = effective_noise(uncertainty, PIXEL_EXPONENT if neighbourhood.patch_width == 1 else PATCH_EXPONENT)
    t = potential.delta / 2 if family.redescending else error
    influence = t * potential.weight(t)
    return _lambda_with_total(strength * family.lambda_factor * noise / influence, neighbourhood, spacing)


def _lambda_with_total(
    total: float, neighbourhood: Neighbourhood, spacing: Sequence[float]
) -> float | tuple[float, ...]:
    """Find the λ for which Σ_q λ_q = `total`, where λ_q is λ times the share of the offset q.

    Where the voxels are not cubes, each offset gets a λ of its own, in proportion to its length in voxels
    over its length in mm. So a neighbour across a thick slice counts less.
    """
    shares = neighbourhood.shares
    if max(spacing) < NEARLY_CUBIC * min(spacing):
        return total / sum(shares.values())
    nearness = [
        hypot(*offset) / hypot(*(step * size for step, size in zip(offset, spacing, strict=True)))
        for offset in shares
    ]
    whole = sum(near * share for near, share in zip(nearness, shares.values(), strict=True))
    return tuple(total * near / whole for near in nearness)
