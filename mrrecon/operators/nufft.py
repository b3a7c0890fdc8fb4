"""The non-uniform FFT, by finufft, and its normal operator as a Toeplitz convolution."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Real, Shape
from mrrecon.fourier import positions

# The relative error that finufft may make in E and Eᴴ, which is near the precision of complex64.
TOLERANCE = 1e-6
# The same for the kernel of EᴴE. The centre of a radial scan is hundreds of times as dense as its rim, and
# the kernel must resolve both.
KERNEL_TOLERANCE = 1e-8


class Nufft:
    """The Fourier sum (E x)(k) = g(k) · Σ_n x[n] exp(−2πi k·n) at scattered points k.

    points: (count, 2), the k in cycles per pixel. gains: (count,), the real factor g of each point.
    grid: the image's (rows, cols). n is a pixel's index from its centre (rows // 2, cols // 2).
    """

    def __init__(self, points: Real, grid: Shape, gains: Real) -> None:
        self._points, self._grid, self._gains = points, grid, gains

    def forward(self, images: Complex) -> Complex:
        """Apply E to images (coils, rows, cols). Returns samples (coils, count)."""
        plan = self._plan(2, self._grid, TOLERANCE)
        return np.array(
            [plan.execute(image.astype(complex, "C")) * self._gains for image in images], np.complex64
        )

    def adjoint(self, samples: Complex) -> Complex:
        """Apply Eᴴ to samples (coils, count). Returns images (coils, rows, cols)."""
        plan = self._plan(1, self._grid, TOLERANCE)
        return np.array([plan.execute(coil.astype(complex) * self._gains) for coil in samples], np.complex64)

    def normal(self, images: Complex) -> Complex:
        """Apply EᴴE to images (..., rows, cols), by plain FFTs.

        EᴴE convolves with the point spread function, so it is a Toeplitz matrix: a circular convolution on a
        zero-padded grid of twice the size. The axes are transformed in turn, since the columns that padding
        adds and cropping removes need no transform.
        """
        (rows, cols), (height, width) = self._grid, self._kernel.shape
        spectrum = fft.fft(fft.fft(images, height, axis=-2), width, overwrite_x=True)
        spectrum *= self._kernel
        narrow = fft.ifft(spectrum, overwrite_x=True)[..., :cols]
        return fft.ifft(narrow, axis=-2)[..., :rows, :]

    @cached_property
    def passband(self) -> Real:
        """The diagonal of F EᴴE Fᴴ, for the 2D FFT F: how densely k-space is sampled near each grid point.

        It is (rows, cols), with zero frequency first. It is the FFT of the point spread function, with each
        lag weighted by the share of pixels that have a partner at that lag, and wrapped onto the grid.
        """
        rows, cols = self._grid
        overlap = np.outer(*(1 - 2 * np.abs(positions(2 * size)) for size in self._grid))
        folded = (self._point_spread * overlap).reshape(2, rows, 2, cols).sum(axis=(0, 2))
        return fft.fft2(folded).real.clip(min=0).astype(np.float32)

    @cached_property
    def _point_spread(self) -> NDArray[np.complex128]:
        """The point spread function Σ_k g² exp(2πi k·lag), as (2·rows, 2·cols) with lag 0 in the centre.

        The entry of EᴴE for the pixels n and m is its value at the lag n − m.
        """
        plan = self._plan(1, (2 * self._grid[0], 2 * self._grid[1]), KERNEL_TOLERANCE)
        return plan.execute(self._gains.astype(complex) ** 2)

    @cached_property
    def _kernel(self) -> Complex:
        """The FFT of the point spread function on the padded grid, by which `normal` multiplies."""
        lags = [np.arange(1 - size, size) for size in self._grid]
        embedded = np.zeros([fft.next_fast_len(len(axis)) for axis in lags], complex)
        embedded[np.ix_(*lags)] = self._point_spread[1:, 1:]
        return fft.fft2(embedded).real.astype(np.complex64)

    def _plan(self, kind: int, modes: Shape, tolerance: float) -> Any:
        """Set up finufft for these points and a grid `modes`. Without g, kind 1 is Eᴴ and kind 2 is E.

        A plan serves one thread, so each call makes its own. On one core it also sums in the same order every
        time. It has double precision, as single would misplace the points of a large grid by more than the
        tolerance.
        """
        import finufft

        plan = finufft.Plan(kind, modes, eps=tolerance, nthreads=1)
        plan.setpts(*(2 * np.pi * np.ascontiguousarray(self._points.T, float)))
        return plan
