"""Reconstruct one slice: read it, calibrate its coils, solve it, check the image, and combine the coils."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from math import isfinite
from operator import call
from threading import Event

import numpy as np

from mrrecon.arrays import Complex, Image, divided, has_signal, inner, power_of, root_sum_of_squares
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.series_calibration import SeriesCalibration
from mrrecon.calibration.slice_calibration import SliceCalibration
from mrrecon.calibration.trajectory.noncartesian import without_radial_delays
from mrrecon.checks.slices import Check, check_image, check_samples
from mrrecon.checks.spikes import SampleIndex, with_spike_removed
from mrrecon.cores import parallel_list
from mrrecon.errors import InputError
from mrrecon.findings import Finding
from mrrecon.fourier import interpolate, resample_nearest, resize
from mrrecon.methods.shared.method import Solution, SolveOptions, Solver
from mrrecon.operators.acquisition import zero_filled
from mrrecon.operators.coils import apply_maps
from mrrecon.recon.calibrated import CalibratedScan
from mrrecon.results import Extras, Result, require_no_overflow
from mrrecon.scan import Geometry, Slice

# A slice is solved again after each spike that its residual shows, this many times at most. That bounds the
# time that a badly spoilt slice can take.
MOST_SPIKE_RETRIES = 3


@dataclass(frozen=True)
class LoadedSlice:
    """One slice of one volume, divided by its scan's scale and ready for the solver."""

    source: CalibratedScan
    # For messages, such as "slice 3 of knee.h5".
    name: str
    # The k-space of the scanner's own coils.
    acquired: Slice
    # What the solver sees: whitened and compressed virtual coils, with their maps. It is `acquired` itself
    # for zero filling, for an empty slice, and for the user's maps under `scale: 1`.
    virtual: Slice
    # The matrix from the scanner's coils to the virtual ones. None if they are the same.
    mix: CoilMix | None = None
    # Whether every sample is zero, so that there is nothing to solve.
    is_empty: bool = False

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What reading and calibrating the slice have corrected or found wrong, each finding once."""
        return tuple(dict.fromkeys(self.acquired.findings + self.virtual.findings))


# Overflow is reported once, by `require_no_overflow`, and not by each array operation.
@np.errstate(all="ignore")
def reconstruct_slice(
    volumes: Sequence[tuple[CalibratedScan, int]],
    index: int,
    solver: Solver[Slice],
    extras: Extras,
    abandoned: Event,
) -> list[Result]:
    """Reconstruct slice `index` of the volumes that are solved together, and return a result for each.

    Each volume is a scan and an index on its fourth axis. Most methods take one at a time. If the residual
    shows a spike, the slice is read and solved again without it. The solver stops once `abandoned` is set.
    """
    spikes: list[list[SampleIndex]] = [[] for _ in volumes]
    for _ in range(1 + MOST_SPIKE_RETRIES):
        wanted = zip(_recalibrated(volumes, index, spikes), spikes, strict=True)
        first, *others = (partial(load_slice, *volume, index, places) for volume, places in wanted)
        # The first picture of a series finds the coils of all, and has all cores for that.
        slices = [first(), *parallel_list(call, others)]
        solutions = _solve(slices, solver, SolveOptions(extras.edges, abandoned))
        checks = parallel_list(lambda each: _check(*each), list(zip(slices, solutions, strict=True)))
        if "spikes" in slices[0].source.scan.uncorrected or not any(check.spike for check in checks):
            break
        for places, check in zip(spikes, checks, strict=True):
            if check.spike:
                places.append(check.spike)
    solved = list(zip(slices, solutions, checks, strict=True))
    return parallel_list(lambda each: _result(*each, extras.phase), solved)


def load_slice(
    source: CalibratedScan, volume: int, index: int, spikes: Sequence[SampleIndex] = ()
) -> LoadedSlice:
    """Read a slice and divide it by the scale. For a model to be fitted, estimate virtual coils and maps.

    `spikes` are samples to remove, beyond those that reading the slice has found.
    """
    scan, name = source.scan, source.scan.name_of(volume, index)
    acquired = _read(source, volume, index, spikes)
    # The sum over all samples is quicker, and nearly always settles it.
    fits = isfinite(inner(acquired.kspace, acquired.kspace)) or isfinite(power_of(acquired.kspace).max())
    require_no_overflow(fits, name)
    if not has_signal(acquired.kspace):
        return LoadedSlice(source, name, acquired, acquired, is_empty=True)
    if not source.fits_model:
        # With a model, gradient delays are removed along with the estimate of the maps.
        if acquired.trajectory is not None and "delays" not in scan.uncorrected:
            acquired = without_radial_delays(acquired)
        return LoadedSlice(source, name, acquired, acquired)
    if source.calibration.as_stored:
        return LoadedSlice(source, name, acquired, acquired)
    if source.series_coils is not None:
        shared = source.series_coils(index)
        return LoadedSlice(source, name, acquired, shared.virtual_slice(acquired), shared.mix)
    coils = SliceCalibration(scan, source.calibration, source.scale)
    return LoadedSlice(source, name, acquired, *coils.virtual_slice(acquired, volume, index))


def _read(source: CalibratedScan, volume: int, index: int, spikes: Sequence[SampleIndex]) -> Slice:
    """Read a slice, remove these `spikes` from it, and divide it by the scale."""
    acquired = reduce(with_spike_removed, spikes, source.scan.read(volume, index))
    return replace(acquired, kspace=divided(acquired.kspace, source.scale))


def _recalibrated(
    volumes: Sequence[tuple[CalibratedScan, int]], index: int, spikes: Sequence[Sequence[SampleIndex]]
) -> list[tuple[CalibratedScan, int]]:
    """Estimate the shared coils of a series again without its `spikes`, which would spoil every picture."""
    cleaned: dict[int, dict[int, Slice]] = {}
    for (source, volume), places in zip(volumes, spikes, strict=True):
        if places and source.series_coils is not None:
            cleaned.setdefault(id(source), {})[volume] = _read(source, volume, index, places)
    sources = {id(source): source for source, _ in volumes}
    for key, pictures in cleaned.items():
        source = sources[key]
        coils_of = SeriesCalibration(source.scan, source.calibration, source.scale).coils_of
        sources[key] = replace(source, series_coils=cache(partial(coils_of, replaced=pictures)))
    return [(sources[id(source)], volume) for source, volume in volumes]


@np.errstate(all="ignore")
def needs_correction(source: CalibratedScan, volume: int, index: int) -> bool:
    """Tell whether a slice gets an automatic correction, which a result from an earlier version lacks."""
    # Each correction of a whole scan names the option that turns it off.
    if any("--no-correct" in text for text in source.guesses + source.warnings):
        return True
    try:
        return bool(load_slice(source, volume, index).findings)
    except InputError:
        return True


def _solve(slices: Sequence[LoadedSlice], solver: Solver[Slice], options: SolveOptions) -> list[Solution]:
    """Give the slices that hold signal to the solver, together. An empty one gets coil images of zeros."""
    with_signal = [loaded.virtual for loaded in slices if not loaded.is_empty]
    solved = iter(solver.solve(with_signal, options) if with_signal else ())
    return [Solution(zero_filled(loaded.acquired)) if loaded.is_empty else next(solved) for loaded in slices]


def _check(loaded: LoadedSlice, solution: Solution) -> Check:
    """Check that the samples agree with each other, and with the image if one was fitted to them."""
    calibration, scale = loaded.source.calibration, loaded.source.scale
    if loaded.is_empty or not loaded.source.fits_model:
        return check_samples(loaded.acquired, calibration, scale)
    require_no_overflow(bool(np.isfinite(solution.image).all()), loaded.name)
    is_3d = loaded.source.scan.geometry.is_3d
    return check_image(loaded.acquired, loaded.virtual, loaded.mix, solution.image, calibration, scale, is_3d)


def _result(loaded: LoadedSlice, solution: Solution, check: Check, with_phase: bool) -> Result:
    """Bring a solution to the output's grid and to the units of the data, and attach what its check found.

    The magnitude is the root sum of squares of what the scanner's own coils would show, so that every method
    has the shading of zero filling.
    """
    grid, geometry = loaded.source.scan.grid, loaded.source.scan.geometry

    def on_output_grid(image: Complex) -> Complex:
        # A slice that was solved in a wider field of view is cropped to the scan's own here.
        return _cropped(interpolate(resize(image, grid), geometry.padded_shape), geometry)

    fewest = _fewest_coils(loaded, solution.image, is_interpolated=geometry.padded_shape != grid)
    magnitude = root_sum_of_squares(on_output_grid(fewest)) * np.float32(loaded.source.scale)
    phase = edges = None
    if with_phase:
        coils = resize(_coil_images(loaded, solution.image), grid)
        phase = np.angle(on_output_grid(_combined_with_phase(loaded, coils)))
    if solution.edges is not None:
        # Fourier interpolation would ring, and leave the range from 0 to 1.
        edges = _cropped(resample_nearest(resize(solution.edges, grid), geometry.padded_shape), geometry)
    findings = loaded.findings + (() if check.warning is None else (check.warning,))
    result = Result(magnitude, solution.convergence, phase, edges, check.fit, check.picture, findings)
    require_no_overflow(result.is_finite, loaded.name)
    return result


def _coil_images(loaded: LoadedSlice, image: Complex) -> Complex:
    """Turn a solver's image into those of the scanner's coils, (coils, rows, cols), by the maps and the mix.

    Without a mix, the image is returned as it is, with a first axis for its coils or its layers.
    """
    if loaded.mix is None:
        return image.reshape(-1, *loaded.acquired.grid)
    return loaded.mix.undo(apply_maps(loaded.virtual.maps, image))


def _fewest_coils(loaded: LoadedSlice, image: Complex, is_interpolated: bool) -> Complex:
    """Give as few images as have the root sum of squares of `_coil_images`, after any interpolation.

    With one set of maps and no interpolation, that is the image itself times a smooth shading.
    """
    maps = loaded.virtual.maps
    if loaded.mix is None or maps is None:
        return _coil_images(loaded, image)
    if is_interpolated or maps.ndim > 3:
        return loaded.mix.undo_for_norm(apply_maps(maps, image))
    return (image * root_sum_of_squares(loaded.mix.undo_for_norm(maps)))[None]


def _combined_with_phase(loaded: LoadedSlice, coils: Complex) -> Complex:
    """Combine coil images (coils, rows, cols) into one complex image, whose phase is the one to report.

    The phase is relative to the user's maps, or else to one virtual coil that is fixed for the whole scan.
    """
    calibration, maps = loaded.source.calibration, loaded.acquired.maps
    # An image that was fitted through the user's maps as they are stored has the right phase already.
    if calibration.as_stored and (len(coils) == 1 or loaded.source.fits_model):
        return coils[0]
    if maps is None:
        return np.tensordot(calibration.phase_reference, coils, 1)
    first_set = maps if maps.ndim == 3 else maps[0]
    return (first_set.conj() * coils).sum(axis=0)


def _cropped(image: Image, geometry: Geometry) -> Image:
    """Crop the last two axes to the field of view of the output, which removes any oversampling."""
    moved = np.roll(image, geometry.crop_offset, (-2, -1)) if any(geometry.crop_offset) else image
    return resize(moved, geometry.image_shape)
