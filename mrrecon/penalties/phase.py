"""The smooth phase of an image, without which most of an MR image is nearly real."""

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex
from mrrecon.fourier import radii

# The smooth phase is that of the image under a Gaussian window in k-space with this standard deviation, in
# cycles over the field of view. It is small, so that noise and fine anatomy do not enter the phase.
PHASE_BANDWIDTH = 6


def smooth_phase(image: Complex) -> Complex:
    """Give the phase of a blurred copy of an image (rows, cols), as complex numbers of size 1."""
    scaled_radii = fft.ifftshift(radii(image.shape)) * np.sqrt(image.size) / PHASE_BANDWIDTH
    smooth = fft.ifft2(fft.fft2(image) * np.exp(-(scaled_radii**2) / 2).astype(np.float32))
    return np.divide(smooth, np.abs(smooth), out=np.ones_like(smooth), where=np.abs(smooth) > 1e-20)
