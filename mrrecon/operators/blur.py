"""Convolution of a real image, with reflecting borders."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy import fft

from mrrecon.arrays import Image, Real, along_axes
from mrrecon.bases import COSINE

# In standard deviations.
GAUSSIAN_REACH = 4


def gaussian(sigmas: Sequence[float]) -> Real:
    """A kernel of sum 1, from its standard deviation in voxels along each axis."""
    kernel = np.ones(())
    for sigma in sigmas:
        reach = int(GAUSSIAN_REACH * sigma + 0.5)
        profile = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2) if reach else np.ones(1)
        kernel = np.multiply.outer(kernel, profile)
    return (kernel / kernel.sum()).astype(np.float32)


def blur(shape: Sequence[int], kernel: Real) -> "SymmetricBlur | SkewBlur":
    """The kernel has the image's number of axes, and its origin at index n // 2 of each."""
    odd = np.pad(kernel, [(0, 1 - size % 2) for size in kernel.shape])
    unevenness = max(np.abs(odd - np.flip(odd, axis)).max() for axis in range(odd.ndim))
    return SymmetricBlur(shape, odd) if unevenness <= 1e-6 * np.abs(odd).max() else SkewBlur(shape, odd)


class SymmetricBlur:
    """A kernel that is even along each axis, which the DCT diagonalises. A single 1 is the identity."""

    basis = COSINE

    def __init__(self, shape: Sequence[int], kernel: Real) -> None:
        self._gain = _transfer(shape, kernel).real.astype(np.float32)
        self._is_point = kernel.size == 1
        self.upper_spectrum = self.nearest_spectrum = self._gain**2

    def forward(self, image: Real) -> Real:
        return self._filter(image, self._gain)

    def adjoint(self, data: Real) -> Real:
        return self._filter(data, self._gain)

    def normal(self, image: Real) -> Real:
        return self._filter(image, self.upper_spectrum)

    def _filter(self, image: Real, spectrum: Real) -> Real:
        return image * spectrum if self._is_point else COSINE.multiply(image, spectrum)


class SkewBlur:
    """Any other kernel: reflect the image outwards, convolve by FFT, and keep the middle."""

    basis = COSINE

    def __init__(self, shape: Sequence[int], kernel: Real) -> None:
        self._shape, self._kernel = shape, kernel
        # For each axis, the index in the image of each index of its extension. The image comes first.
        self._sources = []
        for size, width in zip(shape, kernel.shape, strict=True):
            margin = width // 2
            after = fft.next_fast_len(size + 2 * margin, real=True) - size - margin
            self._sources.append(np.roll(np.pad(np.arange(size), (margin, after), "symmetric"), -margin))
        self._core = tuple(slice(size) for size in shape)
        self._extended = tuple(len(sources) for sources in self._sources)
        padded = np.zeros(self._extended, np.float32)
        padded[tuple(slice(width) for width in kernel.shape)] = kernel
        self._transfer = fft.rfftn(
            np.roll(padded, [-(width // 2) for width in kernel.shape], range(kernel.ndim))
        )

        mirrors = [kernel[flips] for flips in product((np.s_[:], np.s_[::-1]), repeat=kernel.ndim)]
        power = sum(np.abs(_transfer(shape, mirror)) ** 2 for mirror in mirrors)
        self.nearest_spectrum: Real = np.asarray(power / len(mirrors), np.float32)

    @cached_property
    def upper_spectrum(self) -> Real:
        """Schur's test on |A|, whose entries are those of the kernel |h|."""
        if self._kernel.min() < 0:
            return SkewBlur(self._shape, np.abs(self._kernel)).upper_spectrum
        return np.full(self._shape, self.normal(np.ones(self._shape, np.float32)).max())

    def forward(self, image: Real) -> Real:
        spectrum = fft.rfftn(image[np.ix_(*self._sources)]) * self._transfer
        return fft.irfftn(spectrum, self._extended)[self._core].copy()

    def adjoint(self, data: Real) -> Real:
        folded = fft.irfftn(fft.rfftn(data, self._extended) * self._transfer.conj(), self._extended)
        for axis, sources in enumerate(self._sources):
            along = np.moveaxis(folded, axis, 0)
            for index in range(data.shape[axis], len(sources)):
                along[sources[index]] += along[index]
        return folded[self._core].copy()

    def normal(self, image: Real) -> Real:
        return self.adjoint(self.forward(image))


def _transfer(shape: Sequence[int], kernel: Real) -> Image:
    """The Fourier transform of a kernel of odd sizes, at the frequencies of the cosine basis."""
    waves = [
        np.exp(-2j * np.pi * np.outer(frequencies, np.arange(width) - width // 2)).astype(np.complex64)
        for frequencies, width in zip(COSINE.frequencies(shape), kernel.shape, strict=True)
    ]
    return along_axes(waves, kernel)
