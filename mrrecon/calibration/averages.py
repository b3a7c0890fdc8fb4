"""Align the phases of a slice's averages before they are averaged.

Motion during diffusion gradients, or a drifting field, gives each average a smooth phase of its own, and
their plain mean then loses signal. A phase that varies across the image mixes the lines of k-space, so it
cannot be taken off undersampled lines directly. One image is fitted to all the averages, each with its
phase. The aligned mean is the k-space of that image, plus the mean of what no image explains of each.
It thus keeps the mask of the plain mean, and about its noise.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain
from math import prod, sqrt

import numpy as np

from mrrecon.arrays import Complex, Mask, Real, Shape, energy, unit_norm
from mrrecon.calibration.average_phases import SIGNIFICANT, PhaseFit, fit_phases, phase_maps
from mrrecon.calibration.caching import computed_once
from mrrecon.calibration.centre import AMPLE, calibration_region
from mrrecon.calibration.completion import completed_centre
from mrrecon.calibration.compression import MOST_COILS
from mrrecon.calibration.espirit import espirit
from mrrecon.calibration.mixing import CoilMix
from mrrecon.calibration.repeats import TOLERANCE, Repeats, gather_centres
from mrrecon.findings import Finding
from mrrecon.fourier import positions, resample_nearest, to_image, to_kspace
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.coils import through_maps
from mrrecon.scan import Scan, Slice
from mrrecon.solvers.linear import conjugate_gradients

CORRECTION = "average-phases"
# The phases are fitted to this many cells along each axis, on a grid that leaves their spectrum a margin.
FITTED_WIDTH, MARGIN = 48, 8
# The averages that calibrate the maps together.
MOST_CALIBRATING = 8
ITERATIONS = 30
# The weight of ‖x‖² in the fit of the whole image is this share of the noise's power over the local
# power of the image, within these limits. So little noise is unfolded into the background.
DAMPING, DAMPING_LIMITS = 0.05, (1e-3, 0.3)
# One average can be unfolded if its coils give this many samples for each pixel.
LEAST_REDUNDANCY = 1.2
# Averages that still differ by this share of the signal, besides their noise, get a warning.
DISAGREEMENT = 0.06
# The phase of the first average is kept, unless another's echo is this many cells nearer the centre.
NEARER = 1.5
# A plane is empty below this share of the middle plane's largest sample.
ROUNDING = 1e-5
# The aligned slices that are kept: those of the survey, or the planes that share their calibration.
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
    """What the averages of one slice give. The k-space is None where their plain mean stands."""

    kspace: Complex | None = None
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class _Model:
    """How one image gives each average."""

    # exp(iφ) of each average, as (averages, rows, cols), and its mean over the object.
    factors: Complex
    constants: Complex
    # (sets, virtual coils, rows, cols), and the mix that gives those coils.
    maps: Complex
    mix: CoilMix
    # (rows, cols): the weight of the image's square in the fit.
    damping: Real


def with_aligned_averages(scan: Scan) -> Scan:
    """Return a scan that reads the aligned mean of its averages. Averages that agree are left alone."""
    if scan.averages is None or CORRECTION in scan.uncorrected:
        return scan

    def compute(unit: tuple[int, int]) -> _Mean:
        return _mean_of(scan, *unit)

    mean_of = computed_once(compute, KEPT_PLANES if scan.geometry.is_3d else KEPT_SLICES)

    def aligned(read: Callable[[int, int], Slice]) -> Callable[[int, int], Slice]:
        def read_aligned(volume: int, index: int) -> Slice:
            plain = read(volume, index)
            mean = mean_of((volume, index)) if plain.kspace.any() else _Mean()
            kspace = plain.kspace if mean.kspace is None else mean.kspace * plain.mask
            return replace(plain, kspace=kspace, findings=plain.findings + mean.findings)

        return read_aligned

    unmasked = scan.read_unmasked and aligned(scan.read_unmasked)
    return replace(scan, read=aligned(scan.read), read_unmasked=unmasked)


def _mean_of(scan: Scan, volume: int, index: int) -> _Mean:
    def averages() -> Iterable[Slice]:
        assert scan.averages is not None
        return (one for one in scan.averages(volume, index) if one.kspace.any())

    stored = gather_centres(averages(), FITTED_WIDTH)
    if stored is None or len(stored.masks) == 1 or (stored.overlap and stored.agree):
        return _Mean()
    # The empty planes of a 3D scan without noise hold only the rounding errors of the others.
    if (
        scan.geometry.is_3d
        and stored.scale < ROUNDING * np.abs(scan.read(volume, scan.slices // 2).kspace).max()
    ):
        return _Mean()
    centres, mix = stored.in_virtual_coils(scan.noise, MOST_COILS)
    # Averages that share no line can be compared only through their images.
    if not stored.overlap and len(mix.forward) * stored.masks.mean() < LEAST_REDUNDANCY:
        return _Mean()
    maps, doubts = _maps(scan, volume, index, stored, mix)
    if maps is None:
        return _Mean(findings=() if stored.agree else (FOLDED,))

    rows, cols = (min(size, FITTED_WIDTH + MARGIN) for size in scan.grid)
    centres = centres.cropped((rows, cols))
    fit = fit_phases(centres.kspace, centres.masks, _resampled(maps, (rows, cols)), centres.noise)

    signal, gain = energy(centres.kspace), fit.unaligned_misfit - fit.misfit
    # An image for each average also fits more of the noise.
    noise = (len(centres.masks) - 1) * len(maps) * prod(stored.masks.shape[1:]) * centres.noise**2
    excess = fit.unaligned_misfit - fit.least_misfit - noise
    helps = gain > max(SIGNIFICANT * fit.chance + TOLERANCE**2 * signal, 0.3 * excess)
    left = excess - gain * helps
    findings: tuple[Finding, ...] = ()
    if left > max(DISAGREEMENT**2 * signal, noise):
        findings = (replace(DIFFERENT, size=sqrt(left / signal)),)
    if not helps:
        return _Mean(findings=findings)

    coefficients = _relative_to_one(fit, centres)
    phases = phase_maps(coefficients, scan.grid)
    near = np.max([np.roll(fit.power, step, axis) for step in (-1, 0, 1) for axis in (0, 1)], axis=0)
    power = resample_nearest(near, scan.grid) * (rows * cols / prod(scan.grid))
    damping = (DAMPING * centres.noise**2 / (power + 1e-30)).clip(*DAMPING_LIMITS)
    model = _Model(np.exp(1j * phases), _constants(coefficients, fit.power), maps, mix, damping)
    kspace = _aligned_mean(averages, model, stored.scale)
    return _Mean(kspace, (replace(ALIGNED, size=_spread(fit)), *findings, *doubts))


def _maps(
    scan: Scan, volume: int, index: int, stored: Repeats, mix: CoilMix
) -> tuple[Complex | None, tuple[Finding, ...]]:
    """Find maps (sets, virtual coils, rows, cols) that unfold the averages, and any doubts about them.

    The centre of the plain mean is not used: its lines may come from averages with different phases.
    """
    own = [calibration_region([Slice(*one)]) for one in zip(stored.kspace, stored.masks, strict=True)]
    regions = sorted((one for one in own if one is not None), key=lambda one: -min(one.grid))
    if len(mix.forward) == 1:
        return (np.ones((1, 1, *scan.grid), np.complex64) if regions else None), ()
    if (given := scan.read(volume, index).maps) is not None:
        sets = given.reshape(-1, scan.coils, *scan.grid) / np.abs(given).max()
        return np.stack([unit_norm(mix.apply(one)) for one in sets]), ()

    if not regions or min(regions[0].grid) < AMPLE:
        others = (
            replace(one, kspace=one.kspace / np.float32(stored.scale))
            for one in scan.references(volume, index)
        )
        best = calibration_region(chain(regions[:1], others))
        if best is None and (stored.masks != stored.masks[0]).any():
            completed = completed_centre(replace(stored, scale=1), scan.noise)
            best = completed and calibration_region([completed])
        if best is None:
            return None, ()
        if not regions or best.grid != regions[0].grid:
            regions = [best]
    alike = [mix.apply(one.kspace) for one in regions if one.grid == regions[0].grid]
    maps = espirit(np.stack(alike[:MOST_CALIBRATING]), scan.grid, stored.noise)
    return maps.reshape(-1, *maps.shape[-3:]), tuple(one for one in regions[0].findings if one.is_warning)


def _resampled(maps: Complex, grid: Shape) -> Complex:
    """Interpolate maps linearly to a coarser grid. Fourier interpolation would ring at their borders."""
    rows, cols = (
        (1 - old * np.abs(positions(new)[:, None] - positions(old))).clip(min=0).astype(np.float32)
        for old, new in zip(maps.shape[-2:], grid, strict=True)
    )
    return rows @ maps @ cols.T


def _constants(coefficients: Real, power: Real) -> Complex:
    """Return each average's mean phase factor over the object."""
    factors = np.exp(1j * phase_maps(coefficients, (power.shape[0], power.shape[1])))
    return np.exp(1j * np.angle((factors * power).sum(axis=(1, 2))))


def _relative_to_one(fit: PhaseFit, centres: Repeats) -> Real:
    """Choose the average whose phase the mean keeps, and return the phases relative to it.

    It is one that has the most samples, so that the lines of the mean are lines that were measured. A
    linear phase moves the echo away from the calibration lines, so a well centred average is preferred.
    """
    power = (np.abs(centres.kspace) ** 2).sum(axis=1) ** 2
    cells = np.ix_(*(positions(size) * size for size in power.shape[1:]))
    total = power.sum(axis=(1, 2), dtype=float) + 1e-30
    offsets = np.hypot(*((power * axis).sum(axis=(1, 2)) / total for axis in cells))
    counts = centres.masks.sum(axis=(1, 2))
    offsets[counts < 0.9 * counts.max()] = np.inf
    kept = int(np.argmax(offsets <= offsets.min() + NEARER))
    return fit.coefficients - fit.coefficients[kept]


def _spread(fit: PhaseFit) -> float:
    """Return the largest phase difference from the first average, as a root mean square over the object."""
    phases = phase_maps(fit.coefficients - fit.coefficients[0], (fit.power.shape[0], fit.power.shape[1]))
    weights = fit.power / fit.power.sum()
    turns = np.rint((phases * weights).sum(axis=(1, 2), keepdims=True) / (2 * np.pi))
    return sqrt(((phases - 2 * np.pi * turns) ** 2 * weights).sum(axis=(1, 2)).max())


def _aligned_mean(averages: Callable[[], Iterable[Slice]], model: _Model, scale: float) -> Complex:
    """Fit one image to the averages, which are read one at a time, and return its k-space with their rest."""
    factors, mix, maps = model.factors, model.mix, model.maps if len(model.maps) > 1 else model.maps[0]
    # Most often the averages all have the same mask.
    by_mask: dict[bytes, Cartesian] = {}
    operators, right_side = [], np.zeros((*maps.shape[:-3], *factors.shape[1:]), np.complex64)
    for one, factor in zip(averages(), factors, strict=True):
        if (pattern := one.mask.tobytes()) not in by_mask:
            by_mask[pattern] = Cartesian(one.mask, maps)
        operators.append(by_mask[pattern])
        right_side += factor.conj() * operators[-1].adjoint(mix.apply(one.kspace / np.float32(scale)))

    def matrix(image: Complex) -> Complex:
        total = model.damping * image
        for operator, factor in zip(operators, factors, strict=True):
            total += factor.conj() * operator.normal(factor * image)
        return total

    image = conjugate_gradients(matrix, right_side, np.copy, ITERATIONS, 1e-4)
    coils = mix.undo(through_maps(maps, image)) * np.float32(scale)
    rest, hits = np.zeros_like(coils), np.zeros(coils.shape[1:], np.float32)
    are_dense = True
    for one, factor, constant in zip(averages(), factors, model.constants, strict=True):
        left = one.kspace - to_kspace(coils * factor) * one.mask
        # Taking a phase off undersampled lines would spread their noise into the gaps between them.
        rest += (
            to_kspace(to_image(left) * factor.conj()) * one.mask if _is_dense(one.mask) else left / constant
        )
        hits += one.mask
        are_dense &= _is_dense(one.mask)
    mask, rest = hits > 0, rest / hits.clip(min=1)
    if not are_dense:
        rest -= mix.undo(_image_part(mix.apply(rest) / np.float32(scale), mask, maps)) * np.float32(scale)
    return (to_kspace(coils) + rest) * mask


def _image_part(kspace: Complex, mask: Mask, maps: Complex) -> Complex:
    """Return the part of some samples that an image explains.

    The fitted image has its noise already. This part of the rest would add as much again.
    """
    operator = Cartesian(mask, maps)
    image = conjugate_gradients(operator.normal, operator.adjoint(kspace), np.copy, ITERATIONS, 1e-3)
    return operator.forward(image)


def _is_dense(mask: Mask) -> bool:
    """Tell whether the samples have next to no gaps, as with full or partial Fourier sampling."""
    edges = sum(np.count_nonzero(np.diff(mask, axis=axis)) for axis in (0, 1))
    return bool(edges < 0.1 * mask.sum())
