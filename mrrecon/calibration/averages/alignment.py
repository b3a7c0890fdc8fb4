"""Align the phases of a slice's averages before they are averaged.

Motion during diffusion gradients, or a drifting field, gives each average a smooth phase of its own, and
their plain mean then loses signal. A phase that varies across the image mixes the lines of k-space, so it
cannot be taken off undersampled lines directly. One image is fitted to all the averages, each with its
phase. The aligned mean is the k-space of that image, plus the mean of the averages' residuals.
It thus keeps the mask of the plain mean, and about its noise.

No benchmark sets the constants. tests/calibration/averages checks the result against averages in phase.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain
from math import prod, sqrt

import numpy as np

from mrrecon.arrays import Complex, Mask, Real, Shape, energy
from mrrecon.calibration.averages.phase_fit import SIGNIFICANT, PhaseFit, fit_phases, phase_maps
from mrrecon.calibration.caching import computed_once
from mrrecon.calibration.coils.calibration_region import calibration_region
from mrrecon.calibration.coils.compression import MOST_COILS
from mrrecon.calibration.coils.espirit import espirit
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.frames.completion import completed_centre
from mrrecon.calibration.repeats import TOLERANCE, Repeats, gather_centres
from mrrecon.findings import Finding
from mrrecon.fourier import positions, resample_nearest, to_image, to_kspace
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.coils import apply_maps
from mrrecon.scan import AMPLE_CENTRE, Scan, Slice
from mrrecon.solvers.linear import conjugate_gradients

# The name by which --no-correct turns this off.
CORRECTION = "average-phases"
# The phases are fitted to this many cells along each axis. They widen the spectrum, so the fit's grid has
# a margin of this many more.
FITTED_WIDTH, MARGIN = 48, 8
# At most this many averages calibrate the maps together, which bounds the time that ESPIRiT takes.
MOST_CALIBRATING = 8
# The most steps of conjugate gradients in a fit of the whole image.
ITERATIONS = 30
# The weight of |x|² in the fit of the whole image is this share of the noise's power over the local
# power of the image, within these limits. This keeps noise from being unfolded into the background.
DAMPING, DAMPING_LIMITS = 0.05, (1e-3, 0.3)
# One average can be unfolded if its coils give this many samples for each pixel.
LEAST_REDUNDANCY = 1.2
# Phases are removed only if they explain this share of the energy by which the averages differ.
LEAST_EXPLAINED = 0.3
# Averages that still differ by this share of the signal, besides their noise, get a warning.
DISAGREEMENT = 0.06
# The phase of the first average is kept, unless another's echo is this many cells nearer the centre.
NEARER = 1.5
# A plane of a 3D scan holds only rounding errors below this share of the middle plane's largest sample.
ROUNDING = 1e-5
# How many aligned slices are remembered, since some are read again: in 2D those that calibrate the scan,
# and in 3D the planes that share their calibration with their neighbours.
KEPT_SLICES, KEPT_PLANES = 6, 32

ALIGNED = Finding(
    "The averages of {where} differ in phase by up to {size:.2f} radians (root mean square), and are "
    f"aligned before they are averaged. --no-correct {CORRECTION} turns this off."
)
DIFFERENT = Finding(
    "The averages of {where} differ by up to {size:.0%} of the signal in more than a smooth phase, as when "
    "the subject moves, so their mean may be blurred or too dark. Leave out the averages that differ, or "
    "store them as repetitions to see each one.",
    is_warning=True,
)
FOLDED = Finding(
    "The averages of {where} disagree, probably in phase, so their mean may have lost signal. They are "
    "undersampled, and cannot be aligned without coil maps or a fully sampled centre. Give the maps with "
    "--maps, or acquire the central lines in each average.",
    is_warning=True,
)


@dataclass(frozen=True)
class _Mean:
    """The aligned mean (coils, rows, cols) of a slice, or None to keep the plain one, and what to report."""

    kspace: Complex | None = None
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class _Maps:
    """Maps (sets, virtual coils, rows, cols) that unfold the averages, and any warnings about them."""

    maps: Complex
    doubts: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class _Verdict:
    """Whether the fitted phases are worth removing, and a warning if the averages differ in more."""

    helps: bool
    warnings: tuple[Finding, ...]


@dataclass(frozen=True)
class _Model:
    """How one image x gives each average a, before its mask: F S (exp(iφ_a) x), with the maps S."""

    # (averages, rows, cols): exp(iφ_a).
    factors: Complex
    # (averages,): the constant phase factor that is nearest to it over the object.
    constants: Complex
    # (sets, virtual coils, rows, cols), and the mix that gives those coils.
    maps: Complex
    mix: CoilMix
    # (rows, cols): the weight of |x|² in the fit.
    damping: Real


def with_aligned_averages(scan: Scan) -> Scan:
    """Return a scan that reads the aligned mean of its averages. Averages that agree are left alone."""
    if scan.averages is None or CORRECTION in scan.uncorrected:
        return scan

    def compute(place: tuple[int, int]) -> _Mean:
        return _mean_of(scan, *place)

    mean_of = computed_once(compute, KEPT_PLANES if scan.geometry.is_3d else KEPT_SLICES)

    def aligned(read: Callable[[int, int], Slice]) -> Callable[[int, int], Slice]:
        """Wrap a reader of slices, so that it gives the aligned mean under its own mask."""

        def read_aligned(volume: int, index: int) -> Slice:
            plain = read(volume, index)
            mean = mean_of((volume, index)) if plain.kspace.any() else _Mean()
            kspace = plain.kspace if mean.kspace is None else mean.kspace * plain.mask
            findings = plain.findings + mean.findings
            return replace(plain, kspace=kspace, findings=findings, has_white_noise=mean.kspace is None)

        return read_aligned

    unmasked = scan.read_unmasked and aligned(scan.read_unmasked)
    return replace(scan, read=aligned(scan.read), read_unmasked=unmasked)


def _mean_of(scan: Scan, volume: int, index: int) -> _Mean:
    """Compare the averages of one slice, and if they differ in phase, fit those phases and average without.

    The phases are fitted to the centre of k-space alone. Averages that agree, or that cannot be compared
    or unfolded, keep their plain mean.
    """

    def averages() -> Iterable[Slice]:
        """Read the slice's averages one at a time, and skip the empty ones."""
        assert scan.averages is not None
        return (average for average in scan.averages(volume, index) if average.kspace.any())

    acquired = gather_centres(averages(), FITTED_WIDTH)
    if acquired is None or len(acquired.masks) == 1 or (acquired.overlap and acquired.agree):
        return _Mean()
    # The empty planes of a 3D scan without noise hold only the rounding errors of the others.
    if (
        scan.geometry.is_3d
        and acquired.scale < ROUNDING * np.abs(scan.read(volume, scan.slices // 2).kspace).max()
    ):
        return _Mean()
    mix = acquired.virtual_coils(scan.noise, MOST_COILS)
    # Averages that share no line can be compared only through their images.
    if not acquired.overlap and len(mix.forward) * acquired.masks.mean() < LEAST_REDUNDANCY:
        return _Mean()
    coils = _find_maps(scan, volume, index, acquired, mix)
    if coils is None:
        return _Mean(findings=() if acquired.agree else (FOLDED,))

    rows, cols = (min(size, FITTED_WIDTH + MARGIN) for size in scan.grid)
    centres = acquired.mixed(mix).cropped((rows, cols))
    fit = fit_phases(centres.kspace, centres.masks, _resampled(coils.maps, (rows, cols)), centres.noise)
    verdict = _judge(fit, centres, len(coils.maps) * prod(acquired.masks.shape[1:]))
    if not verdict.helps:
        return _Mean(findings=verdict.warnings)

    coefficients = _relative_to_reference(fit, centres)
    factors = np.exp(1j * phase_maps(coefficients, scan.grid))
    damping = _damping(fit.power, scan.grid, centres.noise)
    model = _Model(factors, _constants(coefficients, fit.power), coils.maps, mix, damping)
    kspace = _aligned_mean(averages, model, acquired.scale)
    return _Mean(kspace, (replace(ALIGNED, size=_spread(fit)), *verdict.warnings, *coils.doubts))


def _judge(fit: PhaseFit, centres: Repeats, unknowns: int) -> _Verdict:
    """Decide whether the fitted phases are worth removing, and whether the averages differ in more.

    `unknowns` counts the pixels of one average's image. In energies, with the samples y of `centres`:

        gain   = the misfit without phases − the misfit with them
        noise  = (averages − 1)·unknowns·σ², which a separate image for each average fits by chance
        excess = the misfit without phases − the misfit with separate images − noise

    The phases help if gain > max(SIGNIFICANT·fit.chance + TOLERANCE²·‖y‖², LEAST_EXPLAINED·excess).
    What is left of the excess gets a warning if it exceeds both DISAGREEMENT²·‖y‖² and the noise.
    """
    signal, gain = energy(centres.kspace), fit.unaligned_misfit - fit.misfit
    noise = (len(centres.masks) - 1) * unknowns * centres.noise**2
    excess = fit.unaligned_misfit - fit.least_misfit - noise
    helps = gain > max(SIGNIFICANT * fit.chance + TOLERANCE**2 * signal, LEAST_EXPLAINED * excess)
    unexplained = excess - gain * helps
    if unexplained > max(DISAGREEMENT**2 * signal, noise):
        return _Verdict(helps, (replace(DIFFERENT, size=sqrt(unexplained / signal)),))
    return _Verdict(helps, ())


def _damping(power: Real, grid: Shape, noise: float) -> Real:
    """Give the weight of |x|² at each pixel of `grid`: DAMPING·σ² / power, within `DAMPING_LIMITS`.

    `power` is |x|² on the coarse grid of the phases' fit, and `noise` is σ. The power is widened by one
    pixel, so that the object's edge is not damped, and scaled to the same energy on the finer grid.
    """
    widened = np.max([np.roll(power, step, axis) for step in (-1, 0, 1) for axis in (0, 1)], axis=0)
    fine = resample_nearest(widened, grid) * (power.size / prod(grid))
    return (DAMPING * noise**2 / (fine + 1e-30)).clip(*DAMPING_LIMITS)


def _find_maps(scan: Scan, volume: int, index: int, acquired: Repeats, mix: CoilMix) -> _Maps | None:
    """Find coil maps that unfold the averages, in the virtual coils of `mix`. None if there are none.

    `acquired` holds the centres of the averages, in the scanner's coils. The user's maps come first. Else
    ESPIRiT runs on the averages' own calibration regions, on the scan's reference lines, or on a centre that
    is completed from interleaved averages. The centre of the plain mean is not used: its lines may come
    from averages with different phases.
    """
    each = [calibration_region([Slice(*pair)]) for pair in zip(acquired.kspace, acquired.masks, strict=True)]
    regions = sorted((region for region in each if region is not None), key=lambda region: -min(region.grid))
    if len(mix.forward) == 1:
        return _Maps(np.ones((1, 1, *scan.grid), np.complex64)) if regions else None
    if (given := scan.read(volume, index).maps) is not None:
        return _Maps(mix.unit_maps(given.reshape(-1, scan.coils, *scan.grid)))

    if not regions or min(regions[0].grid) < AMPLE_CENTRE:
        references = (
            replace(reference, kspace=reference.kspace / np.float32(acquired.scale))
            for reference in scan.references(volume, index)
        )
        best = calibration_region(chain(regions[:1], references))
        if best is None and (acquired.masks != acquired.masks[0]).any():
            completed = completed_centre(replace(acquired, scale=1), scan.noise)
            best = completed and calibration_region([completed])
        if best is None:
            return None
        if not regions or best.grid != regions[0].grid:
            regions = [best]
    centres = [mix.apply(region.kspace) for region in regions if region.grid == regions[0].grid]
    maps = espirit(np.stack(centres[:MOST_CALIBRATING]), scan.grid, acquired.noise)
    doubts = tuple(finding for finding in regions[0].findings if finding.is_warning)
    return _Maps(maps.reshape(-1, *maps.shape[-3:]), doubts)


def _resampled(maps: Complex, grid: Shape) -> Complex:
    """Interpolate maps (..., rows, cols) linearly to a coarser grid. An FFT would ring at their borders."""
    rows, cols = (
        (1 - old * np.abs(positions(new)[:, None] - positions(old))).clip(min=0).astype(np.float32)
        for old, new in zip(maps.shape[-2:], grid, strict=True)
    )
    return rows @ maps @ cols.T


def _constants(coefficients: Real, power: Real) -> Complex:
    """Give exp(iθ) for each average, where θ is its mean phase, weighted by the image's `power`."""
    factors = np.exp(1j * phase_maps(coefficients, (power.shape[0], power.shape[1])))
    return np.exp(1j * np.angle((factors * power).sum(axis=(1, 2))))


def _relative_to_reference(fit: PhaseFit, centres: Repeats) -> Real:
    """Choose the average whose phase the mean keeps, and give all coefficients relative to its own.

    It has nearly the most samples, so that the lines of the mean are lines that were measured. A linear phase
    moves the echo away from the calibration lines, so a well centred average is preferred. An echo's place is
    the centroid of the squared power of its k-space.
    """
    power = (np.abs(centres.kspace) ** 2).sum(axis=1) ** 2
    cells = np.ix_(*(positions(size) * size for size in power.shape[1:]))
    total = power.sum(axis=(1, 2), dtype=float) + 1e-30
    offsets = np.hypot(*((power * axis).sum(axis=(1, 2)) / total for axis in cells))
    counts = centres.masks.sum(axis=(1, 2))
    offsets[counts < 0.9 * counts.max()] = np.inf
    reference = int(np.argmax(offsets <= offsets.min() + NEARER))
    return fit.coefficients - fit.coefficients[reference]


def _spread(fit: PhaseFit) -> float:
    """Give the largest phase difference of any average from the first, in radians, for the sidecar.

    It is a root mean square over the object, after whole turns of 2π have been taken off.
    """
    phases = phase_maps(fit.coefficients - fit.coefficients[0], (fit.power.shape[0], fit.power.shape[1]))
    weights = fit.power / fit.power.sum()
    turns = np.rint((phases * weights).sum(axis=(1, 2), keepdims=True) / (2 * np.pi))
    return sqrt(((phases - 2 * np.pi * turns) ** 2 * weights).sum(axis=(1, 2)).max())


def _aligned_mean(averages: Callable[[], Iterable[Slice]], model: _Model, scale: float) -> Complex:
    """Give the aligned mean (coils, rows, cols): the k-space of one fitted image, plus the mean residual.

    The image x minimises Σ_a ‖M_a F S (exp(iφ_a) x) − y_a‖² + Σ damping·|x|². The residuals, each with its
    phase taken off, hold the noise and the signal that the model lacks. `averages` is called twice, so that
    only one average is in memory at a time. The fit divides them by `scale`, and the result is in their own
    units.
    """
    factors, mix, maps = model.factors, model.mix, model.maps if len(model.maps) > 1 else model.maps[0]
    # Most often the averages all have the same mask.
    by_mask: dict[bytes, Cartesian] = {}
    operators, right_side = [], np.zeros((*maps.shape[:-3], *factors.shape[1:]), np.complex64)
    for average, factor in zip(averages(), factors, strict=True):
        if (pattern := average.mask.tobytes()) not in by_mask:
            by_mask[pattern] = Cartesian(average.mask, maps)
        operators.append(by_mask[pattern])
        right_side += factor.conj() * operators[-1].adjoint(mix.apply(average.kspace / np.float32(scale)))

    def matrix(image: Complex) -> Complex:
        """Apply the matrix of the fit's normal equations to an image."""
        total = model.damping * image
        for operator, factor in zip(operators, factors, strict=True):
            total += factor.conj() * operator.normal(factor * image)
        return total

    image = conjugate_gradients(matrix, right_side, np.copy, ITERATIONS, 1e-4)
    coils = mix.undo(apply_maps(maps, image)) * np.float32(scale)
    mean_residual, hits = np.zeros_like(coils), np.zeros(coils.shape[1:], np.float32)
    are_dense = True
    for average, factor, constant in zip(averages(), factors, model.constants, strict=True):
        residual = average.kspace - to_kspace(coils * factor) * average.mask
        # Taking a phase off undersampled lines would spread their noise into the gaps between them.
        mean_residual += (
            to_kspace(to_image(residual) * factor.conj()) * average.mask
            if _is_dense(average.mask)
            else residual / constant
        )
        hits += average.mask
        are_dense &= _is_dense(average.mask)
    mask, mean_residual = hits > 0, mean_residual / hits.clip(min=1)
    if not are_dense:
        mean_residual -= mix.undo(
            _image_part(mix.apply(mean_residual) / np.float32(scale), mask, maps)
        ) * np.float32(scale)
    return (to_kspace(coils) + mean_residual) * mask


def _image_part(kspace: Complex, mask: Mask, maps: Complex) -> Complex:
    """Project samples (coils, rows, cols) onto those that some image gives through these maps and this mask.

    It is taken off the mean residual: the fitted image has its noise already, and this would add as much
    again.
    """
    operator = Cartesian(mask, maps)
    image = conjugate_gradients(operator.normal, operator.adjoint(kspace), np.copy, ITERATIONS, 1e-3)
    return operator.forward(image)


def _is_dense(mask: Mask) -> bool:
    """Tell whether the samples have next to no gaps, as with full or partial Fourier sampling."""
    edges = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in (0, 1))
    return bool(edges < 0.1 * mask.sum())
