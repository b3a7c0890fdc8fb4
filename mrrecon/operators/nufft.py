"""Fourier sums at scattered points, and what follows from the points alone."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Real, Shape
from mrrecon.fourier import positions

TOLERANCE = 1e-6
# The centre of a radial scan is hundreds of times as dense as its rim, and the kernel must resolve both.
KERNEL_TOLERANCE = 1e-8


class Nufft:
    """E x = g·Σ x[n] exp(−2πi k·n) at each of (count, 2) points k, in cycles per pixel, for centred n.

    `gains` has the g of each point.
    """

    def __init__(self, points: Real, grid: Shape, gains: Real) -> None:
        self._points, self._grid, self._gains = points, grid, gains

    def forward(self, images: Complex) -> Complex:
        """(coils, rows, cols) to (coils, count)."""
        plan = self._plan(2, self._grid, TOLERANCE)
        return np.array(
            [plan.execute(one.astype(complex, "C")) * self._gains for one in images], np.complex64
        )

    def adjoint(self, samples: Complex) -> Complex:
        plan = self._plan(1, self._grid, TOLERANCE)
        return np.array([plan.execute(one.astype(complex) * self._gains) for one in samples], np.complex64)

    def normal(self, images: Complex) -> Complex:
        """EᴴE is a Toeplitz matrix: a circular convolution on a grid of twice the size.

        The columns that padding adds and cropping removes need no transform.
        """
        (rows, cols), (height, width) = self._grid, self._kernel.shape
        spectrum = fft.fft(fft.fft(images, height, axis=-2), width, overwrite_x=True)
        spectrum *= self._kernel
        narrow = fft.ifft(spectrum, overwrite_x=True)[..., :cols]
        return fft.ifft(narrow, axis=-2)[..., :rows, :]

    @cached_property
    def passband(self) -> Real:
        """The diagonal of F EᴴE Fᴴ: how densely k-space is sampled near each point of the grid."""
        rows, cols = self._grid
        overlap = np.outer(*(1 - 2 * np.abs(positions(2 * size)) for size in self._grid))
        folded = (self._point_spread * overlap).reshape(2, rows, 2, cols).sum(axis=(0, 2))
        return fft.fft2(folded).real.clip(min=0).astype(np.float32)

    @cached_property
    def _point_spread(self) -> NDArray[np.complex128]:
        """The entries of EᴴE, by their centred lag."""
        plan = self._plan(1, (2 * self._grid[0], 2 * self._grid[1]), KERNEL_TOLERANCE)
        return plan.execute(self._gains.astype(complex) ** 2)

    @cached_property
    def _kernel(self) -> Complex:
        lags = [np.arange(1 - size, size) for size in self._grid]
        embedded = np.zeros([fft.next_fast_len(len(axis)) for axis in lags], complex)
        embedded[np.ix_(*lags)] = self._point_spread[1:, 1:]
        return fft.fft2(embedded).real.astype(np.complex64)

    def _plan(self, kind: int, modes: Shape, tolerance: float) -> Any:
        """A plan serves one thread. On one core, it also sums in the same order every time.

        Single precision would misplace the points of a large grid by more than the tolerance.
        """
        import finufft

        plan = finufft.Plan(kind, modes, eps=tolerance, nthreads=1)
        plan.setpts(*(2 * np.pi * np.ascontiguousarray(self._points.T, float)))
        return plan
