"""The two bases in which a convolution is diagonal: Fourier with periodic borders, cosine with reflecting.

A spectrum is such a diagonal, in the transform's own order, with zero frequency first.
"""

from collections.abc import Sequence
from itertools import product
from typing import Protocol

import numpy as np
from scipy import fft

from mrrecon.arrays import Image, Offset, Real


class Basis(Protocol):
    def multiply(self, image: Image, spectrum: Real) -> Image:
        """Apply the matrix that has this spectrum. Further leading axes of the image are layers."""

    def roughness(self, shape: Sequence[int], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
        """The spectrum of a matrix that is at least Σ_q λ_q D_qᴴD_q, and equals it away from the borders."""


class Fourier:
    def multiply(self, image: Image, spectrum: Real) -> Image:
        axes = range(-spectrum.ndim, 0)
        transformed = fft.fftn(image, axes=axes)
        transformed *= spectrum
        result = fft.ifftn(transformed, axes=axes, overwrite_x=True)
        return result if np.iscomplexobj(image) else result.real.copy()

    def roughness(self, shape: Sequence[int], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
        return _response([np.fft.fftfreq(size).astype(np.float32) for size in shape], offsets, lambdas)


class Cosine:
    def multiply(self, image: Image, spectrum: Real) -> Image:
        axes = [axis for axis in range(-spectrum.ndim, 0) if image.shape[axis] > 1]
        transformed = fft.dctn(image, axes=axes)
        transformed *= spectrum
        return fft.idctn(transformed, axes=axes, overwrite_x=True)

    def roughness(self, shape: Sequence[int], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
        # A reflection turns one diagonal into the other, so both get the larger λ.
        strongest: dict[Offset, float] = {}
        for offset, strength in zip(offsets, lambdas, strict=True):
            for mirrored in product(*({step, -step} for step in offset)):
                strongest[mirrored] = max(strength, strongest.get(mirrored, 0))
        forward = {offset: strength for offset, strength in strongest.items() if offset > (0,) * len(shape)}
        return _response(self.frequencies(shape), list(forward), list(forward.values()))

    def frequencies(self, shape: Sequence[int]) -> list[Real]:
        """Along each axis, in cycles per pixel."""
        return [np.arange(size, dtype=np.float32) / np.float32(2 * size) for size in shape]


FOURIER: Basis = Fourier()
COSINE = Cosine()


def _response(frequencies: list[Real], offsets: Sequence[Offset], lambdas: Sequence[float]) -> Real:
    angles = np.ix_(*(axis * np.float32(np.pi) for axis in frequencies))
    spectrum = np.zeros([len(axis) for axis in frequencies], np.float32)
    for offset, strength in zip(offsets, lambdas, strict=True):
        phase = sum(step * angle for step, angle in zip(offset, angles, strict=True) if step)
        spectrum += np.float32(4 * strength) * np.sin(phase) ** 2
    return spectrum
