"""Cartesian sampling through any number of coils."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, root_sum_of_squares
from mrrecon.bases import FOURIER
from mrrecon.fourier import to_image, to_kspace


class Cartesian:
    """A = M F S: coil maps, a centred orthonormal FFT, and a mask.

    `mask` is (rows, cols) and centred; with real values it weights the samples. `maps` is
    (coils, rows, cols), or None for one uniform coil.
    """

    basis = FOURIER

    def __init__(self, mask: Mask | Real, maps: Complex | None = None) -> None:
        self._mask = mask
        self._maps = maps
        self._conjugate_maps = None if maps is None else maps.conj()
        self._passband: Real = fft.ifftshift(mask).astype(np.float32) ** 2
        # The FFT cancels in AᴴA along an axis on which the mask is constant.
        self._axes = tuple(axis for axis in (0, 1) if np.diff(mask, axis=axis).any())
        self._filter = self._passband.astype(np.complex64)

    def forward(self, image: Complex) -> Complex:
        """(rows, cols) to (coils, rows, cols), zero where nothing is sampled."""
        return to_kspace(image[None] if self._maps is None else self._maps * image) * self._mask

    def adjoint(self, kspace: Complex) -> Complex:
        coils = to_image(kspace * self._mask)
        return coils[0] if self._conjugate_maps is None else (self._conjugate_maps * coils).sum(axis=0)

    def normal(self, image: Complex) -> Complex:
        """AᴴA image. FᴴMF is a circular convolution, which commutes with the centring shifts."""
        if self._maps is None or self._conjugate_maps is None:
            return self._keep_sampled(image.copy())
        total = np.zeros_like(image)
        scratch = np.empty_like(image)
        # One coil at a time stays in the cache from its first product to its last.
        for sensitivity, conjugate in zip(self._maps, self._conjugate_maps, strict=True):
            coil = self._keep_sampled(np.multiply(sensitivity, image, out=scratch))
            coil *= conjugate
            total += coil
        return total

    def _keep_sampled(self, image: Complex) -> Complex:
        """FᴴMF image, overwriting its argument."""
        spectrum = self._transform(fft.fft, image)
        spectrum *= self._filter
        return self._transform(fft.ifft, spectrum)

    def _transform(self, along_axis: Callable[..., Complex], array: Complex) -> Complex:
        for axis in self._axes:
            array = along_axis(array, axis=axis, overwrite_x=True)
        return array

    @cached_property
    def upper_spectrum(self) -> Real:
        """The spectrum of a circulant matrix that is at least AᴴA."""
        if self._maps is None:
            return self._passband
        return np.full_like(self._passband, self._passband.max() * root_sum_of_squares(self._maps).max() ** 2)

    @cached_property
    def nearest_spectrum(self) -> Real:
        """The diagonal of F AᴴA Fᴴ: the mask, spread by the power spectrum of the maps."""
        if self._maps is None:
            return self._passband
        power = root_sum_of_squares(fft.fft2(self._maps, norm="forward")) ** 2
        return fft.irfft2(fft.rfft2(self._passband) * fft.rfft2(power).conj(), power.shape).clip(min=0)
