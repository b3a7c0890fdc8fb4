"""A Gaussian prior on the cosine transform of every 4×4 block, whose variances come from an image."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Real
from mrrecon.compilation import FIRST_USE, compiled, inlined
from mrrecon.fourier import radii

WIDTH = 4
BANDS = WIDTH * WIDTH
# Floats by which a block reaches beyond its first pixel, in a row of complex numbers.
REACH = 2 * (WIDTH - 1)
COSINES = fft.dct(np.eye(WIDTH), norm="ortho", axis=0).astype(np.float32)
# The smooth phase has this bandwidth, in cycles over the field of view.
PHASE_BANDWIDTH = 6
ZERO, NINTH = np.float32(0), np.float32(1 / 9)


class BlockPrior:
    """R(x) = Σ w c², over the coefficients c of every block but their means. Blocks wrap at the border.

    The image's smooth phase is removed first, and the real and the imaginary part of c each have their own
    w. Where the phase is smooth, the imaginary part is then held near zero, which halves the unknowns.
    """

    def __init__(self, pilot: Complex) -> None:
        rows, cols = pilot.shape
        spread = fft.ifftshift(radii(pilot.shape)) * np.sqrt(pilot.size) / PHASE_BANDWIDTH
        smooth = fft.ifft2(fft.fft2(pilot) * np.exp(-(spread**2) / 2).astype(np.float32))
        self._phase = np.divide(
            smooth, np.abs(smooth), out=np.ones_like(smooth), where=np.abs(smooth) > 1e-20
        )
        self._unphase = self._phase.conj()
        self._weights = np.empty((rows, BANDS, 2 * cols), np.float32)
        with FIRST_USE:
            self._weigh, self._product = weighing_kernel(), product_kernel()

    def adapt(self, image: Complex, strength: float, floor: float) -> Real:
        """Set w = strength / (v + floor), for v the mean of c² over 3×3 blocks.

        Returns the spectrum of the circulant matrix that is nearest to half of R's Hessian.
        """
        means = np.zeros(BANDS, np.float32)
        self._weigh(
            self._turned(image), COSINES, np.array([strength, floor], np.float32), self._weights, means
        )
        down, across = (np.abs(COSINES @ _shifts(size)).astype(np.float32) ** 2 for size in image.shape)
        return down.T @ means.reshape(WIDTH, WIDTH) @ across

    def product(self, image: Complex) -> Complex:
        """Half of R's gradient."""
        out = np.zeros(image.shape, np.complex64)
        self._product(self._turned(image), COSINES, self._weights, out.view(np.float32))
        out *= self._phase
        return out

    def _turned(self, image: Complex) -> Real:
        return np.multiply(image, self._unphase, order="C").view(np.float32)


def _shifts(size: int) -> Complex:
    return np.exp(-2j * np.pi * np.outer(np.arange(WIDTH), np.arange(size)) / size)


@inlined
def _filter_down(image: Real, row: int, taps: Real, out: Real) -> None:
    """The row of `out` goes on into its own start."""
    rows, count = image.shape
    a, b, c, d = image[row % rows], image[(row + 1) % rows], image[(row + 2) % rows], image[(row + 3) % rows]
    p, q, r, s = taps[0], taps[1], taps[2], taps[3]
    for j in range(count):
        out[j] = p * a[j] + q * b[j] + r * c[j] + s * d[j]
    for j in range(count, len(out)):
        out[j] = out[j - count]


@cache
def weighing_kernel() -> Callable[..., None]:
    def weigh(image: Real, cosines: Real, constants: Real, weights: Real, means: Real) -> None:
        rows, count = image.shape
        strength, floor = constants[0], constants[1]
        line = np.empty(count + REACH + 4, np.float32)
        squares = np.empty(count + 4, np.float32)
        # The sums of c² along three rows of blocks. Each belongs to the middle of its three blocks.
        ring = np.zeros((3, BANDS, count), np.float32)
        for row in range(rows + 2):
            for u in range(WIDTH):
                _filter_down(image, row + rows - 1, cosines[u], line)
                for v in range(WIDTH):
                    p, q, r, s = cosines[v, 0], cosines[v, 1], cosines[v, 2], cosines[v, 3]
                    inner = squares[2:]
                    for j in range(count + 2):
                        inner[j] = (p * line[j] + q * line[j + 2] + r * line[j + 4] + s * line[j + 6]) ** 2
                    squares[0], squares[1] = squares[count], squares[count + 1]
                    sums = ring[row % 3, WIDTH * u + v]
                    for j in range(count):
                        sums[j] = squares[j] + squares[j + 2] + squares[j + 4]
            for band in range(BANDS if row >= 2 else 0):
                first, second, third, own = (
                    ring[0, band],
                    ring[1, band],
                    ring[2, band],
                    weights[row - 2, band],
                )
                scale, total = strength if band else ZERO, ZERO
                for j in range(count):
                    own[j] = scale / (NINTH * (first[j] + second[j] + third[j]) + floor)
                    total += own[j]
                means[band] += total / np.float32(rows * count)

    return compiled(weigh, "blocks", "(f4[:, ::1], f4[:, ::1], f4[::1], f4[:, :, ::1], f4[::1])")


@cache
def product_kernel() -> Callable[..., None]:
    def product(image: Real, cosines: Real, weights: Real, out: Real) -> None:
        """Add Tᴴ(w·Tx), a row of blocks at a time. Each loop writes one array, so that it is vectorised."""
        rows, count = image.shape
        line = np.empty(count + REACH, np.float32)
        weighted = np.empty(REACH + count, np.float32)
        back = np.empty((WIDTH, count), np.float32)
        for row in range(rows):
            back[:] = ZERO
            for u in range(WIDTH):
                _filter_down(image, row, cosines[u], line)
                for v in range(WIDTH):
                    p, q, r, s = cosines[v, 0], cosines[v, 1], cosines[v, 2], cosines[v, 3]
                    own, inner, sums = weights[row, WIDTH * u + v], weighted[REACH:], back[u]
                    for j in range(count):
                        inner[j] = own[j] * (
                            p * line[j] + q * line[j + 2] + r * line[j + 4] + s * line[j + 6]
                        )
                    for j in range(REACH - 1, -1, -1):
                        weighted[j] = weighted[j + count]
                    for j in range(count):
                        sums[j] += (
                            s * weighted[j] + r * weighted[j + 2] + q * weighted[j + 4] + p * weighted[j + 6]
                        )
            a, b, c, d = back[0], back[1], back[2], back[3]
            for step in range(WIDTH):
                target = out[(row + step) % rows]
                p, q, r, s = cosines[0, step], cosines[1, step], cosines[2, step], cosines[3, step]
                for j in range(count):
                    target[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]

    return compiled(product, "blocks", "(f4[:, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, ::1])")
