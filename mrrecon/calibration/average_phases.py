"""Estimate the smooth phase of each average of a slice, from the centres of their k-space.

Average a holds y_a = M_a F S (exp(iφ_a) x): one image x with a phase of its own, seen through the coil
maps S, transformed and sampled. Each φ_a is a polynomial. Its degree rises only as far as the data
demand, since a phase that follows the noise would turn that noise into signal.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from mrrecon.arrays import Complex, Image, Mask, Real, Shape, energy, root_sum_of_squares
from mrrecon.fourier import aliased, positions, radii, to_image
from mrrecon.solvers.linear import conjugate_gradients

DEGREES = (1, 2, 4, 6, 9, 12)
TERMS = DEGREES[-1] + 1
# The first guess goes up to this degree. It smooths over this many cycles across the field of view.
GUESSED_DEGREE, SMOOTHING = 6, 7.0
# More terms must lower the misfit by this many times what they would gain by fitting noise, and by this
# share of the signal's energy.
SIGNIFICANT, WORTHWHILE = 4, 1e-5
NEWTON_STEPS, ITERATIONS = 3, 12
# The weight of ‖x‖², beside that of one fully sampled average, keeps noise out of what the samples barely
# see. It is this share of the noise's power over the image's, within these limits.
DAMPING, DAMPING_LIMITS = 0.3, (1e-3, 0.3)


@dataclass(frozen=True)
class PhaseFit:
    # (averages, TERMS, TERMS), of the products of Legendre polynomials along the rows and the columns.
    coefficients: Real
    # (rows, cols): the power of the image, which tells where the phases matter.
    power: Real
    # The energy of the misfit with these phases, with none, and with an image for each average.
    misfit: float
    unaligned_misfit: float
    least_misfit: float
    # What the phases would have gained if there were only noise.
    chance: float


def phase_maps(coefficients: Image, grid: Shape) -> Real:
    """Evaluate polynomials (..., TERMS, TERMS) on a grid that spans the field of view, in radians."""
    return _legendre(grid[0]) @ coefficients.astype(np.float32) @ _legendre(grid[1]).T


def fit_phases(kspace: Complex, masks: Mask, maps: Complex, noise: float) -> PhaseFit:
    """Fit phases to (averages, coils, rows, cols), relative to the average that has the most samples.

    `maps` are (sets, coils, rows, cols) and of unit norm, and `noise` is σ of one sample.
    """
    model = _Model(kspace, masks, maps, noise)
    separate = model.separate_images()
    anchor = int(masks.sum(axis=(1, 2)).argmax())
    coefficients, lowest = np.zeros((len(kspace), TERMS, TERMS), np.float32), DEGREES[0]
    unaligned = model.misfit(model.common_image(coefficients), coefficients)
    for average in np.flatnonzero(np.arange(len(kspace)) != anchor):
        coefficients[average], degree = _first_guess(
            (separate[average] * separate[anchor].conj()).sum(axis=0)
        )
        lowest = max(lowest, degree)

    def chance(degree: int) -> float:
        return (len(kspace) - 1) * int(_terms(degree).sum()) * noise**2 / 2

    image, misfit, reached = model.common_image(coefficients), np.inf, 0
    for degree in DEGREES[DEGREES.index(lowest) :]:
        new_image, new_coefficients, lower = model.refined(image, coefficients, degree, anchor)
        if misfit - lower > SIGNIFICANT * (chance(degree) - chance(reached)) + WORTHWHILE * energy(kspace):
            image, coefficients, misfit, reached = new_image, new_coefficients, lower, degree
        elif degree > 2:
            break
    least = model.misfit(separate, 0 * coefficients)
    return PhaseFit(coefficients, root_sum_of_squares(image) ** 2, misfit, unaligned, least, chance(reached))


class _Model:
    """The misfit Σ_a ‖M_a F S (exp(iφ_a) x) − y_a‖², where x is (sets, rows, cols)."""

    def __init__(self, kspace: Complex, masks: Mask, maps: Complex, noise: float) -> None:
        signal = energy(kspace) / masks.sum() - kspace.shape[1] * noise**2
        self._damping = float(np.clip(DAMPING * noise**2 / max(signal, 1e-30), *DAMPING_LIMITS))
        self._zero_filled, self._maps, self._conjugate = to_image(kspace), maps, maps.conj()
        self._passband = fft.ifftshift(masks, (1, 2))[:, None]
        self._grid = (masks.shape[1], masks.shape[2])
        self._combined = self._combine(self._zero_filled)

    def _aliased(self, images: Complex) -> Complex:
        """Turn (averages, sets, rows, cols) into the coil images of their samples."""
        coils = reduce(np.add, (images[:, number, None] * maps for number, maps in enumerate(self._maps)))
        return aliased(coils, self._passband)

    def _combine(self, coils: Complex) -> Complex:
        return np.stack([(maps * coils).sum(axis=1) for maps in self._conjugate], axis=1)

    def _normal(self, images: Complex) -> Complex:
        return self._combine(self._aliased(images))

    def _factors(self, coefficients: Real) -> Complex:
        return np.exp(1j * phase_maps(coefficients, self._grid))[:, None]

    def misfit(self, image: Complex, coefficients: Real) -> float:
        return energy(self._aliased(self._factors(coefficients) * image) - self._zero_filled)

    def separate_images(self) -> Complex:
        """Unfold each average by itself, with SENSE."""

        def matrix(images: Complex) -> Complex:
            return self._normal(images) + self._damping * images

        return conjugate_gradients(matrix, self._combined, np.copy, 2 * ITERATIONS, 1e-3)

    def common_image(self, coefficients: Real) -> Complex:
        """Find the one image that fits all averages best, with these phases."""
        factors = self._factors(coefficients)

        def matrix(image: Complex) -> Complex:
            return (factors.conj() * self._normal(factors * image)).sum(axis=0) + self._damping * image

        right_side = (factors.conj() * self._combined).sum(axis=0)
        return conjugate_gradients(matrix, right_side, np.copy, 2 * ITERATIONS, 1e-3)

    def refined(
        self, image: Complex, coefficients: Real, degree: int, anchor: int
    ) -> tuple[Complex, Real, float]:
        """Take Gauss-Newton steps in the image and the phases together, and return both with their misfit."""
        misfit = self.misfit(image, coefficients)
        for _ in range(NEWTON_STEPS):
            trial = self._newton_step(image, coefficients, degree, anchor)
            before, lower = misfit, self.misfit(*trial)
            if lower < before:
                (image, coefficients), misfit = trial, lower
            if lower > 0.99 * before:
                break
        return image, coefficients, misfit

    def _newton_step(
        self, image: Complex, coefficients: Real, degree: int, anchor: int
    ) -> tuple[Complex, Real]:
        factors, terms, count = self._factors(coefficients), _terms(degree), len(coefficients)
        # In these coordinates the phases are orthonormal over the object, and weigh as much as the image.
        gram = _gram(root_sum_of_squares(image) ** 2, terms)
        whitened = np.linalg.inv(np.linalg.cholesky(gram / count)).astype(np.float32)
        moves = (np.arange(count) != anchor)[:, None]

        def split(both: Complex) -> tuple[Complex, Real]:
            change = np.zeros_like(coefficients)
            change[:, terms] = both[image.size :].real.reshape(count, -1) @ whitened
            return both[: image.size].reshape(image.shape), change

        def adjoint(images: Complex, damped: Complex) -> Complex:
            images = factors.conj() * images
            of_phases = _moments((image.conj() * images).imag.sum(axis=1))[:, terms] @ whitened.T * moves
            return np.concatenate([(images.sum(axis=0) + self._damping * damped).ravel(), of_phases.ravel()])

        def matrix(both: Complex) -> Complex:
            of_image, of_phases = split(both)
            change = of_image + 1j * phase_maps(of_phases, self._grid)[:, None] * image
            return adjoint(self._normal(factors * change), of_image)

        descent = adjoint(self._combined - self._normal(factors * image), -image)
        of_image, of_phases = split(conjugate_gradients(matrix, descent, np.copy, ITERATIONS, 0.02))
        return image + of_image, coefficients + of_phases


def _first_guess(product: Complex) -> tuple[Real, int]:
    """Fit a polynomial to the phase of one image times the conjugate of another, and give its degree.

    The phase may wrap many times. Its linear part is the peak of the product's spectrum, and the rest
    is fitted to the phase differences between neighbouring pixels, which do not wrap.
    """
    grid = (product.shape[0], product.shape[1])
    best = np.zeros((TERMS, TERMS), np.float32)
    if not product.any():
        return best, DEGREES[0]
    spectrum = np.abs(fft.fft2(product, (4 * grid[0], 4 * grid[1])))
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    best[1, 0], best[0, 1] = (np.pi * fft.fftfreq(4 * n, 1 / n)[at] for n, at in zip(grid, peak, strict=True))
    best, reached = _polished(product, best, 1), 1

    def left(coefficients: Real) -> Complex:
        return product * np.exp(-1j * phase_maps(coefficients, grid))

    for degree in DEGREES[1 : DEGREES.index(GUESSED_DEGREE) + 1]:
        trial = best
        for _ in range(2):
            trial = trial + _from_gradients(_smoothed(left(trial)), degree)
        trial = _polished(product, trial, degree)
        remainder = left(trial)
        coherence = float(remainder.real.sum())
        chance = int(_terms(degree).sum()) * energy(remainder.imag) / coherence
        # The Gauss-Newton steps find a small gain by themselves.
        if coherence - left(best).real.sum() > SIGNIFICANT * chance + 0.01 * coherence:
            best, reached = trial, degree
    return best, reached


def _polished(product: Complex, coefficients: Real, degree: int) -> Real:
    """Fit the constant, and then add the polynomials that fit what is left of the smoothed phase."""
    grid, terms, coefficients = (product.shape[0], product.shape[1]), _terms(degree), coefficients.copy()
    for step in range(4):
        left = _smoothed(product * np.exp(-1j * phase_maps(coefficients, grid)))
        if step == 0:
            coefficients[0, 0] += np.angle(left.sum())
        else:
            weights = np.abs(left)
            moments = _moments(weights * np.angle(left))[terms]
            coefficients[terms] += np.linalg.solve(_gram(weights, terms), moments)
    return coefficients


def _from_gradients(image: Complex, degree: int) -> Real:
    """Fit a polynomial, but for its constant, to the phase differences between neighbouring pixels."""
    terms, (rows, cols) = _terms(degree), map(_legendre, image.shape)
    terms[0, 0] = False
    gram, moments = np.zeros((terms.sum(), terms.sum())), np.zeros(terms.sum())
    for turns, bases in (
        (image[1:] * image[:-1].conj(), (np.diff(rows, axis=0), cols)),
        (image[:, 1:] * image[:, :-1].conj(), (rows, np.diff(cols, axis=0))),
    ):
        gram += _gram(np.abs(turns), terms, bases)
        moments += (bases[0].T @ (np.abs(turns) * np.angle(turns)) @ bases[1])[terms]
    coefficients = np.zeros((TERMS, TERMS), np.float32)
    coefficients[terms] = np.linalg.solve(gram, moments)
    return coefficients


def _smoothed(image: Complex) -> Complex:
    cycles = radii(image.shape) * max(image.shape)
    window = fft.ifftshift(np.exp(-((cycles / SMOOTHING) ** 2) / 2)).astype(np.float32)
    return fft.ifft2(fft.fft2(image) * window)


def _terms(degree: int) -> Mask:
    return np.add(*np.ogrid[:TERMS, :TERMS]) <= degree


def _legendre(size: int) -> Real:
    """Return the polynomials (size, TERMS) along one axis, which runs from −1 to 1."""
    return legvander(2 * positions(size), TERMS - 1).astype(np.float32)


def _moments(images: Real) -> Real:
    """Apply the adjoint of `phase_maps`."""
    return _legendre(images.shape[-2]).T @ images @ _legendre(images.shape[-1])


def _gram(weights: Real, terms: Mask, bases: tuple[Real, Real] | None = None) -> Image:
    """Return the inner products of the polynomials in `terms`, under the weights (rows, cols).

    A small ridge holds the polynomials that are seen only outside the object.
    """
    rows, cols = (
        (basis[:, :, None].astype(float) * basis[:, None]).reshape(len(basis), TERMS**2)
        for basis in bases or map(_legendre, weights.shape)
    )
    products = (rows.T @ weights @ cols).reshape((TERMS,) * 4).transpose(0, 2, 1, 3)[terms][:, terms]
    return products + (1e-5 * products.diagonal().max() + 1e-30) * np.eye(len(products))
