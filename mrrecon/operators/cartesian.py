"""Cartesian sampling through any number of coils."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, energy
from mrrecon.fourier import SampledTransform
from mrrecon.operators.coils import CoilOperator, apply_maps, blurred, combine
from mrrecon.operators.prepared_maps import PreparedMaps, prepared

if TYPE_CHECKING:
    from mrrecon.convolution.sampling import CoilSampling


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

    def forward(self, image: Complex) -> Complex:
        """Compute A x, the k-space that an image predicts. It is zero where nothing is sampled."""
        return super().forward(image) if self._sampling is None else self._sampling.forward(image)

    def adjoint(self, kspace: Complex) -> Complex:
        """Compute the image Aᴴy = Σ_coils conj(S) · Fᴴ M y."""
        if self._maps is None or self._sampling is None:
            return super().adjoint(kspace)
        return self._sampling.of_residual(None, kspace)[1].reshape(self._maps[..., 0, :, :].shape)

    def misfit(self, image: Complex, kspace: Complex) -> tuple[float, Complex]:
        """Compute ‖y − Ax‖² and Aᴴ(y − Ax), for k-space y that is zero where nothing is sampled."""
        if self._sampling is None:
            residual = kspace - self.forward(image)
            return energy(residual), self.adjoint(residual)
        misfit, descent = self._sampling.of_residual(image, kspace)
        return misfit, descent.reshape(image.shape)

    @cached_property
    def _sampling(self) -> "CoilSampling | None":
        """The compiled A. None without maps, and for a grid on which SciPy's FFT is quicker."""
        if self._prepared is None:
            return None
        # Importing these loads numba, which is slow, so it waits until it is needed.
        from mrrecon.convolution.plans import is_quick
        from mrrecon.convolution.sampling import CoilSampling

        return CoilSampling(self._mask, self._prepared.sets) if is_quick(self._mask.shape) else None

    def normal(self, image: Complex) -> Complex:
        """Compute AᴴA x = Σ_coils Sᴴ Fᴴ M² F S x, in the quickest way that the mask allows.

        A constant mask needs no FFT, a mask of whole lines needs one along a single axis, and any other both.
        Fᴴ M² F is a circular convolution, which commutes with the shifts that centre F, so they are left out.
        With whole lines, the weakest virtual coils of each line are left out: see `row_coils.WEAK_SHARE`.
        """
        if self._varying_axes:
            return self._convolution(image)
        if image.ndim == 3:
            return self._passband[0, 0] * combine(self._maps, apply_maps(self._maps, image))
        return image * (self._passband[0, 0] * (1 if self._prepared is None else self._prepared.powers[0]))

    @cached_property
    def _convolution(self) -> Callable[[Complex], Complex]:
        """The compiled AᴴA for a mask that is not constant."""
        # Importing these loads numba, which is slow, so it waits until it is needed.
        from mrrecon.convolution.lines import LineConvolution
        from mrrecon.convolution.planes import PlaneConvolution

        if len(self._varying_axes) == 1:
            (axis,) = self._varying_axes
            maps = self._prepared or prepared(np.ones((1, *self._mask.shape), np.complex64))
            return LineConvolution(maps.for_lines(axis), self._passband_along(axis), axis)
        convolution = PlaneConvolution.circular(self._passband)
        if self._prepared is None:
            return convolution
        return partial(convolution.through_coils, maps=self._prepared.for_planes)

    def first_guess(self, kspace: Complex) -> Complex:
        """Make a solver's starting image: the zero-filled coils, combined by Sᴴ / ‖S‖²."""
        image = self.adjoint(kspace)
        image *= np.float32(1 / self._peak_power)
        return image

    def coil_images(self, kspace: Complex) -> Complex:
        """Compute the zero-filled image Fᴴ M y of each coil, as (coils, rows, cols)."""
        return self._sample_adjoint(kspace)

    @cached_property
    def upper_spectrum(self) -> Real:
        """The Fourier diagonal of a matrix that is at least AᴴA: M² without maps, else max(M²)·‖S‖²."""
        if self._maps is None:
            return self._passband
        return np.full_like(self._passband, self._passband.max() * self._peak_power)

    def _blurred_passband(self, maps: PreparedMaps) -> Real:
        """Blur M² by the power spectrum of the maps, along only the axes on which it varies."""
        if not self._varying_axes:
            return self._passband * maps.powers[0].mean()
        if len(self._varying_axes) == 2:
            return super()._blurred_passband(maps)
        (axis,) = self._varying_axes
        line = blurred(self._passband_along(axis), maps.line_spectrum(axis))
        return np.broadcast_to(np.expand_dims(line, 1 - axis), self._mask.shape).copy()

    @cached_property
    def _passband(self) -> Real:
        """M², as (rows, cols) with zero frequency first."""
        return fft.ifftshift(self._mask).astype(np.float32) ** 2

    def _passband_along(self, axis: int) -> Real:
        """Give M² along the one axis on which it varies, with zero frequency first."""
        return self._passband[0] if axis else self._passband[:, 0]

    @cached_property
    def _transform(self) -> SampledTransform:
        """M F, for one coil at a time."""
        return SampledTransform(self._mask)

    def _sample(self, coils: Complex) -> Complex:
        """Apply M F to coil images (coils, rows, cols)."""
        ramped = coils * self._transform.ramp
        kspace = np.zeros_like(ramped)
        for coil, samples in zip(ramped, kspace, strict=True):
            self._transform.sample(coil, samples)
        return kspace

    def _sample_adjoint(self, kspace: Complex) -> Complex:
        """Apply Fᴴ M to k-space (coils, rows, cols)."""
        ramp = self._transform.ramp.conj()
        coils = np.empty(kspace.shape, np.result_type(kspace, ramp))
        for samples, coil in zip(kspace, coils, strict=True):
            np.multiply(self._transform.zero_filled(samples), ramp, out=coil)
        return coils
