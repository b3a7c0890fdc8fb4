"""How far a magnitude image is from its reference. PSNR, SSIM and NMSE are as fastMRI defines them.

Images are (rows, cols, slices), and the range of values is the reference's maximum over all slices.
"""

from math import inf, log10

import numpy as np
from scipy import ndimage

from mrrecon.arrays import Image

# The width of SSIM's square window, in pixels. It is scikit-image's default, which fastMRI uses.
WINDOW = 7


def nmse(image: Image, reference: Image) -> float:
    """Compute the normalised mean squared error, ‖image − reference‖² / ‖reference‖²."""
    return float(np.sum((image.astype(float) - reference) ** 2) / np.sum(reference.astype(float) ** 2))


def ser(image: Image, reference: Image) -> float:
    """Compute the signal-to-error ratio in dB, −10·log₁₀ NMSE."""
    return _decibels(nmse(image, reference))


def psnr(image: Image, reference: Image) -> float:
    """Compute the peak signal-to-noise ratio in dB, 10·log₁₀(max(reference)² / mean squared error)."""
    return _decibels(float(np.mean((image.astype(float) - reference) ** 2)) / float(reference.max()) ** 2)


def ssim(image: Image, reference: Image) -> float:
    """Compute the structural similarity, which is 1 for equal images, as its mean over the slices."""
    peak, images, references = float(reference.max()), np.atleast_3d(image), np.atleast_3d(reference)
    by_slice = [
        _ssim_of_slice(images[..., n].astype(float) / peak, references[..., n].astype(float) / peak)
        for n in range(images.shape[2])
    ]
    return float(np.mean(by_slice))


def fitted(image: Image, reference: Image) -> Image:
    """Scale an image by the factor that brings it closest to the reference, ⟨image, reference⟩ / ‖image‖²."""
    wide = image.astype(float)
    return wide * (np.sum(wide * reference) / (np.sum(wide**2) or 1))


def _ssim_of_slice(a: Image, b: Image) -> float:
    """Compute the mean SSIM of two slices (rows, cols), whose range of values is 1.

    In each window that lies wholly within the slice, with means μ, sample variances σ² and covariance σ_ab,

        SSIM = (2·μ_a·μ_b + 0.01²) / (μ_a² + μ_b² + 0.01²) · (2·σ_ab + 0.03²) / (σ_a² + σ_b² + 0.03²).
    """
    inner = slice(WINDOW // 2, -(WINDOW // 2))
    mean_a, mean_b, aa, bb, ab = (
        ndimage.uniform_filter(values, WINDOW)[inner, inner] for values in (a, b, a * a, b * b, a * b)
    )
    unbiased = WINDOW**2 / (WINDOW**2 - 1)
    variances, covariance = unbiased * (aa - mean_a**2 + bb - mean_b**2), unbiased * (ab - mean_a * mean_b)
    luminance = (2 * mean_a * mean_b + 0.01**2) / (mean_a**2 + mean_b**2 + 0.01**2)
    return float(np.mean(luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)))


def _decibels(error: float) -> float:
    """Turn a relative squared error into dB, where more is better. No error at all gives infinity."""
    return -10 * log10(error) if error else inf
