"""Fit one set of coil maps, and a small image for each frame, to frames that sample different lines.

Frame t holds y_t = M_t F (S x_t): the maps S times its own image x_t, transformed and sampled. The maps
and images are found together by regularised Gauss-Newton steps, as in Uecker et al., "Image reconstruction
by regularized nonlinear inversion: joint estimation of coil sensitivities and image content".

Smooth maps alone do not settle this. If every frame takes every R-th line, maps that are mixed with their
own copies at shifts of 1/R of the field of view fit as well as the true ones, and give ghosted images.
But a ghost adds a time course to the pixels that it falls on. So the images are also asked to have few
time courses in each neighbourhood (to be locally of low rank), whatever those time courses are.

A phase that advances by 2π/R from frame to frame gives the same samples as a still object that is shifted
by 1/R of the field of view. Each solution thus has shifted *twins*, at which the steps may also come to rest.
The fit starts from several guesses, and goes on from the best.

No benchmark sets the constants. tests/calibration/frames checks the images of series that change in contrast
and in phase.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod, sqrt

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, energy, root_sum_of_squares
from mrrecon.calibration.repeats import pooled
from mrrecon.fourier import aliased, positions, resize, to_image, to_kspace
from mrrecon.solvers.linear import conjugate_gradients

# The images have this many more points than the data along each axis, since the maps widen their spectrum.
MARGIN = 4
# The maps are sums of this many cosines along each axis. One of k half cycles over the field of view
# is expected to have the size (1 + (k / CORNER)²)^(−ORDER).
COSINES, CORNER, ORDER = 16, 8.0, 8
# The weight of the penalties at each step, for images of unit power. Every start takes the trial steps.
TRIAL_WEIGHTS = tuple(np.geomspace(0.1, 0.01, 8).tolist())
FINAL_WEIGHTS = tuple(np.geomspace(0.01, 0.0005, 10).tolist())
# The weight of the maps' roughness in the criterion, which `_Model` writes out.
MAP_WEIGHT = 300.0
# A time course counts as absent if its power is less than this many times the weight of the penalties.
FLOOR = 10.0
# A neighbourhood is a mean over 3×3 pixels, taken this many times, plus this share of the whole image's.
SMOOTHINGS, GLOBAL_SHARE = 3, 0.1
# Conjugate gradients stop after this many iterations, or when their residual has fallen to this share.
INNER_ITERATIONS, INNER_TOLERANCE = 12, 0.05
# Twins differ little in the criterion, so the cost that chooses among them adds this much for a series that
# changes wholly from frame to frame, and as much again if it is as bright on the border as elsewhere.
IMPLAUSIBLE = 25.0
# At most this many twins are tried, since each takes a fit of its own.
MOST_TWINS = 7
# Noise leaves about this many times its variance unexplained, in images of unit power.
NOISE_UNEXPLAINED = 3.0
# A start has settled when a step lowers the criterion by less than this, or after this many steps.
SETTLED, MOST_STEPS = 1.5, 30
# A fit is hard if settling lowered the cost of its best start by this much, if it leaves this share of the
# energy unexplained, or if the frames' echoes lie this many cells apart.
HARD_DESCENT, HARD_UNEXPLAINED, HARD_TILT = 150.0, 0.05, 0.7
# A hard fit also tries this many starts with random phases, and settles this many of the next best starts.
RANDOM_STARTS, RUNNERS_UP = 4, 3


@dataclass(frozen=True)
class FrameFit:
    """The k-space that the joint fit gives for each frame, and three measures of how far to trust it."""

    # (frames, coils, height, width): the k-space that the maps and images give, on the cells of the data.
    kspace: Complex
    # The share of the images' energy that one time course for each neighbourhood does not describe.
    # Ghosts that the fit could not remove raise it.
    unexplained: float
    # How much the images change from frame to frame: 0 if not at all, and 1 if they are unrelated.
    change: float
    # By how much the cost of the best twin exceeds that of this solution. Infinite if there is no twin.
    lead: float


@dataclass(frozen=True)
class _Estimate:
    """The unknowns of the fit, at one step."""

    # (frames, rows, cols).
    images: Complex
    # (coils, cosines, cosines): the cosine coefficients of the maps, over their expected sizes.
    coefficients: Complex
    # The weight of the penalties in the step that gave this estimate.
    weight: float


def fit_frames(kspace: Complex, masks: Mask, noise: float) -> FrameFit:
    """Fit the centres (frames, coils, height, width) of k-space, whose masks are (frames, height, width).

    `noise` is σ of one sample. Each start takes a few trial steps, and the best goes on until it settles. So
    do its twins. The one with the lowest cost, the criterion plus IMPLAUSIBLE·`_implausibility`, then takes
    the final steps, in which the penalties fade.
    """
    window = kspace.shape[2:]
    grid = (window[0] + MARGIN, window[1] + MARGIN)
    # The weights hold for images of unit power.
    scale = np.float32(sqrt(energy(kspace) / masks.mean() / len(kspace) / prod(grid)))
    kspace, masks = resize(kspace / scale, grid), resize(masks, grid)
    model, shifts = _Model(kspace, masks, noise / float(scale)), _twin_shifts(masks)

    def cost(estimate: _Estimate) -> float:
        return model.criterion(estimate) + IMPLAUSIBLE * _implausibility(estimate.images, shifts)

    first, *others = sorted(map(model.trial, _starts(kspace, masks, shifts)), key=cost)
    best = model.settled(first)
    tilt = np.ptp(_echo_offsets(best.images), axis=1).max()
    if (
        cost(first) - cost(best) > HARD_DESCENT
        or _unexplained(best.images) > HARD_UNEXPLAINED
        or tilt > HARD_TILT
    ):
        others += map(model.trial, _random_starts(kspace, masks))
        best = min(best, *map(model.settled, sorted(others, key=cost)[:RUNNERS_UP]), key=cost)
    coils = model.maps(best.coefficients) * root_sum_of_squares(best.images)
    twins = [model.trial(to_image(to_kspace(coils) * _ramp(grid, shift))) for shift in shifts]
    best, *others = sorted([best, *map(model.settled, twins)], key=cost)
    lead = cost(others[0]) - cost(best) if others else np.inf
    for weight in FINAL_WEIGHTS:
        best = model.newton_step(best, weight)

    fitted = to_kspace(best.images[:, None] * model.maps(best.coefficients))
    unexplained = _unexplained(best.images) - NOISE_UNEXPLAINED * (noise / float(scale)) ** 2
    return FrameFit(resize(fitted, window) * scale, unexplained, _change(best.images), lead)


def _starts(kspace: Complex, masks: Mask, shifts: Real) -> Iterator[Complex]:
    """Yield coil images (coils, rows, cols) of the pooled frames, from which the fit can start.

    The frames are pooled first as they are, and then with the phases that gather the most signal in the
    middle of the field of view. The latter is also yielded at each of the twins' `shifts` (count, 2).
    """
    yield to_image(pooled(kspace, masks))
    rows, cols = (np.cos(np.pi * positions(size)) for size in masks.shape[1:])
    middle = (to_image(kspace) * np.outer(rows, cols).astype(np.float32)).reshape(len(kspace), -1)
    phases = np.exp(1j * np.angle(np.linalg.eigh(middle.conj() @ middle.T)[1][:, -1])).astype(np.complex64)
    centred = pooled(kspace * phases[:, None, None, None], masks)
    for shift in (np.zeros(2, np.float32), *shifts):
        yield to_image(np.multiply(centred, _ramp(masks.shape[1:], shift)))


def _random_starts(kspace: Complex, masks: Mask) -> Iterator[Complex]:
    """Yield coil images of the frames, pooled with random phases. The seed is fixed, so that runs repeat."""
    for turns in np.random.default_rng(0).random((RANDOM_STARTS, len(kspace), 1, 1, 1)):
        yield to_image(pooled(kspace * np.exp(2j * np.pi * turns).astype(np.complex64), masks))


def _twin_shifts(masks: Mask) -> Real:
    """Return the shifts (count, 2), in fields of view, that change each frame's samples by one phase only.

    They are the full side peaks that the point spread functions of all the masks have in common.
    """
    # This grid holds the shifts by halves to sixths of the field of view.
    fine = 60
    spread = np.abs(fft.ifft2(masks.astype(np.float32), (fine, fine)))
    # Along an axis with one sample, every shift would count.
    peaks = (spread > 0.97 * spread[:, :1, :1]).all(axis=0)
    peaks[1:] &= masks.any(axis=(0, 2)).sum() > 1
    peaks[:, 1:] &= masks.any(axis=(0, 1)).sum() > 1
    shifts = np.argwhere(peaks) / fine
    return shifts[np.minimum(shifts, 1 - shifts).max(axis=1) > 0.1][:MOST_TWINS]


def _ramp(grid: tuple[int, ...], shift: Real) -> Complex:
    """Give the phase ramp (rows, cols) on k-space that moves an image by `shift` (2,) fields of view."""
    rows, cols = (positions(size) * size * share for size, share in zip(grid, shift, strict=True))
    return np.exp(-2j * np.pi * (rows[:, None] + cols)).astype(np.complex64)


def _unexplained(images: Complex) -> float:
    """Give the share of the energy of (frames, rows, cols) that one time course for each 3×3 pixels misses.

    Ghosts raise it, since they bring the time course of another place. Each frame's linear phase is taken
    off.
    """
    powers = np.linalg.eigvalsh(_local_covariance(images * _linear_phases(images).conj(), 1))
    return float(powers[..., :-1].sum() / powers.sum())


def _change(images: Complex) -> float:
    """Measure how (frames, rows, cols) change from one to the next: 0 if not at all, 1 if unrelated."""
    return energy(np.diff(images, axis=0)) / (energy(images[1:]) + energy(images[:-1]))


def _implausibility(images: Complex, shifts: Real) -> float:
    """Score how unlike a real series the images (frames, rows, cols) are, to choose among twins.

    A wrong twin has a phase that jumps from frame to frame, and an object that lies across the border. So the
    score adds the change between frames to the relative power on the borders that `shifts` (count, 2) cross.
    Each part runs from 0 to about 1.
    """
    power = root_sum_of_squares(images) ** 2
    borders = [power.take([0, -1], axis).mean() for axis in np.flatnonzero(shifts.any(axis=0)).tolist()]
    return _change(images) + min(float(sum(borders) / power.mean()), 1)


class _Model:
    """Evaluates and lowers the criterion of the joint fit,

        Σ_t ‖M_t F (S x_t) − y_t‖² / weight + Σ_pixels log det(C + floor) + MAP_WEIGHT ‖c‖²

    C (frames, frames) is the covariance of the time courses about a pixel, and floor is FLOOR·weight. Their
    log det is a smooth rank. c holds the maps' cosine coefficients over their expected sizes. A step replaces
    log det by xᴴ (C + floor)⁻¹ x, with the C of the step before.
    """

    def __init__(self, kspace: Complex, masks: Mask, noise: float) -> None:
        """Take k-space (frames, coils, rows, cols), masks (frames, rows, cols), and σ of one sample."""
        self._variance = noise**2
        self._zero_filled = to_image(kspace)
        self._passband = fft.ifftshift(masks, (1, 2))[:, None].astype(np.complex64)
        self._sampled = masks.mean(axis=(1, 2), dtype=np.float32)
        self._rows, self._cols = (_cosines(size) for size in masks.shape[1:])
        half_cycles = np.hypot(*np.ogrid[: self._rows.shape[1], : self._cols.shape[1]])
        self._sizes = ((1 + (half_cycles / CORNER) ** 2) ** -ORDER).astype(np.float32)

    def maps(self, coefficients: Complex) -> Complex:
        """Sum the cosines: turn coefficients (coils, cosines, cosines) into maps (coils, rows, cols)."""
        return self._rows @ (coefficients * self._sizes) @ self._cols.T

    def _maps_adjoint(self, maps: Complex) -> Complex:
        """Apply the adjoint of `maps`, from (coils, rows, cols) to (coils, cosines, cosines)."""
        return np.multiply(self._rows.T @ maps @ self._cols, self._sizes)

    def trial(self, coils: Complex) -> _Estimate:
        """Take the first steps, from smooth maps that are fitted to coil images (coils, rows, cols)."""
        flat = coils.reshape(len(coils), -1)
        strongest = np.tensordot(np.linalg.eigh(flat @ flat.conj().T)[1][:, -1].conj(), coils, 1)
        image = root_sum_of_squares(coils) * np.exp(1j * np.angle(strongest))
        damping = np.float32(0.01 * energy(image))

        def matrix(coefficients: Complex) -> Complex:
            """Apply the normal equations of ‖image·maps − coils‖² + damping·‖coefficients‖²."""
            return self._maps_adjoint(np.abs(image) ** 2 * self.maps(coefficients)) + damping * coefficients

        first = conjugate_gradients(matrix, self._maps_adjoint(image.conj() * coils), np.copy, 20, 0.01)
        first /= np.float32(sqrt(energy(self.maps(first)) / image.size))
        estimate = _Estimate(np.zeros_like(self._zero_filled[:, 0]), first, TRIAL_WEIGHTS[0])
        for weight in TRIAL_WEIGHTS:
            estimate = self.newton_step(estimate, weight)
        return estimate

    def settled(self, estimate: _Estimate) -> _Estimate:
        """Take more steps, until they gain little. Ghosts fade slowly, so a double step is tried as well."""
        value = self.criterion(estimate)
        for _ in range(MOST_STEPS):
            old, before = estimate, value
            estimate = self.newton_step(old, old.weight)
            value = self.criterion(estimate)
            images = 2 * estimate.images - old.images
            coefficients = 2 * estimate.coefficients - old.coefficients
            longer = self._normalised(images, coefficients, old.weight)
            if (lower := self.criterion(longer)) < value:
                estimate, value = longer, lower
            if before - value < SETTLED:
                break
        return estimate

    def _normalised(self, images: Complex, coefficients: Complex, weight: float) -> _Estimate:
        """Scale the maps to unit power, and the images to match. Only their product is measured."""
        gain = np.float32(sqrt(energy(self.maps(coefficients)) / images[0].size))
        return _Estimate(images * gain, coefficients / gain, weight)

    def criterion(self, estimate: _Estimate) -> float:
        """Evaluate the criterion of this class, at the estimate's own weight."""
        coils = estimate.images[:, None] * self.maps(estimate.coefficients)
        misfit = energy(aliased(coils, self._passband) - self._zero_filled) / estimate.weight
        ranks = np.linalg.slogdet(_floored_covariance(estimate.images, estimate.weight))[1]
        return misfit + float(ranks.sum(dtype=float)) + MAP_WEIGHT * energy(estimate.coefficients)

    def newton_step(self, estimate: _Estimate, weight: float) -> _Estimate:
        """Take one Gauss-Newton step at this `weight`, in which S x_t changes by S δx_t + δS x_t.

        Preconditioned conjugate gradients solve for δx and the change of the maps' coefficients, in one
        vector.
        """
        # A weight below the variance of the noise would only fit the noise.
        images, coefficients, weight = estimate.images, estimate.coefficients, max(weight, self._variance)
        maps, map_weight, started = self.maps(coefficients), MAP_WEIGHT * weight, images.any()
        # Without images there is no covariance yet, and the first step only unfolds the frames.
        precision = np.linalg.inv(_floored_covariance(images, weight)) * (weight if started else 0.03)
        maps_conjugate, images_conjugate = maps.conj(), images.conj()[:, None]

        def joined(image_part: Complex, map_part: Complex) -> Complex:
            """Pack images (frames, rows, cols) and the maps' coefficients into one vector."""
            return np.concatenate([image_part.ravel(), map_part.ravel()])

        def split(packed: Complex) -> tuple[Complex, Complex]:
            """Unpack a vector into images and the maps' coefficients."""
            return packed[: images.size].reshape(images.shape), packed[images.size :].reshape(
                coefficients.shape
            )

        def adjoint(coils: Complex) -> Complex:
            """Apply the Jacobian's adjoint to coil images (frames, coils, rows, cols)."""
            map_part = self._maps_adjoint((images_conjugate * coils).sum(axis=0))
            return joined((maps_conjugate * coils).sum(axis=1), map_part)

        def penalty(image_part: Complex, map_part: Complex) -> Complex:
            """Give half the gradient of the two quadratic penalties, times the weight."""
            return joined(_at_each_pixel(precision, image_part), map_weight * map_part)

        def matrix(change: Complex) -> Complex:
            """Apply the matrix of the step's normal equations to a packed vector."""
            image_part, map_part = split(change)
            coils = image_part[:, None] * maps
            coils += images[:, None] * self.maps(map_part)
            return adjoint(aliased(coils, self._passband)) + penalty(image_part, map_part)

        # The preconditioner is the inverse of the same matrix without the aliasing.
        seen = root_sum_of_squares(maps)[..., None, None] ** 2 * np.diag(self._sampled)
        image_inverse = np.linalg.inv(precision + seen)
        map_inverse = 1 / (self._sizes**2 * self._sampled.mean() * energy(images) + map_weight)

        def preconditioner(residual: Complex) -> Complex:
            image_part, map_part = split(residual)
            return joined(_at_each_pixel(image_inverse, image_part), map_inverse * map_part)

        residual = self._zero_filled - aliased(images[:, None] * maps, self._passband)
        descent = adjoint(residual) - penalty(images, coefficients * started)
        step = split(conjugate_gradients(matrix, descent, preconditioner, INNER_ITERATIONS, INNER_TOLERANCE))
        return self._normalised(images + step[0], coefficients + step[1], weight)


def _cosines(size: int) -> Complex:
    """Return (size, terms) cosines of unit power. Unlike a Fourier series, they need not wrap around."""
    terms = np.arange(min(COSINES, size))
    cosines = np.cos(np.pi * np.outer(positions(size) + 0.5, terms))
    return (cosines * np.where(terms, sqrt(2), 1)).astype(np.complex64)


def _floored_covariance(images: Complex, weight: float) -> Complex:
    """Give the criterion's C + floor as (rows, cols, frames, frames), for images (frames, rows, cols).

    C is the local covariance plus `GLOBAL_SHARE` of its mean over the image, and floor is FLOOR·weight·I.
    Each frame's linear phase is taken off before neighbours are averaged, and put back afterwards.
    """
    ramps = _linear_phases(images)
    local = _local_covariance(images * ramps.conj(), SMOOTHINGS)
    factors = ramps.transpose(1, 2, 0)
    floor = np.float32(FLOOR * weight) * np.eye(len(images), dtype=np.float32)
    local += GLOBAL_SHARE * local.mean(axis=(0, 1)) + floor
    return factors[..., None] * local * factors[..., None, :].conj()


def _linear_phases(images: Complex) -> Complex:
    """Give exp(iθ) as (frames, rows, cols), for each frame's linear phase θ, which would hide a low rank."""
    rows, cols = (
        np.outer(offsets, positions(size))
        for offsets, size in zip(_echo_offsets(images), images.shape[1:], strict=True)
    )
    return np.exp(2j * np.pi * (rows[:, :, None] + cols[:, None])).astype(np.complex64)


def _echo_offsets(images: Complex) -> Real:
    """Locate each frame's echo in k-space, as (2, frames), in cells from the origin.

    It follows from the mean phase step between neighbouring pixels of the images (frames, rows, cols).
    """
    products = [(np.roll(images, -1, axis) * images.conj()).sum(axis=(1, 2)) for axis in (1, 2)]
    return np.angle(products) * np.array(images.shape[1:])[:, None] / (2 * np.pi)


def _local_covariance(images: Complex, smoothings: int) -> Complex:
    """Give (rows, cols, frames, frames): the mean of x xᴴ over the time courses x about each pixel.

    `images` is (frames, rows, cols). The mean is over 3×3 pixels, and is taken `smoothings` times.
    """
    courses = np.ascontiguousarray(images.transpose(1, 2, 0))
    covariance = courses[..., None] * courses[..., None, :].conj()
    for axis in (0, 1) * smoothings:
        covariance = np.roll(covariance, 1, axis) + covariance + np.roll(covariance, -1, axis)
    return covariance * np.float32(9.0**-smoothings)


def _at_each_pixel(matrices: Complex, images: Complex) -> Complex:
    """Multiply the time course of each pixel of (frames, rows, cols) by its (frames, frames) matrix."""
    return np.einsum("yxts,yxs->tyx", matrices, np.ascontiguousarray(images.transpose(1, 2, 0)))
