"""Parallel-beam projection of each slice of a real image."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.bases import COSINE
from mrrecon.compilation import FIRST_USE, compiled

# Detector bins beyond each end, into which the corners of the image fall.
MARGIN = 2


class Projection:
    """From (n, n, slices) to a sinogram (n detectors, angles, slices) of sums over pixels.

    The pixel (i, j) falls at centre + (j − centre)·cos θ − (i − centre)·sin θ. Its shadow is a box of
    width max(|cos θ|, |sin θ|), so that the shadows of a row or a column of pixels tile the detector.
    """

    basis = COSINE

    def __init__(self, size: int, slices: int, angles: NDArray[np.float64], centre: float) -> None:
        self._shape, self._angles, self._centre = (size, size, slices), angles, centre

    def forward(self, image: Real) -> Real:
        size, _, slices = self._shape
        views = np.zeros((slices, len(self._angles), size + 2 * MARGIN), np.float32)
        self._sweep(False, np.ascontiguousarray(image.transpose(2, 0, 1)), views)
        return np.ascontiguousarray(views[..., MARGIN:-MARGIN].T)

    def adjoint(self, sinogram: Real) -> Real:
        size, _, slices = self._shape
        planes = np.zeros((slices, size, size), np.float32)
        self._sweep(
            True, planes, np.ascontiguousarray(np.pad(sinogram.T, ((0, 0), (0, 0), (MARGIN, MARGIN))))
        )
        return np.ascontiguousarray(planes.transpose(1, 2, 0))

    def normal(self, image: Real) -> Real:
        return self.adjoint(self.forward(image))

    def _sweep(self, backward: bool, planes: Real, views: Real) -> None:
        with FIRST_USE:
            kernel = _sweep_kernel(backward)
        kernel(planes, views, self._angles, self._centre)

    @cached_property
    def upper_spectrum(self) -> Real:
        """Schur's test: no eigenvalue of a matrix without negative entries exceeds its largest row sum."""
        return np.full(self._shape, self.normal(np.ones(self._shape, np.float32)).max())

    @cached_property
    def nearest_spectrum(self) -> Real:
        """Each view adds a line through the spectrum's origin, so the density falls as 1/|f|."""
        size = self._shape[0]
        rows, cols = np.ix_(*COSINE.frequencies((size, size)))
        radius = np.maximum(np.hypot(rows, cols), 1 / (np.pi * size))
        density = len(self._angles) / (np.pi * radius) * (np.sinc(rows) * np.sinc(cols)) ** 2
        return np.repeat(density[..., None].astype(np.float32), self._shape[2], axis=2)


@cache
def _sweep_kernel(backward: bool) -> Callable[..., None]:
    def sweep(planes: Real, views: Real, angles: NDArray[np.float64], centre: float) -> None:
        """Add (slices, n, n) to (slices, angles, bins), or the other way round."""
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
                    following = detector[1:]
                    for col in range(size):
                        at, share = bins[col], shares[col]
                        if backward:
                            pixels[col] += detector[at] + share * (following[at] - detector[at])
                        else:
                            detector[at] += pixels[col] - share * pixels[col]
                            following[at] += share * pixels[col]

    return compiled(sweep, "back" if backward else "forth", "(f4[:, :, ::1], f4[:, :, ::1], f8[::1], f8)")
