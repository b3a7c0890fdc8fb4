"""The non-uniform FFT, by finufft, and its normal operator as a Toeplitz convolution."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Real, Shape
from mrrecon.fourier import positions

if TYPE_CHECKING:
    from mrrecon.convolution.planes import PlaneConvolution

# The relative error that finufft may make in E and Eᴴ, unless its precision allows less accuracy.
TOLERANCE = 1e-6
# The same for the kernel of EᴴE. The centre of a radial scan is hundreds of times as dense as its rim, and
# the kernel must resolve both.
KERNEL_TOLERANCE = 1e-8
# E and Eᴴ have single precision on grids up to this many pixels wide. That misplaces the points, by an error
# that grows with the width. tests/operators/test_noncartesian.py bounds it.
LARGEST_SINGLE = 512
# From this tolerance on, which single precision has at 210 pixels, finufft's grid is oversampled only 1.25
# times instead of twice. Its FFT is then less than half the size.
COARSE_GRID_TOLERANCE = 2.5e-5


class Nufft:
    """The Fourier sum (E x)(k) = g(k) · Σ_n x[n] exp(−2πi k·n) at scattered points k.

    points: (count, 2), the k in cycles per pixel. gains: (count,), the real factor g of each point.
    grid: the image's (rows, cols). n is a pixel's index from its centre (rows // 2, cols // 2).
    """

    def __init__(self, points: Real, grid: Shape, gains: Real) -> None:
        self._points, self._grid, self._gains = points, grid, gains
        self._precision = np.dtype(np.complex64 if max(grid) <= LARGEST_SINGLE else np.complex128)

    def forward(self, images: Complex) -> Complex:
        """Apply E to images (coils, rows, cols). Returns samples (coils, count)."""
        plan = self._plan(2, self._grid, TOLERANCE, self._precision)
        return np.array(
            [plan.execute(np.ascontiguousarray(image, self._precision)) * self._gains for image in images],
            np.complex64,
        )

    def adjoint(self, samples: Complex) -> Complex:
        """Apply Eᴴ to samples (coils, count). Returns images (coils, rows, cols)."""
        plan = self._plan(1, self._grid, TOLERANCE, self._precision)
        return np.array(
            [plan.execute(np.ascontiguousarray(coil * self._gains, self._precision)) for coil in samples],
            np.complex64,
        )

    def normal(self, images: Complex) -> Complex:
        """Apply EᴴE to images (..., rows, cols), by plain FFTs."""
        return self.convolution(images)

    @cached_property
    def convolution(self) -> "PlaneConvolution":
        """EᴴE, which convolves with the point spread function and so is a Toeplitz matrix."""
        # Importing this loads numba, which is slow, so it waits until it is needed.
        from mrrecon.convolution.planes import PlaneConvolution

        return PlaneConvolution.toeplitz(fft.ifftshift(self._point_spread), self._grid)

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
        plan = self._plan(1, (2 * self._grid[0], 2 * self._grid[1]), KERNEL_TOLERANCE, np.dtype(complex))
        return plan.execute(self._gains.astype(complex) ** 2)

    def _plan(self, kind: int, modes: Shape, tolerance: float, precision: np.dtype[Any]) -> Any:
        """Set up finufft for these points and a grid `modes`. Without g, kind 1 is Eᴴ and kind 2 is E.

        A plan serves one thread, so each call makes its own. On one core it also sums in the same order every
        time.
        """
        import finufft

        # Rounding the points costs half this much, and finufft refuses a tolerance that it cannot reach.
        tolerance = max(tolerance, float(np.finfo(precision).eps) * max(modes))
        oversampling = 1.25 if tolerance >= COARSE_GRID_TOLERANCE else 2.0
        plan = finufft.Plan(
            kind, modes, eps=tolerance, nthreads=1, dtype=precision.name, upsampfac=oversampling
        )
        angles = 2 * np.pi * self._points.T.astype(float)
        plan.setpts(*np.ascontiguousarray(angles, np.finfo(precision).dtype))
        return plan
