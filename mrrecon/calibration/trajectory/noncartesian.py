"""Prepare a non-Cartesian slice for the solver: correct its shots, estimate its maps, weight its samples."""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Complex, Real, root_sum_of_squares
from mrrecon.calibration.coils.calibration_region import WIDEST_REGION
from mrrecon.calibration.coils.espirit import espirit
from mrrecon.calibration.trajectory.nonlinear_inversion import CoilFit, fit_coils, widened
from mrrecon.calibration.trajectory.radial_delays import RadialDelays, estimate_radial_delays
from mrrecon.calibration.trajectory.spokes import find_spokes, velocities
from mrrecon.findings import Finding
from mrrecon.fourier import resize, to_kspace
from mrrecon.operators.acquisition import sample_areas_of
from mrrecon.scan import Slice

# The least delay, in cells of k-space, and the least spread of phases, in radians, that are reported as
# corrections. Smaller ones are the fit's own error.
LEAST_DELAY, LEAST_PHASE = 0.02, 0.02
# The edge of k-space, in cycles per pixel, with room for rounding. A sample beyond it would wrap around.
EDGE = 0.5005

DELAYS = (
    "Gradient delays moved the samples of {where} by up to {size:.2f} cells of k-space, and were corrected. "
    "--no-correct delays turns this off."
)
SHOT_PHASES = (
    "The shots of {where} differed in phase by up to {size:.2f} radians (root mean square), and were "
    "aligned. --no-correct shot-phases turns this off."
)
UNRESOLVED = (
    "The spokes of {where} disagree near the centre of k-space, as with gradient delays, but no reliable "
    "estimate of the delays was found. The image may be shaded or streaked. Check the order and the "
    "direction of the spokes in the trajectory, or give a measured one with --trajectory."
)


def calibrate_shots(data: Slice, needs_maps: bool, uncorrected: tuple[str, ...]) -> Slice:
    """Correct the shots of a non-Cartesian slice, add coil maps if it `needs_maps`, and weight its samples.

    Radial spokes first lose their delays, which may be several cells. Coil images are then fitted to the
    centre of k-space, which gives the maps, a phase for each shot, and small delays on any trajectory.
    `uncorrected` names the corrections to skip. The result's findings tell of those that were made. It has no
    maps if the centre has no signal.
    """
    assert data.trajectory is not None
    nominal = data.trajectory.points
    with_delays, with_phases = "delays" not in uncorrected, "shot-phases" not in uncorrected
    # With the user's maps, the fit serves only to correct the shots.
    needs_fit = data.maps is None or with_delays or with_phases
    if with_delays and (radial := _radial_delays(data)) is not None:
        data = _with_spokes_in_place(data, radial)
        needs_fit = data.maps is None or (with_phases and radial.phase_spread > LEAST_PHASE)

    assert data.trajectory is not None
    patient = _largest_shift(data, nominal) > 0
    if needs_fit and (
        fit := fit_coils(data.kspace, data.mask, data.trajectory, with_delays, with_phases, patient)
    ):
        data = _corrected(data, fit)
        if data.maps is None:
            data = _with_maps(data, fit, needs_maps)
    return _weighted(_with_delay_finding(data, nominal))


def without_radial_delays(data: Slice) -> Slice:
    """Correct the delays of radial spokes alone, for gridding, which fits no coil images."""
    assert data.trajectory is not None
    nominal = data.trajectory.points
    if (radial := _radial_delays(data)) is not None:
        data = _with_spokes_in_place(data, radial)
    return _with_delay_finding(data, nominal)


def moved_and_weighted(data: Slice, shifts: Real) -> Slice:
    """Move the samples by known `shifts` (shots, samples, 2), and weight them as `calibrate_shots` does."""
    assert data.trajectory is not None
    return _weighted(_moved(data, data.trajectory.points + shifts) if shifts.any() else data)


def _radial_delays(data: Slice) -> RadialDelays | None:
    """Estimate the gradient delays of a slice's spokes. None if it has no spokes with signal."""
    assert data.trajectory is not None
    spokes = find_spokes(data.kspace, data.mask, data.trajectory.points, data.trajectory.grid)
    return None if spokes is None else estimate_radial_delays(spokes)


def _with_spokes_in_place(data: Slice, radial: RadialDelays) -> Slice:
    """Move the spokes by their estimated delays, or add a warning if those could not be resolved."""
    assert data.trajectory is not None
    nominal = data.trajectory.points
    if radial.delays is not None:
        data = _moved(data, nominal + velocities(nominal, data.mask) @ radial.delays)
    return _with_finding(data, Finding(UNRESOLVED, is_warning=True)) if radial.unresolved else data


def _with_delay_finding(data: Slice, nominal: Real) -> Slice:
    """Report a correction of delays, if the samples lie noticeably away from their `nominal` points."""
    delay = _largest_shift(data, nominal)
    return _with_finding(data, Finding(DELAYS, delay)) if delay > LEAST_DELAY else data


def _corrected(data: Slice, fit: CoilFit) -> Slice:
    """Give the shots the phases and the positions that the fit has found, and report the phases."""
    assert data.trajectory is not None
    spread, is_moved = _phase_spread(data, fit.alignment), _largest_shift(data, fit.points) > LEAST_DELAY
    # Estimated maps belong to the fit's phases and points, however little those differ. The user's maps do
    # not, so with them a negligible correction is skipped.
    if data.maps is not None and spread <= LEAST_PHASE and not is_moved:
        return data
    trajectory = replace(data.trajectory, points=fit.points)
    data = replace(data, kspace=data.kspace * fit.alignment[:, None], trajectory=trajectory)
    if spread > LEAST_PHASE:
        data = _with_finding(data, Finding(SHOT_PHASES, spread))
    return _moved(data, fit.points) if is_moved else data


def _with_maps(data: Slice, fit: CoilFit, needs_maps: bool) -> Slice:
    """Extend the slice's grid to the fit's field of view, and if it `needs_maps`, add maps on that grid.

    ESPIRiT takes the k-space of the fitted coil images as its fully sampled calibration region.
    """
    assert data.trajectory is not None
    extended_grid = widened(data.trajectory.grid, fit.widening)
    centre = resize(
        to_kspace(fit.coils), (min(fit.coils.shape[1], WIDEST_REGION), min(fit.coils.shape[2], WIDEST_REGION))
    )
    maps = espirit(centre[None], extended_grid, noise=0) if needs_maps else None
    return replace(data, maps=maps, trajectory=replace(data.trajectory, extended_grid=extended_grid))


def _moved(data: Slice, points: Real) -> Slice:
    """Put the samples at other `points` (shots, samples, 2), and mask those beyond the edge of k-space."""
    assert data.trajectory is not None
    mask = data.mask & (np.abs(points).max(axis=-1) <= EDGE)
    return replace(
        data, kspace=data.kspace * mask, mask=mask, trajectory=replace(data.trajectory, points=points)
    )


def _largest_shift(data: Slice, points: Real) -> float:
    """Measure the largest distance of a sample from its place in `points`, in cells of k-space."""
    assert data.trajectory is not None
    shifts = (data.trajectory.points - points)[data.mask] * data.trajectory.grid
    return float(np.linalg.norm(shifts, axis=-1).max(initial=0))


def _phase_spread(data: Slice, alignment: Complex) -> float:
    """Measure the root mean square of the shots' phases about their mean, in radians.

    `alignment` (shots,) holds their phase factors. Each shot is weighted by its energy.
    """
    weights = np.sum(root_sum_of_squares(data.kspace).astype(float) ** 2, axis=1)
    phases = np.angle(alignment * np.sum(weights * alignment).conj())
    return float(np.sqrt(np.sum(weights * phases**2) / (weights.sum() or 1)))


def _with_finding(data: Slice, finding: Finding) -> Slice:
    return replace(data, findings=(*data.findings, finding))


def _weighted(data: Slice) -> Slice:
    """Compensate the density: multiply each sample by the root of the share of a cell that it covers.

    The trajectory's `gains` tell the operator to do the same. Without them, the small disagreements of the
    crowded shots at the centre would outweigh the rest of k-space.
    """
    assert data.trajectory is not None
    gains = np.sqrt(sample_areas_of(data))
    return replace(data, kspace=data.kspace * gains, trajectory=replace(data.trajectory, gains=gains))
