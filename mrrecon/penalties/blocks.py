"""A Gaussian prior on the cosine transform of every 4×4 block, whose variances come from an image.

There is a block at each pixel, its top left corner, so blocks overlap, and they wrap around at the border.
Each has 16 DCT coefficients c. A *band* is the same coefficient (u, v) of all blocks, which is an image:

    c[u, v, i, j] = Σ_m Σ_n COSINES[u, m] · COSINES[v, n] · x[i + m, j + n]

T stands for this transform. The kernels never store its 16 bands. They compute one row of one band at a time,
by a filter of four taps down the columns and another along the row.

Layout. The kernels see a complex image as float32 (rows, 2·cols), with real and imaginary parts in turn. So
the next pixel lies two floats on, and one loop serves both parts. The weights are (rows, 16, 2·cols), with
the band (u, v) at index 4u + v.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Real
from mrrecon.compilation import COMPILATION_LOCK, compiled, inlined
from mrrecon.penalties.phase import smooth_phase

# The side of a block, in pixels. The kernels write out their four taps, so it cannot be changed alone.
WIDTH = 4
BANDS = WIDTH * WIDTH
# The floats by which a block extends beyond its first pixel, in a row of complex numbers.
OVERHANG = 2 * (WIDTH - 1)
# The orthonormal DCT, as a matrix (frequency, pixel).
COSINES = fft.dct(np.eye(WIDTH), norm="ortho", axis=0).astype(np.float32)
ZERO, NINTH = np.float32(0), np.float32(1 / 9)


class BlockPrior:
    """R(x) = Σ w c², over the DCT coefficients c of every block of an image (rows, cols), except their means.

    The smooth phase of the `pilot` image is removed from x first, and the real and the imaginary part of c
    each have their own weight w. Where the phase is smooth, the imaginary part is then held near zero, which
    halves the unknowns. `adapt` sets the weights, and must be called before `product`.
    """

    def __init__(self, pilot: Complex) -> None:
        rows, cols = pilot.shape
        self._phase = smooth_phase(pilot)
        self._conjugate_phase = self._phase.conj()
        self._weights = np.empty((rows, BANDS, 2 * cols), np.float32)
        with COMPILATION_LOCK:
            self._weigh, self._product = weighing_kernel(), product_kernel()

    def adapt(self, image: Complex, strength: float, floor: float) -> Real:
        """Set each weight to w = strength / (v + floor), for v the mean of `image`'s c² over 3×3 blocks.

        Returns the Fourier diagonal (rows, cols), zero frequency first, of the circulant matrix that is
        nearest to TᵀWT, half of R's Hessian. It is the sum over the bands of their mean weight times their
        squared frequency response, and serves as a preconditioner.
        """
        means = np.zeros(BANDS, np.float32)
        self._weigh(
            self._without_phase(image), COSINES, np.array([strength, floor], np.float32), self._weights, means
        )
        down, across = (
            np.abs(COSINES @ _delay_spectra(size)).astype(np.float32) ** 2 for size in image.shape
        )
        return down.T @ means.reshape(WIDTH, WIDTH) @ across

    def product(self, image: Complex) -> Complex:
        """Compute TᵀWT x, which is half of R's gradient at x, for the weights W of the last `adapt`."""
        out = np.zeros(image.shape, np.complex64)
        self._product(self._without_phase(image), COSINES, self._weights, out.view(np.float32))
        out *= self._phase
        return out

    def _without_phase(self, image: Complex) -> Real:
        """Remove the smooth phase from an image, and view it as the kernels' float32 (rows, 2·cols)."""
        return np.multiply(image, self._conjugate_phase, order="C").view(np.float32)


def _delay_spectra(size: int) -> Complex:
    """Give the DFTs (WIDTH, size) of shifts by 0 to 3 pixels, so that taps @ these is a filter's DFT."""
    return np.exp(-2j * np.pi * np.outer(np.arange(WIDTH), np.arange(size)) / size)


@inlined
def _filter_down(image: Real, row: int, taps: Real, out: Real) -> None:
    """Set out[j] = Σ_m taps[m] · image[row + m, j], over four rows that wrap around at the bottom.

    `out` is longer than a row, and its end repeats its start, so that a filter along it wraps around too.
    """
    rows, count = image.shape
    a, b, c, d = image[row % rows], image[(row + 1) % rows], image[(row + 2) % rows], image[(row + 3) % rows]
    p, q, r, s = taps[0], taps[1], taps[2], taps[3]
    for j in range(count):
        out[j] = p * a[j] + q * b[j] + r * c[j] + s * d[j]
    for j in range(count, len(out)):
        out[j] = out[j - count]


@cache
def weighing_kernel() -> Callable[..., None]:
    """Compile the loop that sets the prior's weights from an image."""

    def weigh(image: Real, cosines: Real, constants: Real, weights: Real, means: Real) -> None:
        """Set weights = strength / (mean of c² over 3×3 blocks + floor), and to 0 for the blocks' means.

        image: (rows, 2·cols). constants: (strength, floor). weights: (rows, 16, 2·cols). The mean weight of
        each band is added to `means` (16,).
        """
        rows, count = image.shape
        strength, floor = constants[0], constants[1]
        line = np.empty(count + OVERHANG + 4, np.float32)
        squares = np.empty(count + 4, np.float32)
        # For the last three rows of blocks, the sum of c² over each block and its left and right neighbours.
        recent_sums = np.zeros((3, BANDS, count), np.float32)
        # The rows of blocks run from −1 to `rows`, as the first and the last need their wrapped neighbours.
        for row in range(rows + 2):
            for u in range(WIDTH):
                _filter_down(image, row + rows - 1, cosines[u], line)
                for v in range(WIDTH):
                    p, q, r, s = cosines[v, 0], cosines[v, 1], cosines[v, 2], cosines[v, 3]
                    shifted_squares = squares[2:]
                    for j in range(count + 2):
                        shifted_squares[j] = (
                            p * line[j] + q * line[j + 2] + r * line[j + 4] + s * line[j + 6]
                        ) ** 2
                    # The last pixel is also the left neighbour of the first.
                    squares[0], squares[1] = squares[count], squares[count + 1]
                    sums = recent_sums[row % 3, WIDTH * u + v]
                    for j in range(count):
                        sums[j] = squares[j] + squares[j + 2] + squares[j + 4]
            # Once three rows are summed, the weights of the middle one follow.
            for band in range(BANDS if row >= 2 else 0):
                first, second, third, band_weights = (
                    recent_sums[0, band],
                    recent_sums[1, band],
                    recent_sums[2, band],
                    weights[row - 2, band],
                )
                scale, total = strength if band else ZERO, ZERO
                for j in range(count):
                    band_weights[j] = scale / (NINTH * (first[j] + second[j] + third[j]) + floor)
                    total += band_weights[j]
                means[band] += total / np.float32(rows * count)

    return compiled(weigh, "blocks", "(f4[:, ::1], f4[:, ::1], f4[::1], f4[:, :, ::1], f4[::1])")


@cache
def product_kernel() -> Callable[..., None]:
    """Compile the loop that multiplies an image by the prior's matrix TᵀWT."""

    def product(image: Real, cosines: Real, weights: Real, out: Real) -> None:
        """Add Tᵀ(weights · T image) to `out`. Images are (rows, 2·cols), and weights (rows, 16, 2·cols).

        It takes one row of blocks at a time. Each loop writes one array, so that it is vectorised.
        """
        rows, count = image.shape
        line = np.empty(count + OVERHANG, np.float32)
        weighted = np.empty(OVERHANG + count, np.float32)
        along_row = np.empty((WIDTH, count), np.float32)
        for row in range(rows):
            along_row[:] = ZERO
            for u in range(WIDTH):
                _filter_down(image, row, cosines[u], line)
                for v in range(WIDTH):
                    p, q, r, s = cosines[v, 0], cosines[v, 1], cosines[v, 2], cosines[v, 3]
                    band_weights, shifted_weighted, sums = (
                        weights[row, WIDTH * u + v],
                        weighted[OVERHANG:],
                        along_row[u],
                    )
                    # One row of the band (u, v), times its weights.
                    for j in range(count):
                        shifted_weighted[j] = band_weights[j] * (
                            p * line[j] + q * line[j + 2] + r * line[j + 4] + s * line[j + 6]
                        )
                    # The transposed filter along the row has its taps reversed, and wraps to the left.
                    for j in range(OVERHANG - 1, -1, -1):
                        weighted[j] = weighted[j + count]
                    for j in range(count):
                        sums[j] += (
                            s * weighted[j] + r * weighted[j + 2] + q * weighted[j + 4] + p * weighted[j + 6]
                        )
            # The transposed filter down the columns adds to the four rows that these blocks cover.
            a, b, c, d = along_row[0], along_row[1], along_row[2], along_row[3]
            for step in range(WIDTH):
                target = out[(row + step) % rows]
                p, q, r, s = cosines[0, step], cosines[1, step], cosines[2, step], cosines[3, step]
                for j in range(count):
                    target[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]

    return compiled(product, "blocks", "(f4[:, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, ::1])")
