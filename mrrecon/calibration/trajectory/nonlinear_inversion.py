"""Fit low-resolution coil images to the centre of a trajectory's k-space, which need not be sampled in full.

A small image x and smooth maps S are fitted together to the samples y = E(S·x), where E is the non-uniform
Fourier transform. Uecker et al., "Image reconstruction by regularized nonlinear inversion: joint estimation
of coil sensitivities and image content". The fit also tells whether the object extends beyond the field of
view, and by what phases and small gradient delays the shots disagree.

No benchmark sets the constants one by one. benchmarks/special.py scores an in-vivo spiral whose object
exceeds the field of view, and tests/calibration/trajectory checks the corrections.
"""

from dataclasses import dataclass
from math import prod, sqrt

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Image, Indices, Mask, Real, Shape, energy, root_sum_of_squares
from mrrecon.fourier import positions, radii
from mrrecon.operators.density import cell_areas
from mrrecon.operators.nufft import Nufft
from mrrecon.scan import Trajectory
from mrrecon.solvers.linear import conjugate_gradients

# The fitted image has at most this many pixels along each axis of the nominal field of view.
GRID = 48
# The maps' spectrum is damped by (1 + (k / CORNER)²)^(−ORDER), with k in cycles over the field of view.
CORNER, ORDER = 12.0, 16
NEWTON_STEPS = 10
# The regularisation starts at 1, against data of this norm, and falls by this factor at each step.
DATA_NORM, FALL = 100, 2.5
# Conjugate gradients stop after this many iterations, or when their residual has fallen to this share. The
# next Newton step goes on from there, so 20 iterations give the same images to 0.01 dB.
INNER_ITERATIONS, INNER_TOLERANCE = 12, 0.1
# The field of view widens by these factors in turn. That goes on while a pixel on its border has this share
# of the image's 99th percentile, and each widening lowers the misfit to this share.
WIDENINGS = (1.25, 1.5, 2)
BRIGHT_BORDER, WIDER_MISFIT = 0.2, 0.6
# Eddy currents give each shot a phase of its own, and delay the gradients. Both are corrected for up to this
# many rounds, as long as each is expected to lower the misfit to this share.
CORRECTIONS, CORRECTED_MISFIT = 4, 0.9
# The phases settle slowly, and once the delays are gone each round gains little. A patient fit goes on for
# up to this many rounds, and asks only this share of each round after the first.
PATIENT_CORRECTIONS, PATIENT_MISFIT = 8, 0.995


@dataclass(frozen=True)
class CoilFit:
    """Low-resolution coil images, and the corrections of the shots with which they were fitted."""

    # (coils, rows, cols), at an arbitrary scale, over the trajectory's field of view times `widening`.
    coils: Complex
    widening: float
    # (shots, samples, 2): the corrected trajectory, in cycles per pixel of its own grid.
    points: Real
    # (shots,): the factor that brings each shot into phase with the others.
    alignment: Complex
    # (coils, fitted samples): the weighted k-space that the images give.
    predicted: Complex
    # (2, coils, fitted samples): its derivatives by the two coordinates of `points`.
    slopes: Complex
    # The energy of its difference from the aligned samples.
    misfit: float

    @property
    def reaches_border(self) -> bool:
        """Whether the image is bright on its border, so that the object may go on beyond it."""
        image = root_sum_of_squares(self.coils)
        brightest = max(image[[0, -1]].max(), image[:, [0, -1]].max())
        return bool(brightest > BRIGHT_BORDER * np.percentile(image, 99))


@dataclass(frozen=True)
class _ShotErrors:
    """The corrections that would bring the shots nearer to a fit's prediction."""

    # (shots,): the factor that brings each shot into phase.
    alignment: Complex
    # 2×2, in samples: a point with the velocity v moves by v·delays.
    delays: Real


def widened(grid: Shape, widening: float) -> Shape:
    """Give the grid of a field of view that is `widening` times as wide, at the same pixel size."""
    return round(widening * grid[0]), round(widening * grid[1])


def fit_coils(
    kspace: Complex, mask: Mask, trajectory: Trajectory, with_delays: bool, with_phases: bool, patient: bool
) -> CoilFit | None:
    """Fit coil images to the centre of k-space, and if asked, small delays and a phase for each shot.

    `kspace` is (coils, shots, samples), and `mask` (shots, samples). The field of view is first widened
    until it holds the object. Then the shots' errors and the images are fitted in turn. `patient` allows
    more rounds of that, and suits a trajectory whose delays have been corrected already.
    Returns None if there is no signal near the centre.
    """
    coarse = (min(trajectory.grid[0], GRID), min(trajectory.grid[1], GRID))
    coarse_points = trajectory.points * np.divide(trajectory.grid, coarse)
    central = mask & (np.linalg.norm(coarse_points, axis=-1) <= 0.5)
    if not kspace[:, central].any():
        return None
    # Each squared misfit counts by the share of a cell that its sample covers.
    gains = np.sqrt((cell_areas(coarse_points[central]) * np.float32(prod(coarse))).clip(max=1))
    samples = kspace[:, central] / np.abs(kspace[:, central]).max() * gains
    samples *= np.float32(DATA_NORM / sqrt(energy(samples) or 1))

    shots = np.nonzero(central)[0]

    def fit_to(points: Real, alignment: Complex, widening: float) -> CoilFit:
        """Fit the images afresh, with this trajectory, these factors for the shots and this field of view."""
        grid, data = widened(coarse, widening), samples * alignment[shots]
        stretch = np.divide(widened(trajectory.grid, widening), grid)
        nufft = Nufft(points[central] * stretch, grid, gains / np.float32(sqrt(prod(grid))))
        coils = _invert(nufft, data, widening)
        pixels = np.ix_(*(positions(size) * size for size in grid))
        slopes = np.stack(
            [nufft.forward(coils * (-2j * np.pi * stretch[axis] * pixels[axis])) for axis in (0, 1)]
        )
        predicted = nufft.forward(coils)
        return CoilFit(coils, widening, points, alignment, predicted, slopes, energy(predicted - data))

    best = fit_to(trajectory.points, np.ones(len(mask), np.complex64), 1)
    for widening in WIDENINGS:
        if not best.reaches_border:
            break
        wider = fit_to(best.points, best.alignment, widening)
        if wider.misfit > WIDER_MISFIT * best.misfit:
            break
        best = wider

    # No delay moves a point that is at rest, so a velocity of zero fits the phases alone.
    moves = with_delays and mask.shape[1] > 1
    velocity = np.gradient(trajectory.points, axis=1) if moves else 0 * trajectory.points
    demands = [CORRECTED_MISFIT] * CORRECTIONS
    if patient:
        demands[1:] = [PATIENT_MISFIT] * (PATIENT_CORRECTIONS - 1)
    for demand in demands if with_delays or with_phases else ():
        errors = _shot_errors(best, samples, velocity[central], shots, with_phases)
        shift = velocity @ errors.delays
        expected = best.predicted + (best.slopes * shift[central].T[:, None]).sum(axis=0)
        if energy(expected - samples * errors.alignment[shots]) >= demand * best.misfit:
            break
        corrected = fit_to(best.points + shift, errors.alignment, best.widening)
        if corrected.misfit >= best.misfit:
            break
        best = corrected
    return best


def _shot_errors(
    fit: CoilFit, samples: Complex, velocity: Real, shots: Indices, with_phases: bool
) -> _ShotErrors:
    """Fit a phase for each shot, and gradient delays D, to the difference between the samples and a fit.

        exp(iθ_shot) · sample ≈ predicted + (v·D) · slopes

    `samples` is (coils, points). Each point has its `velocity` v (points, 2), the step from one sample to the
    next, and the number of its shot in `shots`. The model is linear in D, so it holds for a fraction of a
    cell. Without `with_phases`, each θ is 0.
    """
    predicted, count = fit.predicted, len(fit.alignment)

    def by_shot(values: Image) -> Image:
        """Sum (coils, points) over the coils and over the points of each shot."""
        total = np.zeros(count, complex)
        np.add.at(total, shots, values.sum(axis=0))
        return total

    def alignment_to(model: Complex) -> Complex:
        """Give the phase factor that brings each shot's samples nearest to `model` (coils, points)."""
        if not with_phases:
            return np.ones(count, np.complex64)
        return np.exp(1j * np.angle(by_shot(model * samples.conj()))).astype(np.complex64)

    def beyond_phase(change: Complex) -> Complex:
        """Flatten a change (coils, points), without the part that a phase for each shot can imitate."""
        if not with_phases:
            return change.ravel()
        phase = by_shot(predicted.conj() * change).imag / by_shot(np.abs(predicted) ** 2).real.clip(min=1e-30)
        return (change - 1j * phase[shots] * predicted).ravel()

    effects = np.stack([slope * along for along in velocity.T for slope in fit.slopes])
    columns = np.stack([beyond_phase(effect) for effect in effects])
    misfit = beyond_phase(samples * alignment_to(predicted)[shots] - predicted)
    delays = np.linalg.lstsq((columns.conj() @ columns.T).real, (columns.conj() @ misfit).real, rcond=1e-4)[0]
    alignment = alignment_to(predicted + np.tensordot(delays, effects, 1))
    return _ShotErrors(alignment, delays.reshape(2, 2).astype(np.float32))


def _invert(nufft: Nufft, samples: Complex, widening: float) -> Complex:
    """Fit an image x and smooth maps S to samples y (coils, points), and give S·x as (coils, rows, cols).

    Step n is a Gauss-Newton step on ‖E(S·x) − y‖² + FALL⁻ⁿ·(‖x‖² + ‖c‖²), where E is `nufft`. The maps are
    S = Fᴴ(damping·c), so the penalty on c keeps them smooth. `widening` is the grid's field of view over the
    nominal one, in which that smoothness is measured.
    """
    gridded = nufft.adjoint(samples)
    grid = gridded.shape[1:]
    frequency = fft.ifftshift(radii(grid)) * max(grid) / widening
    damping = ((1 + (frequency / CORNER) ** 2) ** -ORDER).astype(np.float32)
    # The first plane is x, and the others are the c of each coil.
    unknowns = np.zeros((1 + len(samples), *grid), np.complex64)
    unknowns[0] = 1
    for step in range(NEWTON_STEPS):
        unknowns += _newton_step(unknowns, nufft, gridded, damping, FALL**-step)
    return unknowns[0] * _maps(unknowns, damping)


def _maps(unknowns: Complex, damping: Real) -> Complex:
    """Give the maps Fᴴ(damping·c) as (coils, rows, cols), from the unknowns (1 + coils, rows, cols)."""
    return fft.ifft2(unknowns[1:] * damping, norm="ortho")


def _newton_step(unknowns: Complex, nufft: Nufft, gridded: Complex, damping: Real, weight: float) -> Complex:
    """Give the Gauss-Newton change δ of the unknowns u (1 + coils, rows, cols), by conjugate gradients.

        (Jᴴ EᴴE J + weight)·δ = Jᴴ(Eᴴy − EᴴE(S·x)) − weight·u

    J is the Jacobian of the coil images S·x, E is `nufft`, and `gridded` is Eᴴy.
    """
    image, maps = unknowns[0], _maps(unknowns, damping)

    def jacobian_adjoint(coils: Complex) -> Complex:
        spectra = damping * fft.fft2(image.conj() * coils, norm="ortho")
        return np.concatenate([(maps.conj() * coils).sum(axis=0, keepdims=True), spectra])

    def matrix(change: Complex) -> Complex:
        coils = maps * change[0] + image * _maps(change, damping)
        return jacobian_adjoint(nufft.normal(coils)) + weight * change

    right_side = jacobian_adjoint(gridded - nufft.normal(maps * image)) - weight * unknowns
    return conjugate_gradients(matrix, right_side, np.copy, INNER_ITERATIONS, INNER_TOLERANCE)
