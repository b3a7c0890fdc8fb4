"""The intensity, the noise and the uncertainty of a real image."""

from math import sqrt

import numpy as np

from mrrecon.arrays import Real
from mrrecon.calibration.uncertainty import Uncertainty

# The median of |x| for a normal distribution of σ = 1.
NORMAL_MEDIAN = 0.6745
# Even a noise-free image is not what the model says, by about this share of its intensity.
LEAST_ERROR = 0.002
# The noise of a real image lies all along the signal, so it takes more λ than that of a complex one.
REAL_NOISE = 1.6


def intensity_of(image: Real) -> float:
    """The 99th percentile, with a floor for an object that fills less than a hundredth of the image."""
    return max(float(np.percentile(image, 99)), 0.01 * float(image.max()))


def image_noise_level(image: Real) -> float:
    """σ of white noise, from the second differences along all axes at once, which cancel smooth anatomy.

    Only the object counts: the background is often masked, and a magnitude's noise is narrower there.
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
    """`noise` is σ of the data, `intensity` that of the image, and `spectrum` stands for AᴴA."""
    peak, mean = float(spectrum.max()), float(spectrum.mean())
    sigma = max(noise, LEAST_ERROR * intensity * sqrt(peak))
    return Uncertainty(sigma / sqrt(peak), REAL_NOISE * sigma * sqrt(mean), intensity, lost=1 - mean / peak)
