"""Complete the centre of a trajectory's k-space, which need not be sampled in full.

A small image and smooth maps are fitted together by regularised Gauss-Newton steps. The fit also
tells whether the object reaches beyond the grid, and how the shots disagree.
"""

from dataclasses import dataclass
from math import prod, sqrt

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, Shape, energy, root_sum_of_squares
from mrrecon.calibration.delays import shot_errors
from mrrecon.fourier import positions, radii
from mrrecon.operators.density import cell_areas
from mrrecon.operators.nufft import Nufft
from mrrecon.scan import Trajectory
from mrrecon.solvers.linear import conjugate_gradients

GRID = 48
# The maps' spectrum is damped by (1 + (k / CORNER)²)^(−ORDER), with k in cycles over the field of view.
CORNER, ORDER = 12.0, 16
NEWTON_STEPS = 10
# The regularisation starts at 1, against data of this norm, and falls by this factor at each step.
DATA_NORM, FALL = 100, 2.5
INNER_ITERATIONS, INNER_TOLERANCE = 20, 0.1
# The field of view widens by these factors, as long as its border is lit and the misfit falls to this share.
WIDENINGS = (1.25, 1.5, 2)
LIT, WIDER_MISFIT = 0.2, 0.6
# Eddy currents give each shot a phase of its own, and delay the gradients. Both are corrected for some
# rounds, as long as the misfit falls to this share.
CORRECTIONS, CORRECTED_MISFIT = 4, 0.9
# The phases settle slowly, and once the delays are gone each round gains little. A patient fit goes on for
# up to this many rounds, and asks only this of each round after the first.
PATIENT_CORRECTIONS, PATIENT_MISFIT = 8, 0.995


@dataclass(frozen=True)
class Fit:
    # Each coil's image at low resolution, over the trajectory's field of view times `widening`.
    coils: Complex
    widening: float
    # The trajectory's points, and the factor that brings each shot into phase with the others.
    points: Real
    alignment: Complex
    # What these images give at the fitted samples, its derivatives along kx and ky, and its misfit.
    predicted: Complex
    slopes: Complex
    misfit: float

    @property
    def reaches_border(self) -> bool:
        image = root_sum_of_squares(self.coils)
        return bool(max(image[[0, -1]].max(), image[:, [0, -1]].max()) > LIT * np.percentile(image, 99))


def widened(grid: Shape, widening: float) -> Shape:
    return round(widening * grid[0]), round(widening * grid[1])


def fit_coils(
    kspace: Complex, mask: Mask, trajectory: Trajectory, with_delays: bool, with_phases: bool, patient: bool
) -> Fit | None:
    """Fit coil images to the centre of k-space, and if asked, small delays and a phase for each shot.

    kspace: (coils, shots, samples). `patient` suits a trajectory whose delays have been corrected already.
    Returns None if there is no signal near the centre.
    """
    coarse = (min(trajectory.grid[0], GRID), min(trajectory.grid[1], GRID))
    points = trajectory.points * np.divide(trajectory.grid, coarse)
    central = mask & (np.linalg.norm(points, axis=-1) <= 0.5)
    if not kspace[:, central].any():
        return None
    roots = np.sqrt((cell_areas(points[central]) * np.float32(prod(coarse))).clip(max=1))
    samples = kspace[:, central] / np.abs(kspace[:, central]).max() * roots
    samples *= np.float32(DATA_NORM / sqrt(energy(samples) or 1))

    shots = np.nonzero(central)[0]

    def fit_to(points: Real, alignment: Complex, widening: float) -> Fit:
        grid, data = widened(coarse, widening), samples * alignment[shots]
        stretch = np.divide(widened(trajectory.grid, widening), grid)
        nufft = Nufft(points[central] * stretch, grid, roots / np.float32(sqrt(prod(grid))))
        coils = _invert(nufft, data, widening)
        pixels = np.ix_(*(positions(size) * size for size in grid))
        slopes = np.stack(
            [nufft.forward(coils * (-2j * np.pi * stretch[axis] * pixels[axis])) for axis in (0, 1)]
        )
        predicted = nufft.forward(coils)
        return Fit(coils, widening, points, alignment, predicted, slopes, energy(predicted - data))

    best = fit_to(trajectory.points, np.ones(len(mask), np.complex64), 1)
    for widening in WIDENINGS:
        if not best.reaches_border:
            break
        wider = fit_to(best.points, best.alignment, widening)
        if wider.misfit > WIDER_MISFIT * best.misfit:
            break
        best = wider

    # No delay moves a point that is at rest.
    moves = with_delays and mask.shape[1] > 1
    velocity = np.gradient(trajectory.points, axis=1) if moves else 0 * trajectory.points
    demands = [CORRECTED_MISFIT] * CORRECTIONS
    if patient:
        demands[1:] = [PATIENT_MISFIT] * (PATIENT_CORRECTIONS - 1)
    for demand in demands if with_delays or with_phases else ():
        alignment, delays = shot_errors(
            best.predicted, best.slopes, samples, velocity[central], shots, len(mask), with_phases
        )
        shift = velocity @ delays
        expected = best.predicted + (best.slopes * shift[central].T[:, None]).sum(axis=0)
        if energy(expected - samples * alignment[shots]) >= demand * best.misfit:
            break
        corrected = fit_to(best.points + shift, alignment, best.widening)
        if corrected.misfit >= best.misfit:
            break
        best = corrected
    return best


def _invert(nufft: Nufft, samples: Complex, widening: float) -> Complex:
    gridded = nufft.adjoint(samples)
    grid = gridded.shape[1:]
    frequency = fft.ifftshift(radii(grid)) * max(grid) / widening
    damping = ((1 + (frequency / CORNER) ** 2) ** -ORDER).astype(np.float32)
    # The image, and then the undamped spectrum of each map.
    unknowns = np.zeros((1 + len(samples), *grid), np.complex64)
    unknowns[0] = 1
    for step in range(NEWTON_STEPS):
        unknowns += _newton_step(unknowns, nufft, gridded, damping, FALL**-step)
    return unknowns[0] * _maps(unknowns, damping)


def _maps(unknowns: Complex, damping: Real) -> Complex:
    return fft.ifft2(unknowns[1:] * damping, norm="ortho")


def _newton_step(unknowns: Complex, nufft: Nufft, gridded: Complex, damping: Real, weight: float) -> Complex:
    image, maps = unknowns[0], _maps(unknowns, damping)

    def pulled_back(coils: Complex) -> Complex:
        spectra = damping * fft.fft2(image.conj() * coils, norm="ortho")
        return np.concatenate([(maps.conj() * coils).sum(axis=0, keepdims=True), spectra])

    def matrix(change: Complex) -> Complex:
        return pulled_back(nufft.normal(maps * change[0] + image * _maps(change, damping))) + weight * change

    right_side = pulled_back(gridded - nufft.normal(maps * image)) - weight * unknowns
    return conjugate_gradients(matrix, right_side, np.copy, INNER_ITERATIONS, INNER_TOLERANCE)
