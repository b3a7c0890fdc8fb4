"""Reconstruct one slice, of one volume or of the contrasts that are solved together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import isfinite
from threading import Event

import numpy as np

from mrrecon.arrays import Complex, Image, root_sum_of_squares
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.slice_calibration import CoilCalibration
from mrrecon.calibration.trajectory.noncartesian import without_radial_delays
from mrrecon.checks.slices import Check, check_image, check_samples
from mrrecon.checks.spikes import Place, with_spike_removed
from mrrecon.errors import InputError
from mrrecon.findings import Finding
from mrrecon.fourier import interpolate, resample_nearest, resize
from mrrecon.methods.shared.half_quadratic import Solution, join_edges, minimise, require_range
from mrrecon.methods.shared.holdout import best_strength
from mrrecon.methods.shared.method import HalfQuadratic, Iterative, JointEdges
from mrrecon.methods.shared.weights import Weights
from mrrecon.operators.acquisition import operator_of, zero_filled
from mrrecon.operators.coils import through_maps
from mrrecon.recon.plan import Plan, weighed
from mrrecon.request import Request
from mrrecon.results import Result
from mrrecon.scan import Geometry, Slice

# A slice is solved again after each spike that its residual shows, this many times at most.
RETRIES = 3


@dataclass(frozen=True)
class Loaded:
    plan: Plan
    name: str
    # Divided by the scale.
    stored: Slice
    # What the solver sees. None for zero filling, and for an empty slice.
    virtual: Slice | None = None
    # From the stored coils to those. None if the two are the same.
    mix: CoilMix | None = None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What reading and calibrating the slice have corrected or found wrong."""
        calibrated = () if self.virtual is None else self.virtual.findings
        return tuple(dict.fromkeys(self.stored.findings + calibrated))


# Overflow is reported once, at the end, and not by each array operation.
@np.errstate(all="ignore")
def reconstruct_slice(
    volumes: Sequence[tuple[Plan, int]], index: int, request: Request, abandoned: Event
) -> list[Result]:
    """Calibrate, solve and check slice `index` of each of these volumes."""
    spikes: list[list[Place]] = [[] for _ in volumes]
    for _ in range(1 + RETRIES):
        loaded = [
            _load(plan, volume, index, own) for (plan, volume), own in zip(volumes, spikes, strict=True)
        ]
        live = [one.virtual for one in loaded if one.virtual is not None]
        solved = iter(_solve(live, loaded[0].plan, request.edges, abandoned) if live else ())
        solutions = [None if one.virtual is None else next(solved) for one in loaded]
        checks = list(map(_check, loaded, solutions))
        if "spikes" in loaded[0].plan.scan.uncorrected or not any(check.spike for check in checks):
            break
        for own, check in zip(spikes, checks, strict=True):
            own += [check.spike] if check.spike else []
    return [_finish(*one, request) for one in zip(loaded, solutions, checks, strict=True)]


@np.errstate(all="ignore")
def tuned(plans: Sequence[Plan]) -> list[Plan]:
    """With `tuning: holdout`, one slice of the first input sets the strength for all."""
    first, settings = plans[0], plans[0].settings
    if not isinstance(settings, Iterative) or settings.tuning != "holdout":
        return list(plans)
    data = _load(first, *first.calibration.typical).virtual
    assert data is not None

    def planned(some: Sequence[Plan], factor: float) -> list[Plan]:
        scaled = settings.model_copy(update={"strength": settings.strength * factor})
        return weighed([plan.scan for plan in some], [plan.calibration for plan in some], scaled)

    def solve(samples: Slice, strength: float) -> Complex:
        return _solve([samples], planned([first], strength / settings.strength)[0], False, Event())[0].image

    return planned(plans, best_strength(data, solve))


@np.errstate(all="ignore")
def needs_correction(plan: Plan, volume: int, index: int) -> bool:
    """Tell whether a slice gets an automatic correction, which a result from an earlier version lacks."""
    # Each correction of a whole scan names the option that turns it off.
    if any("--no-correct" in text for text in plan.guesses + plan.warnings):
        return True
    try:
        return bool(_load(plan, volume, index).findings)
    except InputError:
        return True


def _load(plan: Plan, volume: int, index: int, spikes: Sequence[Place] = ()) -> Loaded:
    """Read a slice, remove these further spikes, and estimate its virtual coils and their maps."""
    scan, calibration, name = plan.scan, plan.calibration, plan.scan.name_of(volume, index)
    stored = reduce(with_spike_removed, spikes, scan.read(volume, index))
    stored = replace(stored, kspace=stored.kspace / np.float32(plan.scale))
    require_range(isfinite(root_sum_of_squares(stored.kspace).max()), name)
    if not stored.kspace.any():
        return Loaded(plan, name, stored)
    if plan.weights is None:
        has_delays = stored.trajectory is not None and "delays" not in scan.uncorrected
        return Loaded(plan, name, without_radial_delays(stored) if has_delays else stored)
    if calibration.as_stored:
        return Loaded(plan, name, stored, stored)
    coils = CoilCalibration(scan, calibration, plan.scale)
    return Loaded(plan, name, stored, *coils.virtual_slice(stored, volume, index))


def _solve(contrasts: list[Slice], plan: Plan, with_edges: bool, abandoned: Event) -> list[Solution]:
    settings, weights = plan.settings, plan.weights
    if isinstance(settings, JointEdges) and isinstance(weights, float):
        return join_edges(contrasts, settings, weights, abandoned)
    assert isinstance(settings, HalfQuadratic)
    assert isinstance(weights, Weights)
    (data,) = contrasts
    operator = operator_of(data)
    guess = operator.first_guess(data.kspace)
    solution = minimise(operator, data.kspace, guess, settings, weights, abandoned, with_edges)
    if weights.refinement is not None:
        from mrrecon.solvers.refinement import refine

        refine(operator, data.kspace, solution.image, *weights.refinement, abandoned)
    return [solution]


def _check(loaded: Loaded, solution: Solution | None) -> Check:
    plan = loaded.plan
    if solution is None or loaded.virtual is None:
        return check_samples(loaded.stored, plan.calibration, plan.scale)
    require_range(bool(np.isfinite(solution.image).all()), loaded.name)
    is_3d = plan.scan.geometry.is_3d
    return check_image(
        loaded.stored, loaded.virtual, loaded.mix, solution.image, plan.calibration, plan.scale, is_3d
    )


def _finish(loaded: Loaded, solution: Solution | None, check: Check, request: Request) -> Result:
    plan, grid, geometry = loaded.plan, loaded.plan.scan.grid, loaded.plan.scan.geometry
    coils = resize(_coil_images(loaded, solution), grid)

    def on_grid(image: Complex) -> Complex:
        return _cropped(interpolate(image, geometry.padded_shape), geometry)

    magnitude = root_sum_of_squares(on_grid(coils)) * np.float32(plan.scale)
    phase = np.angle(on_grid(_combine(plan, coils, loaded.stored.maps))) if request.phase else None
    edges = None
    if solution is not None and solution.edges is not None:
        # Fourier interpolation would ring, and leave the range from 0 to 1.
        edges = _cropped(resample_nearest(resize(solution.edges, grid), geometry.padded_shape), geometry)
    result = Result(
        magnitude,
        solution.history if solution else [],
        phase,
        edges,
        bool(solution and solution.ran_out),
        check.fit,
        check.picture,
        loaded.findings + (() if check.warning is None else (check.warning,)),
    )
    require_range(result.is_finite, loaded.name)
    return result


def _coil_images(loaded: Loaded, solution: Solution | None) -> Complex:
    """What the scanner's own coils would show, so that every method has the shading of zero filling."""
    if solution is None or loaded.virtual is None:
        return zero_filled(loaded.stored)
    if loaded.mix is None:
        return solution.image.reshape(-1, *loaded.stored.grid)
    return loaded.mix.undo(through_maps(loaded.virtual.maps, solution.image))


def _combine(plan: Plan, coils: Complex, maps: Complex | None) -> Complex:
    """One complex image, with its phase relative to the user's maps or else to one fixed virtual coil."""
    if plan.calibration.as_stored and (len(coils) == 1 or plan.weights is not None):
        return coils[0]
    if maps is None:
        return np.tensordot(plan.calibration.phase_reference, coils, 1)
    return ((maps if maps.ndim == 3 else maps[0]).conj() * coils).sum(axis=0)


def _cropped(image: Image, geometry: Geometry) -> Image:
    moved = np.roll(image, geometry.crop_lead, (-2, -1)) if any(geometry.crop_lead) else image
    return resize(moved, geometry.image_shape)
