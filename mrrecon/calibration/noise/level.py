"""Estimate the noise level σ of a slice from its own outer k-space, as is needed without a noise scan.

σ is that of one complex sample, σ² = E|noise|², in the units of the k-space and averaged over the coils.
Outer k-space holds some signal too, which can only raise an estimate. So the lower of two is taken:

- from the *rim*, the outermost few samples, where the signal is weakest;
- from the Fourier transform of the wider outer *band*. There the signal gathers at the object's edges, which
  a median ignores.
"""

from math import log, prod, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Image, Mask
from mrrecon.fourier import positions, radii, to_image
from mrrecon.operators.acquisition import radii_of
from mrrecon.operators.noncartesian import NonCartesian
from mrrecon.scan import Slice

# The shares of the acquired samples, counted from the outside, that make up the rim and the band.
# tests/calibration/noise/test_level.py checks the estimates against known noise.
RIM_SHARE, BAND_SHARE = 0.02, 0.3
# The rim has at least this many samples, if the band has. Their median gives σ to about 4%.
RIM_SAMPLES = 300
# The ends of a shot's spectrum begin at this frequency, in cycles per sample. They count as silent below
# this share of the rim's level.
SPECTRUM_END, SILENT = 0.45, 1 / 30
# The image of the band is computed on at least this many rows, which give σ to better than 1%.
FEWEST_ROWS = 64
# This outermost share of the samples counts as white if its weakest principal component has `WHITE` times the
# power that noise would give it. Fewer coils than `FEWEST_COILS` may hardly overlap, and share no signal.
WHITE_SHARE, WHITE, FEWEST_COILS = 0.1, 0.9, 4


def noise_level_of(data: Slice) -> float:
    """Estimate σ of one complex sample from the outer k-space of a slice."""
    if data.trajectory is None:
        return outer_noise_level(data.kspace, data.mask)
    return readout_noise_level(data)


def outer_noise_level(kspace: Complex, mask: Mask) -> float:
    """Estimate σ from Cartesian k-space (coils, rows, cols) and its mask (rows, cols).

    It is the lower of the level of the outermost samples and that of the image of the outer band.
    """
    radius = radii(mask.shape)
    band_start, _ = _band_and_rim(radius[mask])
    # A sharp cut would make each edge ring across the image.
    window = mask * np.sin(np.interp(radius, (band_start, radius[mask].max()), (0, np.pi / 2)))
    window = (window / np.sqrt(np.mean(window**2))).astype(np.complex64)
    edges = np.stack([_some_rows_of_image(coil * window) for coil in kspace])
    return min(_rim_level(kspace, mask, radius), _median_level(edges))


def _some_rows_of_image(kspace: Complex) -> Complex:
    """Compute every n-th row of the image of k-space (rows, cols), in any order and with any phase.

    Adding up n equal blocks of k-space leaves just those rows, and so a smaller transform.
    """
    rows, cols = kspace.shape
    step = max(n for n in range(1, max(rows // FEWEST_ROWS, 1) + 1) if rows % n == 0)
    folded = kspace.reshape(step, -1, cols).sum(axis=0) * np.float32(step**-0.5)
    return fft.ifft2(folded, norm="ortho", overwrite_x=True)


def is_white_at_rim(data: Slice) -> bool:
    """Tell whether the outermost Cartesian samples are independent and equally strong in all coils.

    They are then noise alone, since neighbouring coils share their signal. Of n samples of noise in c coils,
    the weakest principal component has about (1 − √(c/n))² times the mean power, by Marchenko and Pastur.
    """
    radius = radii(data.grid)
    samples = data.kspace[:, data.mask & (radius >= np.quantile(radius[data.mask], 1 - WHITE_SHARE))]
    coils, count = samples.shape
    if coils < FEWEST_COILS or count < 16 * coils:
        return False
    doubles = samples.astype(np.complex128)
    powers = np.linalg.eigvalsh(doubles @ doubles.conj().T)
    return bool(powers[0] > WHITE * (1 - sqrt(coils / count)) ** 2 * powers.mean())


def readout_noise_level(data: Slice) -> float:
    """Estimate σ from a slice with a trajectory, whose samples each have their own noise.

    It is the lower of the level of the outermost samples and that of the spectra of the shots' outer parts.
    """
    level, spectra = _rim_level(data.kspace, data.mask, radii_of(data)), _outer_spectra(data)
    return min(level, _median_level(spectra)) if spectra.size else level


def is_resampled(data: Slice) -> bool:
    """Tell whether a slice's shots were computed from images, so that neighbouring samples share their noise.

    A receiver's noise fills the whole spectrum of a shot. An image's noise ends at its field of view, and
    leaves the ends of that spectrum silent.
    """
    if data.trajectory is None:
        return False
    spectra = _outer_spectra(data)
    ends = spectra[..., np.abs(positions(spectra.shape[-1])) >= SPECTRUM_END]
    return ends.size > 0 and _median_level(ends) < SILENT * _rim_level(data.kspace, data.mask, radii_of(data))


def resampled_noise_level(data: Slice) -> float:
    """Estimate σ from a slice whose shots were computed from noisy images.

    It is the lower of the level of the outermost samples and that of the gridded image of the outer band.
    """
    assert data.trajectory is not None
    operator, window = NonCartesian(data.trajectory, data.mask), _outer_window(data)
    covered = float(np.sum(window**2 * operator.shares)) / prod(data.grid)
    edges = operator.coil_images(data.kspace * (window / sqrt(covered or 1)).astype(np.float32))
    return min(_rim_level(data.kspace, data.mask, radii_of(data)), _median_level(edges))


def _rim_level(kspace: Complex, mask: Mask, radius: Image) -> float:
    """Estimate σ from the outermost samples of (coils, ...). `radius` holds each sample's |k|."""
    _, rim_start = _band_and_rim(radius[mask])
    return _median_level(kspace[:, mask & (radius >= rim_start)])


def _outer_window(data: Slice) -> Image:
    """Make a window (shots, samples) that rises and falls as half a sine across the outer band's radii."""
    radius, mask = radii_of(data), data.mask
    band_start, _ = _band_and_rim(radius[mask])
    return mask * np.sin(np.interp(radius, (band_start, radius[mask].max()), (0, np.pi)))


def _outer_spectra(data: Slice) -> Complex:
    """Transform the outer band along each shot that reaches it, into (coils, those shots, frequencies).

    The window has unit power on each shot, so white noise keeps its level.
    """
    window = _outer_window(data)
    power = np.mean(window**2, axis=1, keepdims=True)
    reaching = power[:, 0] > 1e-6
    windowed = data.kspace[:, reaching] * (window[reaching] / np.sqrt(power[reaching])).astype(np.float32)
    return to_image(windowed, axes=(-1,))


def _band_and_rim(radius: Image) -> Image:
    """Give the two radii at which the outer band and the rim begin, from those of the acquired samples."""
    rim = np.clip(RIM_SAMPLES / len(radius), RIM_SHARE, BAND_SHARE)
    return np.quantile(radius, (1 - BAND_SHARE, 1 - rim))


def median_variance(samples: Complex | NDArray[np.complex128]) -> float:
    """Estimate σ² of the complex Gaussian noise in (coils, ...), as a mean over the coils.

    |noise|² is exponential, so its median is σ² ln 2. Unlike a mean, a median ignores a few strong samples.
    """
    magnitudes = np.abs(samples, order="C").reshape(len(samples), -1)
    count = magnitudes.shape[1]
    # `np.median` selects several places at once, for which NumPy has no vector instructions.
    magnitudes.partition(count // 2, axis=1)
    middle = np.array([magnitudes[:, : (count + 1) // 2].max(axis=1), magnitudes[:, count // 2]], float)
    return float(np.mean(middle**2) / log(2))


def _median_level(samples: Complex) -> float:
    """Estimate σ of the noise in (coils, ...), from the median power of each coil."""
    return sqrt(median_variance(samples))
