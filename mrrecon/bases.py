"""The two bases in which a convolution is diagonal: Fourier with periodic borders, cosine with reflecting.

A matrix Tᴴ diag(s) T, where T is the orthonormal FFT or DCT, is applied or inverted by two transforms. The
solvers build their steps from such matrices. The diagonal s is called the matrix's *spectrum*. It has the
shape of the image, and the transform's own order, with zero frequency first.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product
from typing import Protocol

import numpy as np
from scipy import fft

from mrrecon.arrays import Image, Offset, Real


class Basis(Protocol):
    """A transform T, and the matrices Tᴴ diag(spectrum) T that are diagonal under it."""

    def multiplier(self, spectrum: Real) -> Callable[[Image], Image]:
        """Make the function that computes Tᴴ diag(spectrum) T image, as a new array.

        If the image has more axes than the spectrum, each index of its leading axes is filtered alone.
        """

    def roughness(self, shape: Sequence[int], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
        """Give the spectrum of an upper bound on Σ_q λ_q D_qᴴD_q that equals it away from the borders.

        D_q takes the difference between each pixel and its neighbour at `offsets[q]`, and λ_q is
        `lambdas[q]`.
        """


class Fourier:
    """The basis of the FFT, which diagonalises convolutions that wrap around at the borders."""

    def multiplier(self, spectrum: Real) -> Callable[[Image], Image]:
        """Make the function ifft(spectrum · fft(image)) over the spectrum's axes. A real image stays real."""

        @cache
        def for_complex_planes() -> Callable[[Image], Image]:
            # Importing these loads numba, which is slow, so it waits until it is needed.
            from mrrecon.convolution.planes import PlaneConvolution

            return PlaneConvolution.circular(spectrum)

        def multiply(image: Image) -> Image:
            is_plane = (
                image.dtype == np.complex64 and spectrum.ndim == 2 and spectrum.shape == image.shape[-2:]
            )
            return for_complex_planes()(image) if is_plane else self._multiply(spectrum, image)

        return multiply

    def _multiply(self, spectrum: Real, image: Image) -> Image:
        """Do what `multiplier` does, by SciPy's FFT."""
        axes = range(-spectrum.ndim, 0)
        transformed = fft.fftn(image, axes=axes)
        transformed *= spectrum
        result = fft.ifftn(transformed, axes=axes, overwrite_x=True)
        return result if np.iscomplexobj(image) else result.real.copy()

    def roughness(self, shape: Sequence[int], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
        """Give the spectrum of Σ_q λ_q D_qᴴD_q, for periodic differences D_q at these offsets."""
        return _roughness_spectrum(
            [np.fft.fftfreq(size).astype(np.float32) for size in shape], offsets, lambdas
        )


class Cosine:
    """The basis of the DCT-II, which diagonalises even convolutions that reflect at the borders."""

    def multiplier(self, spectrum: Real) -> Callable[[Image], Image]:
        """Make the function that computes `multiply` with this spectrum."""
        return lambda image: self.multiply(image, spectrum)

    def multiply(self, image: Image, spectrum: Real) -> Image:
        """Compute idct(spectrum · dct(image)) over the spectrum's axes."""
        axes = [axis for axis in range(-spectrum.ndim, 0) if image.shape[axis] > 1]
        transformed = fft.dctn(image, axes=axes)
        transformed *= spectrum
        return fft.idctn(transformed, axes=axes, overwrite_x=True)

    def roughness(self, shape: Sequence[int], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
        """Give the spectrum of an upper bound on Σ_q λ_q D_qᴴD_q, for differences D_q within the borders.

        The two are equal if each offset is one step along an axis.
        """
        # A reflection turns one diagonal offset into the other, so both get the larger λ.
        largest: dict[Offset, float] = {}
        for offset, lambda_ in zip(offsets, lambdas, strict=True):
            for mirrored in product(*({step, -step} for step in offset)):
                largest[mirrored] = max(lambda_, largest.get(mirrored, 0))
        forward = {offset: lambda_ for offset, lambda_ in largest.items() if offset > (0,) * len(shape)}
        return _roughness_spectrum(self.frequencies(shape), list(forward), list(forward.values()))

    def frequencies(self, shape: Sequence[int]) -> list[Real]:
        """List the frequencies of the cosines along each axis, in cycles per pixel, from 0 to below ½."""
        return [np.arange(size, dtype=np.float32) / np.float32(2 * size) for size in shape]


FOURIER: Basis = Fourier()
COSINE = Cosine()


def _roughness_spectrum(frequencies: list[Real], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
    """Compute Σ_q 4 λ_q sin²(π f·q), the frequency response of Σ_q λ_q D_qᴴD_q for the offsets q.

    f runs over the grid that `frequencies` spans: one vector for each axis, in cycles per pixel.
    """
    angles = np.ix_(*(axis * np.float32(np.pi) for axis in frequencies))
    spectrum = np.zeros([len(axis) for axis in frequencies], np.float32)
    for offset, lambda_ in zip(offsets, lambdas, strict=True):
        phase = sum(step * angle for step, angle in zip(offset, angles, strict=True) if step)
        spectrum += np.float32(4 * lambda_) * np.sin(phase) ** 2
    return spectrum
