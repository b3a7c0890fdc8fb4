"""Reconstruct one slice."""

from dataclasses import dataclass, replace
from math import isfinite
from threading import Event
from time import perf_counter

import numpy as np

from mrrecon.arrays import Complex, Real, root_sum_of_squares
from mrrecon.calibration.coils import calibrate_coils
from mrrecon.calibration.weights import Weights
from mrrecon.config.settings import Additive
from mrrecon.errors import InputError
from mrrecon.fourier import interpolate, resize, to_image
from mrrecon.operators.cartesian import Cartesian
from mrrecon.pipeline.plan import Plan
from mrrecon.scan import Geometry, Slice
from mrrecon.solvers.additive import additive
from mrrecon.solvers.criterion import Criterion, Step

# Each iteration, with the seconds since the solve began.
History = list[tuple[Step, float]]


@dataclass(frozen=True)
class Result:
    """On the grid of the output image."""

    magnitude: Real
    phase: Real | None
    history: History


# Overflow is reported once, at the end, and not by each array operation.
@np.errstate(all="ignore")
def reconstruct_slice(plan: Plan, volume: int, index: int, with_phase: bool, abandoned: Event) -> Result:
    stored = plan.scan.read(volume, index)
    stored = replace(stored, kspace=stored.kspace / np.float32(plan.scale))
    _require_range(isfinite(root_sum_of_squares(stored.kspace).max()), plan, volume, index)
    coils, history = _coil_images(plan, stored, volume, index, abandoned)
    magnitude = root_sum_of_squares(_on_grid(coils, plan.scan.geometry)) * np.float32(plan.scale)
    _require_range(isfinite(magnitude.max() + sum(step.cost for step, _ in history)), plan, volume, index)
    if not with_phase:
        return Result(magnitude, None, history)
    return Result(
        magnitude, np.angle(_on_grid(_combine(plan, coils, stored.maps), plan.scan.geometry)), history
    )


def _coil_images(
    plan: Plan, stored: Slice, volume: int, index: int, abandoned: Event
) -> tuple[Complex, History]:
    """What the scanner's own coils would show, so that every method has the shading of zero filling."""
    scan, survey, settings, weights = plan.scan, plan.survey, plan.settings, plan.weights
    if weights is None or not isinstance(settings, Additive) or not stored.kspace.any():
        return to_image(stored.kspace), []
    if survey.as_stored:
        image, history = _solve(stored, settings, weights, abandoned)
        return image[None], history
    references, name = scan.references(volume, index), scan.name_of(volume, index)
    mix, maps = calibrate_coils(stored, references, survey.whitening, survey.noise / plan.scale, name)
    image, history = _solve(Slice(mix.apply(stored.kspace), stored.mask, maps), settings, weights, abandoned)
    return mix.undo(image[None] if maps is None else maps * image), history


def _solve(data: Slice, settings: Additive, weights: Weights, abandoned: Event) -> tuple[Complex, History]:
    # Loading numba takes a quarter of a second, which zero filling and a refused input are spared.
    from mrrecon.penalties.differences import DifferencePenalty

    operator = Cartesian(data.mask, data.maps)
    image = np.ascontiguousarray(operator.adjoint(data.kspace) / operator.upper_spectrum.max())
    shape = (image.shape[0], image.shape[1])
    penalty = DifferencePenalty(
        shape, weights.potential, settings.offsets, weights.lambdas, settings.patch_width
    )
    history: History = []
    started = perf_counter()
    for step in additive(Criterion(operator, data.kspace, penalty), image, weights.betas, settings.momentum):
        # The step that first meets the last β was still taken under the one before.
        settled = (history[-1][0] if history else step).beta == weights.betas[-1]
        history.append((step, perf_counter() - started))
        if (settled and step.change < settings.tolerance) or abandoned.is_set() or not isfinite(step.cost):
            break
    return image, history


def _combine(plan: Plan, coils: Complex, maps: Complex | None) -> Complex:
    """One complex image, with its phase relative to the user's maps or else to one fixed virtual coil."""
    if plan.survey.as_stored and len(coils) == 1:
        return coils[0]
    if maps is None:
        return np.tensordot(plan.survey.phase_reference, coils, 1)
    return (maps.conj() * coils).sum(axis=0)


def _on_grid(image: Complex, geometry: Geometry) -> Complex:
    return resize(interpolate(image, geometry.padded_shape), geometry.image_shape)


def _require_range(within: bool, plan: Plan, volume: int, index: int) -> None:
    if not within:
        raise InputError(
            f"the reconstruction of {plan.scan.name_of(volume, index)} left the range of single precision.\n"
            "Set scale, lambda, delta and beta to auto, and check the data for huge values."
        )
