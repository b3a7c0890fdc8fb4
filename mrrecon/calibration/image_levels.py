"""Measure the intensity, the noise and the uncertainty of a real image, such as the input of `restore`."""

from math import sqrt

import numpy as np

from mrrecon.arrays import Real
from mrrecon.calibration.uncertainty import Uncertainty

# The median of |x| for a normal distribution of σ = 1.
NORMAL_MEDIAN = 0.6745
# The least error, as a share of the intensity, and a factor on λ. `image_uncertainty` applies and explains
# both. No benchmark sets them. tests/restore/test_restore.py checks the images that they lead to.
LEAST_ERROR = 0.002
REAL_NOISE = 1.6


def intensity_of(image: Real) -> float:
    """Give the brightness of the anatomy in a magnitude image of any shape: its 99th percentile.

    That misses an object that fills less than 1% of the image, so it is at least 1% of the peak.
    """
    return max(float(np.percentile(image, 99)), 0.01 * float(image.max()))


def image_noise_level(image: Real) -> float:
    """Estimate σ of the white noise in a real image with any number of axes, in the image's units.

    The filter (1, −2, 1)/√6 is applied along each axis in turn. It cancels smooth anatomy, and keeps the
    level of white noise. σ is the median magnitude of the result over `NORMAL_MEDIAN`, which ignores the
    edges. Only the object counts: the background is often masked, and a magnitude's noise is narrower there.
    Returns 0 if no axis has three pixels.
    """
    peak = np.abs(image).max()
    detail = smooth = image / np.float32(peak or 1)
    axes = [axis for axis, size in enumerate(image.shape) if size >= 3]
    for axis in axes:
        detail = np.diff(detail, 2, axis) / np.float32(sqrt(6))
        along = np.moveaxis(smooth, axis, 0)
        smooth = np.moveaxis(along[:-2] + along[1:-1] + along[2:], 0, axis)
    inside = np.abs(smooth) >= 0.1 * intensity_of(np.abs(smooth))
    return float(np.median(np.abs(detail[inside])) * peak) / NORMAL_MEDIAN if axes else 0.0


def image_uncertainty(noise: float, intensity: float, spectrum: Real) -> Uncertainty:
    """Give the measurements that the automatic weights are made from, where the data are images or sinograms.

    `noise` is σ of one value of the data, and `intensity` is I, that of the image. Both have been divided by
    the scale. `spectrum` holds the eigenvalues s of a matrix close to AᴴA, where A takes the image to the
    data.

        σ′        = max(σ, LEAST_ERROR · I · √max(s))
        error     = σ′ / √max(s)
        noise_std = REAL_NOISE · σ′ · √mean(s)
        lost      = 1 − mean(s) / max(s)

    √max(s) is the gain from the image to the data, and σ′·√mean(s) the standard deviation of Aᴴ·noise.
    LEAST_ERROR is the share of its intensity by which even a noise-free image departs from the model.
    REAL_NOISE raises λ: all the noise of a real image lies along the signal, and only half of a complex
    one's.
    """
    peak, mean = float(spectrum.max()), float(spectrum.mean())
    sigma = max(noise, LEAST_ERROR * intensity * sqrt(peak))
    return Uncertainty(sigma / sqrt(peak), REAL_NOISE * sigma * sqrt(mean), intensity, lost=1 - mean / peak)
