"""Blur: A x = h ∗ x, the convolution of a real image with a kernel h, with reflecting borders.

The data have the shape of the image. For the solvers, each operator has two diagonals in the basis of the
DCT: `nearest_spectrum` is that of a matrix close to AᵀA, and `upper_spectrum` of one that is at least AᵀA.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import fft

from mrrecon.arrays import Image, Real, along_axes
from mrrecon.bases import COSINE

# Where a Gaussian kernel is cut off, in standard deviations. It is the default of SciPy's `gaussian_filter`.
GAUSSIAN_TRUNCATION = 4


def gaussian(sigmas: Sequence[float]) -> Real:
    """Make a Gaussian kernel of sum 1, from its standard deviation in voxels along each axis."""
    kernel = np.ones(())
    for sigma in sigmas:
        radius = int(GAUSSIAN_TRUNCATION * sigma + 0.5)
        profile = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2) if radius else np.ones(1)
        kernel = np.multiply.outer(kernel, profile)
    return (kernel / kernel.sum()).astype(np.float32)


def blur(shape: Sequence[int], kernel: Real) -> "SymmetricBlur | AsymmetricBlur":
    """Build the operator that convolves images of `shape` with `kernel`, by the DCT if its symmetry allows.

    The kernel has the image's number of axes, and its origin at index n // 2 of each.
    """
    odd_sized = np.pad(kernel, [(0, 1 - size % 2) for size in kernel.shape])
    asymmetry = max(np.abs(odd_sized - np.flip(odd_sized, axis)).max() for axis in range(odd_sized.ndim))
    return (
        SymmetricBlur(shape, odd_sized)
        if asymmetry <= 1e-6 * np.abs(odd_sized).max()
        else AsymmetricBlur(shape, odd_sized)
    )


class SymmetricBlur:
    """A = Cᵀ diag(ĥ) C, for the DCT C and a kernel h of odd sizes that is even along each axis.

    ĥ is the kernel's transfer function, so both spectra of AᵀA are exactly ĥ². A kernel of a single 1 makes A
    the identity, for denoising.
    """

    basis = COSINE

    def __init__(self, shape: Sequence[int], kernel: Real) -> None:
        self._gain = _transfer(shape, kernel).real.astype(np.float32)
        self._is_point = kernel.size == 1
        self.upper_spectrum = self.nearest_spectrum = self._gain**2

    def forward(self, image: Real) -> Real:
        """Compute A x, the blurred image."""
        return self._filter(image, self._gain)

    def adjoint(self, data: Real) -> Real:
        """Compute Aᵀy, which is A y since the kernel is symmetric."""
        return self._filter(data, self._gain)

    def normal(self, image: Real) -> Real:
        """Compute AᵀA x."""
        return self._filter(image, self.upper_spectrum)

    def _filter(self, image: Real, spectrum: Real) -> Real:
        """Multiply an image's DCT by `spectrum`. A kernel of one voxel needs no transform."""
        return image * spectrum if self._is_point else COSINE.multiply(image, spectrum)


class AsymmetricBlur:
    """A for any kernel of odd sizes: extend the image by reflection, convolve by FFT, and crop.

    The DCT does not diagonalise this A. `nearest_spectrum` is the mean of |ĥ|² over the kernel's mirror
    images, where ĥ is the transfer function.
    """

    basis = COSINE

    def __init__(self, shape: Sequence[int], kernel: Real) -> None:
        self._shape, self._kernel = shape, kernel
        # For each axis, the index in the image that each index of the extended image copies. The image comes
        # first, and the margin before it wraps around to the end.
        self._reflected_indices = []
        for size, width in zip(shape, kernel.shape, strict=True):
            margin = width // 2
            after = fft.next_fast_len(size + 2 * margin, real=True) - size - margin
            self._reflected_indices.append(
                np.roll(np.pad(np.arange(size), (margin, after), "symmetric"), -margin)
            )
        self._image_window = tuple(slice(size) for size in shape)
        self._extended_shape = tuple(len(sources) for sources in self._reflected_indices)
        padded = np.zeros(self._extended_shape, np.float32)
        padded[tuple(slice(width) for width in kernel.shape)] = kernel
        self._transfer = fft.rfftn(
            np.roll(padded, [-(width // 2) for width in kernel.shape], range(kernel.ndim))
        )

        mirrors = [kernel[flips] for flips in product((np.s_[:], np.s_[::-1]), repeat=kernel.ndim)]
        power = sum(np.abs(_transfer(shape, mirror)) ** 2 for mirror in mirrors)
        self.nearest_spectrum: Real = np.asarray(power / len(mirrors), np.float32)

    @cached_property
    def upper_spectrum(self) -> Real:
        """A constant spectrum that is at least AᵀA: the largest row sum of |A|ᵀ|A|.

        That bounds the eigenvalues by Schur's test. |A| is the convolution with the kernel's magnitude.
        """
        if self._kernel.min() < 0:
            return AsymmetricBlur(self._shape, np.abs(self._kernel)).upper_spectrum
        return np.full(self._shape, self.normal(np.ones(self._shape, np.float32)).max())

    def forward(self, image: Real) -> Real:
        """Compute A x, the blurred image."""
        spectrum = fft.rfftn(image[np.ix_(*self._reflected_indices)]) * self._transfer
        return fft.irfftn(spectrum, self._extended_shape)[self._image_window].copy()

    def adjoint(self, data: Real) -> Real:
        """Compute Aᵀy: correlate with the kernel, and add the margins back to the voxels that they mirror."""
        folded = fft.irfftn(
            fft.rfftn(data, self._extended_shape) * self._transfer.conj(), self._extended_shape
        )
        for axis, sources in enumerate(self._reflected_indices):
            along = np.moveaxis(folded, axis, 0)
            for index in range(data.shape[axis], len(sources)):
                along[sources[index]] += along[index]
        return folded[self._image_window].copy()

    def normal(self, image: Real) -> Real:
        """Compute AᵀA x."""
        return self.adjoint(self.forward(image))


def _transfer(shape: Sequence[int], kernel: Real) -> Image:
    """Compute the transfer function ĥ of a kernel of odd sizes, at the DCT's frequencies for `shape`."""
    waves = [
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(width) - width // 2)).astype(np.complex64)
        for frequencies, width in zip(COSINE.frequencies(shape), kernel.shape, strict=True)
    ]
    return along_axes(waves, kernel)
