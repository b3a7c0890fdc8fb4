"""How far a magnitude image is from its reference. PSNR, SSIM and NMSE are as fastMRI defines them.

Images are (rows, cols, slices), and the range of values is the reference's maximum over all slices.
"""

from math import inf, log10

import numpy as np
from scipy import ndimage

from mrrecon.arrays import Image

WINDOW = 7


def nmse(image: Image, reference: Image) -> float:
    return float(np.sum((image.astype(float) - reference) ** 2) / np.sum(reference.astype(float) ** 2))


def ser(image: Image, reference: Image) -> float:
    """The signal-to-error ratio in dB."""
    return _decibels(nmse(image, reference))


def psnr(image: Image, reference: Image) -> float:
    return _decibels(float(np.mean((image.astype(float) - reference) ** 2)) / float(reference.max()) ** 2)


def ssim(image: Image, reference: Image) -> float:
    """The mean over the slices, and over each 7×7 window that lies within one."""
    peak, found, wanted = float(reference.max()), np.atleast_3d(image), np.atleast_3d(reference)
    each = [
        _ssim(found[..., n].astype(float) / peak, wanted[..., n].astype(float) / peak)
        for n in range(found.shape[2])
    ]
    return float(np.mean(each))


def fitted(image: Image, reference: Image) -> Image:
    """At the scale that brings it closest."""
    wide = image.astype(float)
    return wide * (np.sum(wide * reference) / (np.sum(wide**2) or 1))


def _ssim(a: Image, b: Image) -> float:
    inner = slice(WINDOW // 2, -(WINDOW // 2))
    mean_a, mean_b, aa, bb, ab = (
        ndimage.uniform_filter(one, WINDOW)[inner, inner] for one in (a, b, a * a, b * b, a * b)
    )
    unbiased = WINDOW**2 / (WINDOW**2 - 1)
    spread, shared = unbiased * (aa - mean_a**2 + bb - mean_b**2), unbiased * (ab - mean_a * mean_b)
    brightness = (2 * mean_a * mean_b + 0.01**2) / (mean_a**2 + mean_b**2 + 0.01**2)
    return float(np.mean(brightness * (2 * shared + 0.03**2) / (spread + 0.03**2)))


def _decibels(error: float) -> float:
    return -10 * log10(error) if error else inf
