"""The noise level, and the whitening of coils."""

from math import log, prod, sqrt

import numpy as np

from mrrecon.arrays import Complex, Image, Mask
from mrrecon.calibration.mixing import CoilMix
from mrrecon.fourier import positions, radii, to_image
from mrrecon.operators.acquisition import radii_of
from mrrecon.operators.noncartesian import NonCartesian
from mrrecon.scan import Slice

# With fewer samples for each coil than this, the estimated correlations are mostly chance.
SAMPLES_PER_COIL = 4
# A mode with less than this share of the median variance is a dead or a repeated channel.
DEAD = 1e-4
# Of the acquired samples, counted from the outside.
RIM_SHARE, BAND_SHARE = 0.02, 0.3
# The rim has at least this many, if the band has. Their median gives σ to about 4%.
RIM_SAMPLES = 300
# The ends of a shot's spectrum, in cycles per sample. Below this share of the rim's level, they are silent.
SPECTRUM_END, SILENT = 0.45, 1 / 30


def whitening(noise: Complex) -> tuple[CoilMix, float]:
    """From (coils, samples): a mix that leaves independent noise of one level, and that level.

    The level is the mean over the live channels, so whitening keeps the data's order of magnitude.
    """
    samples = noise.astype(np.complex128)
    covariance = samples @ samples.conj().T / samples.shape[1]
    if samples.shape[1] < SAMPLES_PER_COIL * len(samples):
        covariance = np.diag(covariance.diagonal())
    variances, modes = np.linalg.eigh(covariance)
    typical = np.median(variances[variances > 1e-10 * variances[-1]])
    live = variances > DEAD * typical
    variances, modes = variances[live], modes[:, live]
    gains = np.sqrt(variances.mean() / variances)
    mix = CoilMix((modes * gains).conj().T.astype(np.complex64), (modes / gains).astype(np.complex64))
    return mix, float(np.sqrt(variances.mean()))


def noise_level_of(data: Slice) -> float:
    """Estimate σ of one complex sample from the outer k-space of a slice."""
    if data.trajectory is None:
        return outer_noise_level(data.kspace, data.mask)
    return readout_noise_level(data)


def outer_noise_level(kspace: Complex, mask: Mask) -> float:
    """σ of one complex sample, from the outer samples of (coils, rows, cols).

    Those hold signal too, which can only raise an estimate, so the lower of two is taken: one from
    the outermost samples, and one from the image of a wider band, where signal keeps to the edges.
    """
    radius = radii(mask.shape)
    band_start, _ = _band_and_rim(radius[mask])
    # A sharp cut would make each edge ring across the image.
    window = mask * np.sin(np.interp(radius, (band_start, radius[mask].max()), (0, np.pi / 2)))
    edges = to_image(kspace * (window / np.sqrt(np.mean(window**2))).astype(np.float32))
    return min(_rim_level(kspace, mask, radius), _median_level(edges))


def readout_noise_level(data: Slice) -> float:
    """The same along a trajectory, with each shot's own spectrum in place of the image."""
    level, spectra = _rim_level(data.kspace, data.mask, radii_of(data)), _outer_spectra(data)
    return min(level, _median_level(spectra)) if spectra.size else level


def is_resampled(data: Slice) -> bool:
    """Whether it has shots that were computed from images, so that neighbouring samples share their noise.

    A receiver's noise fills the spectrum of a shot. That of an image ends at the field of view.
    """
    if data.trajectory is None:
        return False
    spectra = _outer_spectra(data)
    ends = spectra[..., np.abs(positions(spectra.shape[-1])) >= SPECTRUM_END]
    return ends.size > 0 and _median_level(ends) < SILENT * _rim_level(data.kspace, data.mask, radii_of(data))


def resampled_noise_level(data: Slice) -> float:
    """As on a grid: the lower of the rim's level and that of the image of the outer samples."""
    assert data.trajectory is not None
    operator, window = NonCartesian(data.trajectory, data.mask), _outer_window(data)
    covered = float(np.sum(window**2 * operator.shares)) / prod(data.grid)
    edges = operator.coil_images(data.kspace * (window / sqrt(covered or 1)).astype(np.float32))
    return min(_rim_level(data.kspace, data.mask, radii_of(data)), _median_level(edges))


def _rim_level(kspace: Complex, mask: Mask, radius: Image) -> float:
    _, rim_start = _band_and_rim(radius[mask])
    return _median_level(kspace[:, mask & (radius >= rim_start)])


def _outer_window(data: Slice) -> Image:
    radius, mask = radii_of(data), data.mask
    band_start, _ = _band_and_rim(radius[mask])
    return mask * np.sin(np.interp(radius, (band_start, radius[mask].max()), (0, np.pi)))


def _outer_spectra(data: Slice) -> Complex:
    """Of the shots that reach the outer band. White noise keeps its level."""
    window = _outer_window(data)
    power = np.mean(window**2, axis=1, keepdims=True)
    reaching = power[:, 0] > 1e-6
    windowed = data.kspace[:, reaching] * (window[reaching] / np.sqrt(power[reaching])).astype(np.float32)
    return to_image(windowed, axes=(-1,))


def _band_and_rim(radius: Image) -> Image:
    """The radii at which they start."""
    rim = np.clip(RIM_SAMPLES / len(radius), RIM_SHARE, BAND_SHARE)
    return np.quantile(radius, (1 - BAND_SHARE, 1 - rim))


def _median_level(samples: Complex) -> float:
    """|noise|² is exponential, so its median is σ² ln 2. A median ignores a few strong samples."""
    medians = np.median(np.abs(samples).reshape(len(samples), -1).astype(float) ** 2, axis=1)
    return float(np.sqrt(medians.mean() / log(2)))
