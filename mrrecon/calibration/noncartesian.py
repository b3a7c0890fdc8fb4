"""Prepare a non-Cartesian slice for the solver: correct its shots, estimate its maps, weight its samples."""

from dataclasses import replace

import numpy as np

from mrrecon.calibration.centre import WIDEST
from mrrecon.calibration.espirit import espirit
from mrrecon.calibration.inversion import fit_coils, widened
from mrrecon.fourier import resize, to_kspace
from mrrecon.operators.acquisition import shares_of
from mrrecon.scan import Slice


def calibrate_shots(data: Slice, needs_maps: bool, uncorrected: tuple[str, ...]) -> Slice:
    """Give the solver's view of a slice with a trajectory. `uncorrected` names the corrections to skip."""
    return _weighted(data if data.maps is not None else _fitted(data, needs_maps))


def _fitted(data: Slice, needs_maps: bool) -> Slice:
    """With its shots in phase and in place, a canvas that holds the object, and maps on that canvas."""
    assert data.trajectory is not None
    fit = fit_coils(data.kspace, data.mask, data.trajectory)
    if fit is None:
        return data
    canvas = widened(data.trajectory.grid, fit.widening)
    centre = resize(to_kspace(fit.coils), (min(fit.coils.shape[1], WIDEST), min(fit.coils.shape[2], WIDEST)))
    return Slice(
        data.kspace * fit.alignment[:, None],
        data.mask,
        espirit(centre[None], canvas, noise=0) if needs_maps else None,
        replace(data.trajectory, points=fit.points, canvas=canvas),
    )


def _weighted(data: Slice) -> Slice:
    """Where shots crowd, their small disagreements would outweigh the rest of k-space."""
    assert data.trajectory is not None
    gains = np.sqrt(shares_of(data))
    return replace(data, kspace=data.kspace * gains, trajectory=replace(data.trajectory, gains=gains))
