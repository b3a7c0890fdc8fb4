"""Prepare a non-Cartesian slice for the solver: correct its shots, estimate its maps, weight its samples."""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Complex, Real, root_sum_of_squares
from mrrecon.calibration.centre import WIDEST
from mrrecon.calibration.espirit import espirit
from mrrecon.calibration.inversion import Fit, fit_coils, widened
from mrrecon.calibration.radial_delays import RadialDelays, estimate_radial_delays
from mrrecon.calibration.spokes import find_spokes, velocities
from mrrecon.findings import Finding
from mrrecon.fourier import resize, to_kspace
from mrrecon.operators.acquisition import shares_of
from mrrecon.scan import Slice

# In cells and in radians: smaller changes are the fit's own error, and are not reported as corrections.
LEAST_DELAY, LEAST_PHASE = 0.02, 0.02
# In cycles per pixel. A sample beyond this would wrap to the other side of k-space.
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
    """Give the solver's view of a slice with a trajectory. `uncorrected` names the corrections to skip.

    Radial spokes first lose their delays, which may be several cells. Coil images are then fitted to the
    centre of k-space, which gives the maps, a phase for each shot, and small delays on any trajectory.
    """
    assert data.trajectory is not None
    nominal = data.trajectory.points
    with_delays, with_phases = "delays" not in uncorrected, "shot-phases" not in uncorrected
    # With the user's maps, the fit serves only to correct the shots.
    needs_fit = data.maps is None or with_delays or with_phases
    data, radial = _with_spokes_in_place(data) if with_delays else (data, None)
    if radial is not None:
        needs_fit = data.maps is None or (with_phases and radial.phase_spread > LEAST_PHASE)

    assert data.trajectory is not None
    patient = _distance(data, nominal) > 0
    if needs_fit and (
        fit := fit_coils(data.kspace, data.mask, data.trajectory, with_delays, with_phases, patient)
    ):
        data = _corrected(data, fit)
        if data.maps is None:
            data = _with_maps(data, fit, needs_maps)
    return _weighted(_with_delay_noted(data, nominal))


def without_radial_delays(data: Slice) -> Slice:
    """Correct the delays of radial spokes alone, for gridding, which fits no coil images."""
    assert data.trajectory is not None
    return _with_delay_noted(_with_spokes_in_place(data)[0], data.trajectory.points)


def _with_spokes_in_place(data: Slice) -> tuple[Slice, RadialDelays | None]:
    """Move radial spokes by their delays, and give the estimate too. Other shots stay as they are."""
    assert data.trajectory is not None
    nominal = data.trajectory.points
    if (spokes := find_spokes(data.kspace, data.mask, nominal, data.trajectory.grid)) is None:
        return data, None
    radial = estimate_radial_delays(spokes)
    if radial.delays is not None:
        data = _moved(data, nominal + velocities(nominal, data.mask) @ radial.delays)
    return (_noted(data, Finding(UNRESOLVED, is_warning=True)) if radial.unresolved else data), radial


def _with_delay_noted(data: Slice, nominal: Real) -> Slice:
    delay = _distance(data, nominal)
    return _noted(data, Finding(DELAYS, delay)) if delay > LEAST_DELAY else data


def _corrected(data: Slice, fit: Fit) -> Slice:
    """Bring the shots into phase and into place, as the fit has found them."""
    assert data.trajectory is not None
    spread, is_moved = _phase_spread(data, fit.alignment), _distance(data, fit.points) > LEAST_DELAY
    # Estimated maps go with the fit's own view of the shots, however little that differs. Given maps do not.
    if data.maps is not None and spread <= LEAST_PHASE and not is_moved:
        return data
    trajectory = replace(data.trajectory, points=fit.points)
    data = replace(data, kspace=data.kspace * fit.alignment[:, None], trajectory=trajectory)
    if spread > LEAST_PHASE:
        data = _noted(data, Finding(SHOT_PHASES, spread))
    return _moved(data, fit.points) if is_moved else data


def _with_maps(data: Slice, fit: Fit, needs_maps: bool) -> Slice:
    """Add a canvas that holds the object, and maps on that canvas."""
    assert data.trajectory is not None
    canvas = widened(data.trajectory.grid, fit.widening)
    centre = resize(to_kspace(fit.coils), (min(fit.coils.shape[1], WIDEST), min(fit.coils.shape[2], WIDEST)))
    maps = espirit(centre[None], canvas, noise=0) if needs_maps else None
    return replace(data, maps=maps, trajectory=replace(data.trajectory, extended_grid=canvas))


def _moved(data: Slice, points: Real) -> Slice:
    """Put the samples at other points, and leave out those that are then beyond the edge of k-space."""
    assert data.trajectory is not None
    mask = data.mask & (np.abs(points).max(axis=-1) <= EDGE)
    return replace(
        data, kspace=data.kspace * mask, mask=mask, trajectory=replace(data.trajectory, points=points)
    )


def _distance(data: Slice, points: Real) -> float:
    """Measure how far the samples are from these points at most, in cells of the image's k-space."""
    assert data.trajectory is not None
    shifts = (data.trajectory.points - points)[data.mask] * data.trajectory.grid
    return float(np.linalg.norm(shifts, axis=-1).max(initial=0))


def _phase_spread(data: Slice, alignment: Complex) -> float:
    """Measure the root mean square of the shots' phases about their mean, weighting each by its energy."""
    weights = np.sum(root_sum_of_squares(data.kspace).astype(float) ** 2, axis=1)
    phases = np.angle(alignment * np.sum(weights * alignment).conj())
    return float(np.sqrt(np.sum(weights * phases**2) / (weights.sum() or 1)))


def _noted(data: Slice, finding: Finding) -> Slice:
    return replace(data, findings=(*data.findings, finding))


def _weighted(data: Slice) -> Slice:
    """Weight the samples, or the small disagreements of crowded shots would outweigh the rest of k-space."""
    assert data.trajectory is not None
    gains = np.sqrt(shares_of(data))
    return replace(data, kspace=data.kspace * gains, trajectory=replace(data.trajectory, gains=gains))
