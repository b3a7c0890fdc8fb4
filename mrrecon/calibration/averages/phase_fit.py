"""Estimate the smooth phase of each average of a slice, from the centres of their k-space.

Average a holds y_a = M_a F S (exp(iφ_a) x): one image x with a phase φ_a of its own, seen through the coil
maps S, Fourier transformed and sampled by the mask M_a. Each φ_a is a polynomial. Its degree rises only as
far as the data demand, since a phase that follows the noise would turn that noise into signal.

A phase is held as its coefficients (TERMS, TERMS), in radians. Entry (i, j) multiplies the product of the
Legendre polynomials of degree i from row to row, and of degree j from column to column.
No benchmark sets the constants. tests/calibration/averages checks the result against averages in phase.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft

from mrrecon.arrays import Complex, Image, Mask, Real, Shape, energy, root_sum_of_squares
from mrrecon.fourier import aliased, positions, radii, to_image
from mrrecon.solvers.linear import conjugate_gradients

# The total degrees of the polynomials that are tried in turn, and the most terms along one axis.
DEGREES = (1, 2, 4, 6, 9, 12)
TERMS = DEGREES[-1] + 1
# The first guess goes up to this degree.
GUESSED_DEGREE = 6
# The first guess smooths with a Gaussian of this standard deviation in k-space, in cells.
SMOOTHING = 7.0
# More terms must lower the misfit by this many times what they would gain by fitting noise, and by this
# share of the signal's energy. `fit_phases` has the formula.
SIGNIFICANT, WORTHWHILE = 4, 1e-5
# The most Gauss-Newton steps for each degree, and the most steps of conjugate gradients in each of those.
NEWTON_STEPS, ITERATIONS = 3, 12
# The weight of ‖x‖², beside that of one fully sampled average, keeps noise out of what the samples barely
# see. It is this share of the noise's power over the image's, within these limits.
DAMPING, DAMPING_LIMITS = 0.3, (1e-3, 0.3)


@dataclass(frozen=True)
class PhaseFit:
    """The phases of the averages, and the misfits that tell whether removing them is worth while."""

    # (averages, TERMS, TERMS): the polynomial of each average, which `phase_maps` evaluates.
    coefficients: Real
    # (rows, cols): |x|² of the common image, which tells where the phases matter.
    power: Real
    # The energy of the misfit with these phases, with none, and with a separate image for each average.
    misfit: float
    unaligned_misfit: float
    least_misfit: float
    # By how much so many coefficients would have lowered the misfit if they had fitted only noise.
    chance: float


@dataclass(frozen=True)
class _Estimate:
    """A common image (sets, rows, cols), the phases (averages, TERMS, TERMS), and their misfit's energy."""

    image: Complex
    coefficients: Real
    misfit: float


@dataclass(frozen=True)
class _Guess:
    """The coefficients (TERMS, TERMS) of one average's phase, and the total degree that it needed."""

    coefficients: Real
    degree: int


def phase_maps(coefficients: Image, grid: Shape) -> Real:
    """Evaluate polynomials (..., TERMS, TERMS) on a grid that spans the field of view, in radians."""
    return _legendre(grid[0]) @ coefficients.astype(np.float32) @ _legendre(grid[1]).T


def fit_phases(kspace: Complex, masks: Mask, maps: Complex, noise: float) -> PhaseFit:
    """Fit phases to (averages, coils, rows, cols), relative to the average that has the most samples.

    `masks` are (averages, rows, cols), `maps` are (sets, coils, rows, cols) and of unit norm, and `noise` is
    σ of one sample. A higher degree, with n more real coefficients, is accepted if it lowers the misfit by

        SIGNIFICANT · n·σ²/2 + WORTHWHILE · ‖kspace‖²

    where n·σ²/2 is what they would gain from noise alone. The first refusal above degree 2 ends the search.
    """
    model = _Model(kspace, masks, maps, noise)
    separate = model.separate_images()
    anchor = int(masks.sum(axis=(1, 2)).argmax())
    coefficients, lowest_degree = np.zeros((len(kspace), TERMS, TERMS), np.float32), DEGREES[0]
    unaligned = model.misfit(model.common_image(coefficients), coefficients)
    for average in np.flatnonzero(np.arange(len(kspace)) != anchor):
        guess = _first_guess((separate[average] * separate[anchor].conj()).sum(axis=0))
        coefficients[average], lowest_degree = guess.coefficients, max(lowest_degree, guess.degree)

    def chance(degree: int) -> float:
        """Give the energy by which phases of this degree would lower the misfit of pure noise."""
        return (len(kspace) - 1) * int(_terms(degree).sum()) * noise**2 / 2

    # The infinite misfit makes sure that the first degree is accepted.
    best, best_degree = _Estimate(model.common_image(coefficients), coefficients, np.inf), 0
    for degree in DEGREES[DEGREES.index(lowest_degree) :]:
        trial = model.refined(best, degree, anchor)
        needed = SIGNIFICANT * (chance(degree) - chance(best_degree)) + WORTHWHILE * energy(kspace)
        if best.misfit - trial.misfit > needed:
            best, best_degree = trial, degree
        elif degree > 2:
            break
    least = model.misfit(separate, 0 * best.coefficients)
    power = root_sum_of_squares(best.image) ** 2
    return PhaseFit(best.coefficients, power, best.misfit, unaligned, least, chance(best_degree))


class _Model:
    """Evaluates and lowers the misfit Σ_a ‖M_a F S (exp(iφ_a) x) − y_a‖², where x is (sets, rows, cols).

    The solves add damping·‖x‖² to it. F is orthonormal, so the misfit is measured on zero-filled coil images.
    """

    def __init__(self, kspace: Complex, masks: Mask, maps: Complex, noise: float) -> None:
        """Take k-space (averages, coils, rows, cols), its masks, the maps, and σ of one sample."""
        signal = energy(kspace) / masks.sum() - kspace.shape[1] * noise**2
        self._damping = float(np.clip(DAMPING * noise**2 / max(signal, 1e-30), *DAMPING_LIMITS))
        self._zero_filled, self._maps, self._conjugate = to_image(kspace), maps, maps.conj()
        self._passband = fft.ifftshift(masks, (1, 2))[:, None]
        self._grid = (masks.shape[1], masks.shape[2])
        self._combined = self._combine(self._zero_filled)

    def _aliased(self, images: Complex) -> Complex:
        """Apply Fᴴ M_a F S: turn (averages, sets, rows, cols) into the zero-filled images of each coil."""
        coils = reduce(np.add, (images[:, number, None] * maps for number, maps in enumerate(self._maps)))
        return aliased(coils, self._passband)

    def _combine(self, coils: Complex) -> Complex:
        """Apply Sᴴ: turn coil images (averages, coils, rows, cols) into (averages, sets, rows, cols)."""
        return np.stack([(maps * coils).sum(axis=1) for maps in self._conjugate], axis=1)

    def _normal(self, images: Complex) -> Complex:
        """Apply Sᴴ Fᴴ M_a F S to the image of each average, in (averages, sets, rows, cols)."""
        return self._combine(self._aliased(images))

    def _factors(self, coefficients: Real) -> Complex:
        """Give exp(iφ_a) as (averages, 1, rows, cols), ready to multiply an image with several sets."""
        return np.exp(1j * phase_maps(coefficients, self._grid))[:, None]

    def misfit(self, image: Complex, coefficients: Real) -> float:
        """Give the misfit's energy, for one common image or for (averages, sets, rows, cols)."""
        return energy(self._aliased(self._factors(coefficients) * image) - self._zero_filled)

    def separate_images(self) -> Complex:
        """Unfold each average by itself with SENSE, into (averages, sets, rows, cols)."""

        def matrix(images: Complex) -> Complex:
            return self._normal(images) + self._damping * images

        return conjugate_gradients(matrix, self._combined, np.copy, 2 * ITERATIONS, 1e-3)

    def common_image(self, coefficients: Real) -> Complex:
        """Find the one image (sets, rows, cols) that fits all averages best, with these phases."""
        factors = self._factors(coefficients)

        def matrix(image: Complex) -> Complex:
            return (factors.conj() * self._normal(factors * image)).sum(axis=0) + self._damping * image

        right_side = (factors.conj() * self._combined).sum(axis=0)
        return conjugate_gradients(matrix, right_side, np.copy, 2 * ITERATIONS, 1e-3)

    def refined(self, start: _Estimate, degree: int, anchor: int) -> _Estimate:
        """Take Gauss-Newton steps in the image and the phases together, until one gains less than 1%.

        The phases have this total `degree`, and that of the average `anchor` stays fixed.
        """
        best = _Estimate(start.image, start.coefficients, self.misfit(start.image, start.coefficients))
        for _ in range(NEWTON_STEPS):
            before, trial = best.misfit, self._newton_step(best.image, best.coefficients, degree, anchor)
            if trial.misfit < before:
                best = trial
            if trial.misfit > 0.99 * before:
                break
        return best

    def _newton_step(self, image: Complex, coefficients: Real, degree: int, anchor: int) -> _Estimate:
        """Take one Gauss-Newton step, in which exp(iφ)·x changes by exp(iφ)·(δx + i·δφ·x).

        Conjugate gradients solve for δx and δφ, which are packed into one vector. The phase of the average
        `anchor` stays fixed, since a phase that all averages share could as well belong to the image.
        """
        factors, terms, count = self._factors(coefficients), _terms(degree), len(coefficients)
        # In these coordinates the phases are orthonormal over the object, and weigh as much as the image.
        gram = _gram(root_sum_of_squares(image) ** 2, terms)
        whitened = np.linalg.inv(np.linalg.cholesky(gram / count)).astype(np.float32)
        is_free = (np.arange(count) != anchor)[:, None]

        def split(packed: Complex) -> tuple[Complex, Real]:
            """Unpack a vector into δx (sets, rows, cols) and δφ (averages, TERMS, TERMS)."""
            change = np.zeros_like(coefficients)
            change[:, terms] = packed[image.size :].real.reshape(count, -1) @ whitened
            return packed[: image.size].reshape(image.shape), change

        def adjoint(images: Complex, damped: Complex) -> Complex:
            """Apply the step's adjoint to an image for each average, add damping·`damped` to δx, and pack."""
            images = factors.conj() * images
            phase_part = _moments((image.conj() * images).imag.sum(axis=1))[:, terms] @ whitened.T * is_free
            return np.concatenate([(images.sum(axis=0) + self._damping * damped).ravel(), phase_part.ravel()])

        def matrix(packed: Complex) -> Complex:
            """Apply the matrix of the step's normal equations to a packed vector."""
            image_part, phase_part = split(packed)
            change = image_part + 1j * phase_maps(phase_part, self._grid)[:, None] * image
            return adjoint(self._normal(factors * change), image_part)

        descent = adjoint(self._combined - self._normal(factors * image), -image)
        image_part, phase_part = split(conjugate_gradients(matrix, descent, np.copy, ITERATIONS, 0.02))
        image, coefficients = image + image_part, coefficients + phase_part
        return _Estimate(image, coefficients, self.misfit(image, coefficients))


def _first_guess(product: Complex) -> _Guess:
    """Fit a polynomial to the phase of `product` (rows, cols): one image times the conjugate of another.

    The phase may wrap many times. Its linear part is the peak of the product's spectrum, and the rest
    is fitted to the phase differences between neighbouring pixels, which do not wrap. A higher degree is
    accepted if it clearly raises the coherence, Σ Re(product·exp(−iφ)).
    """
    grid = (product.shape[0], product.shape[1])
    best = np.zeros((TERMS, TERMS), np.float32)
    if not product.any():
        return _Guess(best, DEGREES[0])
    spectrum = np.abs(fft.fft2(product, (4 * grid[0], 4 * grid[1])))
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    best[1, 0], best[0, 1] = (np.pi * fft.fftfreq(4 * n, 1 / n)[at] for n, at in zip(grid, peak, strict=True))
    best, best_degree = _polished(product, best, 1), 1

    def dephased(coefficients: Real) -> Complex:
        """Take a fitted phase off the product."""
        return product * np.exp(-1j * phase_maps(coefficients, grid))

    for degree in DEGREES[1 : DEGREES.index(GUESSED_DEGREE) + 1]:
        trial = best
        for _ in range(2):
            trial = trial + _from_gradients(_smoothed(dephased(trial)), degree)
        trial = _polished(product, trial, degree)
        remainder = dephased(trial)
        coherence = float(remainder.real.sum())
        chance = int(_terms(degree).sum()) * energy(remainder.imag) / coherence
        # A gain below 1% is left to the Gauss-Newton steps, which find it by themselves.
        if coherence - dephased(best).real.sum() > SIGNIFICANT * chance + 0.01 * coherence:
            best, best_degree = trial, degree
    return _Guess(best, best_degree)


def _polished(product: Complex, coefficients: Real, degree: int) -> Real:
    """Improve the `coefficients` of a polynomial that nearly fits the phase of `product` (rows, cols).

    The constant is fitted first. What is left of the smoothed phase then hardly wraps, and is fitted three
    times by least squares, weighted by the magnitude, with the terms up to `degree`.
    """
    grid, terms, coefficients = (product.shape[0], product.shape[1]), _terms(degree), coefficients.copy()
    for step in range(4):
        remainder = _smoothed(product * np.exp(-1j * phase_maps(coefficients, grid)))
        if step == 0:
            coefficients[0, 0] += np.angle(remainder.sum())
        else:
            weights = np.abs(remainder)
            moments = _moments(weights * np.angle(remainder))[terms]
            coefficients[terms] += np.linalg.solve(_gram(weights, terms), moments)
    return coefficients


def _from_gradients(image: Complex, degree: int) -> Real:
    """Fit a polynomial to the phase differences between neighbouring pixels of `image` (rows, cols).

    The fit is weighted by their magnitudes. Returns coefficients (TERMS, TERMS) up to `degree`, with a
    constant of zero, since differences do not show it.
    """
    terms, (rows, cols) = _terms(degree), map(_legendre, image.shape)
    terms[0, 0] = False
    gram, moments = np.zeros((terms.sum(), terms.sum())), np.zeros(terms.sum())
    for products, bases in (
        (image[1:] * image[:-1].conj(), (np.diff(rows, axis=0), cols)),
        (image[:, 1:] * image[:, :-1].conj(), (rows, np.diff(cols, axis=0))),
    ):
        gram += _gram(np.abs(products), terms, bases)
        moments += (bases[0].T @ (np.abs(products) * np.angle(products)) @ bases[1])[terms]
    coefficients = np.zeros((TERMS, TERMS), np.float32)
    coefficients[terms] = np.linalg.solve(gram, moments)
    return coefficients


def _smoothed(image: Complex) -> Complex:
    """Low-pass an image (rows, cols) with a Gaussian of `SMOOTHING` cells, to steady its phase."""
    cycles = radii(image.shape) * max(image.shape)
    window = fft.ifftshift(np.exp(-((cycles / SMOOTHING) ** 2) / 2)).astype(np.float32)
    return fft.ifft2(fft.fft2(image) * window)


def _terms(degree: int) -> Mask:
    """Mark the coefficients (TERMS, TERMS) whose total degree is at most `degree`."""
    return np.add(*np.ogrid[:TERMS, :TERMS]) <= degree


def _legendre(size: int) -> Real:
    """Give the Legendre polynomials (size, TERMS) along an axis that runs from −1 to 1."""
    return legvander(2 * positions(size), TERMS - 1).astype(np.float32)


def _moments(images: Real) -> Real:
    """Give the inner products (..., TERMS, TERMS) of images with each polynomial: `phase_maps`'s adjoint."""
    return _legendre(images.shape[-2]).T @ images @ _legendre(images.shape[-1])


def _gram(weights: Real, terms: Mask, bases: tuple[Real, Real] | None = None) -> Image:
    """Give the matrix of inner products of the polynomials in `terms`, under the `weights` (rows, cols).

    `bases` may replace the Legendre polynomials of the two axes, as by their differences. A small ridge keeps
    the matrix invertible where some polynomials differ only outside the object.
    """
    rows, cols = (
        (basis[:, :, None].astype(float) * basis[:, None]).reshape(len(basis), TERMS**2)
        for basis in bases or map(_legendre, weights.shape)
    )
    products = (rows.T @ weights @ cols).reshape((TERMS,) * 4).transpose(0, 2, 1, 3)[terms][:, terms]
    return products + (1e-5 * products.diagonal().max() + 1e-30) * np.eye(len(products))
