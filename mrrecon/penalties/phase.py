"""The smooth phase of an image, without which most of an MR image is nearly real."""

from collections.abc import Callable
from functools import lru_cache
from math import prod, sqrt

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex
from mrrecon.bases import FOURIER
from mrrecon.fourier import radii

# The smooth phase is that of the image under a Gaussian window in k-space with this standard deviation, in
# cycles over the field of view. It is small, so that noise and fine anatomy do not enter the phase.
PHASE_BANDWIDTH = 6


def smooth_phase(image: Complex) -> Complex:
    """Give the phase of a blurred copy of an image (rows, cols), as complex numbers of size 1."""
    smooth = _blur(image.shape)(image)
    size = np.abs(smooth)
    smooth *= 1 / np.maximum(size, np.float32(1e-20))
    smooth[size <= 1e-20] = 1
    return smooth


@lru_cache(maxsize=2)
def _blur(shape: tuple[int, ...]) -> Callable[[Complex], Complex]:
    """Make the function that applies the Gaussian window to an image of this shape."""
    scaled_radii = fft.ifftshift(radii(shape)) * sqrt(prod(shape)) / PHASE_BANDWIDTH
    window = np.exp(-(scaled_radii**2) / 2)
    # Arithmetic is very slow on numbers that are too small for their usual format.
    return FOURIER.multiplier(np.where(window > 1e-9, window, 0).astype(np.float32))
