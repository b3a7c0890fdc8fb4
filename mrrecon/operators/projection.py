"""Parallel-beam projection (the Radon transform) of each slice of a real image."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.bases import COSINE
from mrrecon.compilation import COMPILATION_LOCK, compiled

# Extra detector bins beyond each end, into which the corners of the image fall, and which are then dropped.
# Two are needed, as a pixel's shadow can touch two bins.
MARGIN = 2


class Projection:
    """The operator A sums an image (size, size, slices) along rays, into a sinogram (size, angles, slices).

    At the angle θ, in radians, the pixel (i, j) falls on the detector at

        centre + (j − centre)·cos θ − (i − centre)·sin θ,

    where `centre` is the index of the axis of rotation, and a detector bin is one pixel wide. The pixel's
    shadow is a box of width max(|cos θ|, |sin θ|), so that the shadows of a row or a column of pixels tile
    the detector. Its value is divided between the two bins that the shadow can touch.
    """

    basis = COSINE

    def __init__(self, size: int, slices: int, angles: NDArray[np.float64], centre: float) -> None:
        self._shape, self._angles, self._centre = (size, size, slices), angles, centre

    def forward(self, image: Real) -> Real:
        """Compute A x, the sinogram (detector bins, angles, slices) of an image (size, size, slices)."""
        size, _, slices = self._shape
        views = np.zeros((slices, len(self._angles), size + 2 * MARGIN), np.float32)
        self._sweep(False, np.ascontiguousarray(image.transpose(2, 0, 1)), views)
        return np.ascontiguousarray(views[..., MARGIN:-MARGIN].T)

    def adjoint(self, sinogram: Real) -> Real:
        """Compute Aᵀy, the unfiltered backprojection (size, size, slices) of a sinogram."""
        size, _, slices = self._shape
        planes = np.zeros((slices, size, size), np.float32)
        self._sweep(
            True, planes, np.ascontiguousarray(np.pad(sinogram.T, ((0, 0), (0, 0), (MARGIN, MARGIN))))
        )
        return np.ascontiguousarray(planes.transpose(1, 2, 0))

    def normal(self, image: Real) -> Real:
        """Compute AᵀA x."""
        return self.adjoint(self.forward(image))

    def _sweep(self, backward: bool, planes: Real, views: Real) -> None:
        """Add the projection of `planes` to `views`, or if `backward` backproject `views` onto `planes`.

        planes: (slices, size, size). views: (slices, angles, size + 2·MARGIN).
        """
        with COMPILATION_LOCK:
            kernel = _sweep_kernel(backward)
        kernel(planes, views, self._angles, self._centre)

    @cached_property
    def upper_spectrum(self) -> Real:
        """A constant spectrum that is at least AᵀA: its largest row sum.

        By Schur's test, no eigenvalue of a matrix without negative entries exceeds that.
        """
        return np.full(self._shape, self.normal(np.ones(self._shape, np.float32)).max())

    @cached_property
    def nearest_spectrum(self) -> Real:
        """The DCT diagonal (size, size, slices) of a matrix that is close to AᵀA.

        Each view samples a line through the origin of the 2D spectrum, so at the frequency f, in cycles per
        pixel, the density is angles / (π|f|). The sinc factors are the spectrum of a square pixel.
        """
        size = self._shape[0]
        rows, cols = np.ix_(*COSINE.frequencies((size, size)))
        radius = np.maximum(np.hypot(rows, cols), 1 / (np.pi * size))
        density = len(self._angles) / (np.pi * radius) * (np.sinc(rows) * np.sinc(cols)) ** 2
        return np.repeat(density[..., None].astype(np.float32), self._shape[2], axis=2)


@cache
def _sweep_kernel(backward: bool) -> Callable[..., None]:
    """Compile the loop of the projection, or if `backward` of its exact adjoint."""

    def sweep(planes: Real, views: Real, angles: NDArray[np.float64], centre: float) -> None:
        """Add the projection of planes (slices, size, size) to views (slices, angles, bins), or the reverse.

        For each angle and row, `bins` gets the first bin that each pixel's shadow touches, and `shares` the
        part of the shadow that falls into the next one. All slices then use those.
        """
        slices, size, _ = planes.shape
        bins, shares = np.empty(size, np.uint32), np.empty(size, np.float32)
        for view in range(len(angles)):
            cos, sin = np.cos(angles[view]), np.sin(angles[view])
            width = max(abs(cos), abs(sin))
            for row in range(size):
                # Where the shadow of the row's first pixel starts. Bin b spans b to b + 1.
                start = centre * (1 - cos + sin) - row * sin + MARGIN + 0.5 - width / 2
                for col in range(size):
                    place = min(max(start + col * cos, 0.0), size + MARGIN)
                    first = np.int32(place)
                    bins[col], shares[col] = first, max(place - first + width - 1, 0.0) / width
                for plane in range(slices):
                    pixels, detector = planes[plane, row], views[plane, view]
                    next_bins = detector[1:]
                    for col in range(size):
                        at, share = bins[col], shares[col]
                        if backward:
                            pixels[col] += detector[at] + share * (next_bins[at] - detector[at])
                        else:
                            detector[at] += pixels[col] - share * pixels[col]
                            next_bins[at] += share * pixels[col]

    return compiled(sweep, "back" if backward else "forth", "(f4[:, :, ::1], f4[:, :, ::1], f8[::1], f8)")
