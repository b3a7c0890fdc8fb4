"""Measure the errors of EPI readouts from phase-correction lines, which have no phase encoding.

An error is a triple (θ, s, γ). It multiplies a readout's profile by exp(iθ + 2π (i s + γ) x), where x is the
position along the readout in fields of view. θ is a phase in radians, from eddy currents. s is a shift of the
echo in cells of k-space, from a delay. γ is a slope of the gain: the receiver's filter is not quite even, and
the two directions see each place at opposite frequencies.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Mask
from mrrecon.fourier import positions
from mrrecon.readers.readouts.epi.regridding import Doubles

# The search for a shift has this many steps to a cell of k-space, before a least-squares fit refines it.
STEPS_PER_CELL = 16
# A line through the phases must explain this share of the products' magnitude. Noise alone reaches about 0.4
# in a profile of 64 pixels.
LEAST_COHERENCE = 0.6
# A coil's own error counts once it explains this many times the variance of a pixel. Noise explains 2.
LEAST_EXPLAINED = 10


def direction_error(profiles: Complex, flipped: Mask) -> Doubles | None:
    """Measure the error of forward readouts against reversed ones. None if the lines do not show it.

    `profiles` (lines, coils, pixels) are in the order of acquisition. Off-resonance adds a phase from each
    line to the next. It cancels between the pairs that begin with a forward line and those that end with one.
    Heid, "Method for the phase correction of nuclear magnetic resonance signals".
    """
    products = _products(profiles[:-1], profiles[1:])
    turns = np.diff(flipped.astype(int))
    kinds = [pairs.mean(axis=0) for pairs in (products[turns > 0], products[turns < 0].conj()) if len(pairs)]
    # Equal weights, since the signal decays from pair to pair.
    error = fit_error(np.sum([kind / (np.abs(kind).sum() or 1) for kind in kinds], axis=0)) if kinds else None
    if error is not None:
        powers = _products(profiles, profiles).real
        forward, backward = (powers[chosen].mean(axis=0) + 1e-30 for chosen in (~flipped, flipped))
        error[2] = _fit_line(np.log(forward / backward) / 2, np.minimum(forward, backward))[1]
    return error


def coil_errors(profiles: Complex, flipped: Mask) -> Doubles:
    """Measure how each coil's error between the directions differs from the common one, as (coils, 3).

    Each coil has a frequency response of its own. With F and R the mean profiles of the two directions, and
    M their mean, F − R ≈ M · (iθ + 2π (i s + γ) x) is fitted to what the coils do not share. An error
    shrinks to zero where noise could explain it. `profiles` must be free of the common error.
    """
    # An odd number of alternating lines gives both directions the same mean time, and so the same decay.
    count = len(flipped) - 1 + len(flipped) % 2
    profiles, flipped, errors = (
        profiles[:count].astype(complex),
        flipped[:count],
        np.zeros((profiles.shape[1], 3)),
    )
    if count < 3 or not np.diff(flipped).all():
        return errors
    forward, backward = profiles[~flipped].mean(axis=0), profiles[flipped].mean(axis=0)
    means, differences = (forward + backward) / 2, forward - backward
    shared = (means.conj() * differences).sum(axis=0) / ((np.abs(means) ** 2).sum(axis=0) + 1e-30)
    for error, mean, own in zip(errors, means, differences - shared * means, strict=True):
        design = np.column_stack([mean, 2 * np.pi * positions(len(mean)) * mean])
        constant, slope = fitted = np.linalg.lstsq(design, own)[0]
        explained, left = np.sum(np.abs(design @ fitted) ** 2), np.mean(np.abs(own - design @ fitted) ** 2)
        if explained > LEAST_EXPLAINED * left:
            error[:] = np.array([constant.imag, slope.imag, slope.real]) * (
                1 - LEAST_EXPLAINED * left / explained
            )
    return errors


def error_factors(errors: Doubles, x: Doubles) -> Complex:
    """Give the factors (n, pixels) that remove the errors (n, 3) from profiles with the positions x."""
    phase, shift, slope = errors.T[..., None]
    return np.exp(-1j * phase - 2 * np.pi * (1j * shift + slope) * x).astype(np.complex64)


def shot_error(profiles: Complex, first: Complex) -> Doubles | None:
    """Measure the error of a shot against the first, from the same phase-correction lines of both."""
    return fit_error(_products(profiles, first).sum(axis=0)) if profiles.shape == first.shape else None


def _products(profiles: Complex, others: Complex) -> NDArray[np.complex128]:
    """Sum a · conj(b) over the coils, for profiles (lines, coils, pixels)."""
    return (profiles.astype(complex) * others.conj()).sum(axis=1)


def fit_error(products: NDArray[np.complex128]) -> Doubles | None:
    """Fit θ + 2π s x to the phase of a profile, and give (θ, s, 0). None if no line fits.

    The peak of its spectrum gives a first s without any unwrapping of the phase.
    """
    pixels, weights = len(products), np.abs(products)
    spectrum = np.abs(fft.fft(products, STEPS_PER_CELL * pixels))
    if not spectrum.max() > LEAST_COHERENCE * weights.sum():
        return None
    shift = fft.fftfreq(len(spectrum), 1 / pixels)[spectrum.argmax()]
    level = products * np.exp(-2j * np.pi * shift * positions(pixels))
    phase = np.angle(level.sum())
    return np.r_[np.add((phase, shift), _fit_line(np.angle(level * np.exp(-1j * phase)), weights)), 0]


def _fit_line(values: Doubles, weights: Doubles) -> Doubles:
    """Fit a + 2π b x to the values along a profile by weighted least squares, and give (a, b)."""
    design = np.column_stack([np.ones(len(values)), 2 * np.pi * positions(len(values))])
    roots = np.sqrt(weights / weights.max())
    return np.linalg.lstsq(design * roots[:, None], values * roots)[0]
