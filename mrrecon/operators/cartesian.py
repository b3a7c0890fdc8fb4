"""Cartesian sampling through any number of coils."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, root_sum_of_squares
from mrrecon.fourier import to_image, to_kspace
from mrrecon.operators.coils import CoilOperator

# The line filter sums over each prime factor of a line's length. Beyond this, SciPy's FFT is quicker.
LONGEST_SUMS = 35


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

    def normal(self, image: Complex) -> Complex:
        if not self._axes:
            return image * self._diagonal if image.ndim == 2 else super().normal(image)
        return super().normal(image) if self._line_filter is None else self._line_filter(image)

    @cached_property
    def _diagonal(self) -> Real:
        """With every sample, AᴴA only weights each pixel."""
        return self._passband[0, 0] * (1 if self._maps is None else root_sum_of_squares(self._maps) ** 2)

    @cached_property
    def _line_filter(self) -> Callable[[Complex], Complex] | None:
        if len(self._axes) != 1:
            return None
        # This loads numba.
        from mrrecon.operators.fused_fft import LineFilter, radices

        (axis,), shape = self._axes, self._mask.shape
        if sum(radices(shape[axis])) > LONGEST_SUMS:
            return None
        maps = np.ones((1, *shape), np.complex64) if self._maps is None else self._maps
        return LineFilter(
            maps.reshape(-1, *maps.shape[-3:]), self._passband[0] if axis else self._passband[:, 0], axis
        )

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
