"""Cartesian sampling through any number of coils."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, root_sum_of_squares
from mrrecon.fourier import to_image, to_kspace
from mrrecon.operators.coils import CoilOperator

if TYPE_CHECKING:
    from mrrecon.operators.fused_fft import FusedNormal

# The fused FFT's work for each sample grows with the sum of the factors of its length: 16 for 256 = 4·4·4·4,
# but 97 for the prime 97. Beyond this sum SciPy's FFT is quicker.
LARGEST_RADIX_SUM = 35


class Cartesian(CoilOperator):
    """A = M F S: the coil maps S, the centred orthonormal 2D FFT F, and the mask M. This is the SENSE model.

    mask: (rows, cols), centred. With real values it weights the samples.
    maps: (coils, rows, cols), (sets, coils, rows, cols), or None for one uniform coil.
    An image is (rows, cols), or (sets, rows, cols) with sets of maps. K-space is (coils, rows, cols).
    """

    def __init__(self, mask: Mask | Real, maps: Complex | None = None) -> None:
        super().__init__(maps)
        self._mask = mask
        # The FFT cancels in AᴴA along an axis on which the mask is constant.
        self._varying_axes = tuple(axis for axis in (0, 1) if np.diff(mask, axis=axis).any())
        self._complex_passband = self._passband.astype(np.complex64)

    def with_mask(self, mask: Mask) -> "Cartesian":
        """Make the operator for another mask. It shares this one's copies of the maps, as a series needs."""
        other = Cartesian(mask)
        other._maps, other._conjugate_maps = self._maps, self._conjugate_maps
        if other._varying_axes == self._varying_axes and self._fused_normal is not None:
            other._fused_normal = self._fused_normal.with_passband(other._line_passband)
        return other

    def normal(self, image: Complex) -> Complex:
        """Compute AᴴA x = Σ_coils Sᴴ Fᴴ M² F S x, in the quickest way that the mask allows.

        A constant mask needs no FFT, a mask of whole lines needs one along a single axis, and any other both.
        """
        if not self._varying_axes:
            return image * self._diagonal if image.ndim == 2 else super().normal(image)
        return super().normal(image) if self._fused_normal is None else self._fused_normal(image)

    @cached_property
    def _diagonal(self) -> Real:
        """AᴴA for a constant mask and one set of maps: the weight M² Σ_coils |S|² on each pixel."""
        return self._passband[0, 0] * (1 if self._maps is None else root_sum_of_squares(self._maps) ** 2)

    @cached_property
    def _fused_normal(self) -> "FusedNormal | None":
        """The compiled AᴴA for a mask of whole lines. None for other masks, and where it would be slower."""
        if len(self._varying_axes) != 1:
            return None
        # Importing this loads numba, which is slow, so it waits until it is needed.
        from mrrecon.operators.fused_fft import FusedNormal, radices

        (axis,), shape = self._varying_axes, self._mask.shape
        if sum(radices(shape[axis])) > LARGEST_RADIX_SUM:
            return None
        maps = np.ones((1, *shape), np.complex64) if self._maps is None else self._maps
        return FusedNormal(maps.reshape(-1, *maps.shape[-3:]), self._line_passband, axis)

    @property
    def _line_passband(self) -> Real:
        """M² of a mask of whole lines, along the one axis on which it varies."""
        return self._passband[0] if self._varying_axes == (1,) else self._passband[:, 0]

    def coil_images(self, kspace: Complex) -> Complex:
        """Compute the zero-filled image Fᴴ M y of each coil, as (coils, rows, cols)."""
        return self._sample_adjoint(kspace)

    @cached_property
    def upper_spectrum(self) -> Real:
        """The Fourier diagonal of a matrix that is at least AᴴA: M² without maps, else max(M²)·‖S‖²."""
        if self._maps is None:
            return self._passband
        return np.full_like(self._passband, self._passband.max() * self._peak_power)

    @cached_property
    def _passband(self) -> Real:
        """M², as (rows, cols) with zero frequency first."""
        return fft.ifftshift(self._mask).astype(np.float32) ** 2

    def _sample(self, coils: Complex) -> Complex:
        """Apply M F to coil images (coils, rows, cols)."""
        return to_kspace(coils) * self._mask

    def _sample_adjoint(self, kspace: Complex) -> Complex:
        """Apply Fᴴ M to k-space (coils, rows, cols)."""
        return to_image(kspace * self._mask)

    def _sample_normal(self, image: Complex) -> Complex:
        """Apply Fᴴ M² F to one coil's image (rows, cols), which may be overwritten.

        That is a circular convolution, which commutes with the shifts that centre F, so they are left out.
        """
        spectrum = self._transform(fft.fft, image)
        spectrum *= self._complex_passband
        return self._transform(fft.ifft, spectrum)

    def _transform(self, along_axis: Callable[..., Complex], array: Complex) -> Complex:
        """Apply a 1D FFT, or its inverse, along each axis on which the mask varies, perhaps in place."""
        for axis in self._varying_axes:
            array = along_axis(array, axis=axis, overwrite_x=True)
        return array
