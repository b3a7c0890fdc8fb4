"""Cartesian sampling through any number of coils."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real
from mrrecon.fourier import to_image, to_kspace
from mrrecon.operators.coils import CoilOperator


class Cartesian(CoilOperator):
    """A = M F S: coil maps, a centred orthonormal FFT, and a mask.

    `mask` is (rows, cols) and centred; with real values it weights the samples.
    """

    def __init__(self, mask: Mask | Real, maps: Complex | None = None) -> None:
        super().__init__(maps)
        self._mask = mask
        # The FFT cancels in AᴴA along an axis on which the mask is constant.
        self._axes = tuple(axis for axis in (0, 1) if np.diff(mask, axis=axis).any())
        self._filter = self._passband.astype(np.complex64)

    def coil_images(self, kspace: Complex) -> Complex:
        return self._spread(kspace)

    @cached_property
    def upper_spectrum(self) -> Real:
        if self._maps is None:
            return self._passband
        return np.full_like(self._passband, self._passband.max() * self._peak_power)

    @cached_property
    def _passband(self) -> Real:
        return fft.ifftshift(self._mask).astype(np.float32) ** 2

    def _sample(self, coils: Complex) -> Complex:
        return to_kspace(coils) * self._mask

    def _spread(self, kspace: Complex) -> Complex:
        return to_image(kspace * self._mask)

    def _convolve(self, image: Complex) -> Complex:
        """FᴴMF is a circular convolution, which commutes with the centring shifts."""
        spectrum = self._transform(fft.fft, image)
        spectrum *= self._filter
        return self._transform(fft.ifft, spectrum)

    def _transform(self, along_axis: Callable[..., Complex], array: Complex) -> Complex:
        for axis in self._axes:
            array = along_axis(array, axis=axis, overwrite_x=True)
        return array
