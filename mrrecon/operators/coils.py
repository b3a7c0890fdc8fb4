"""What every sampling of k-space shares: the coil maps before it."""

from abc import ABC, abstractmethod
from functools import cached_property, reduce
from operator import iadd

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Real, root_sum_of_squares
from mrrecon.bases import FOURIER
from mrrecon.cores import side_by_side


def through_maps(maps: Complex | None, image: Complex) -> Complex:
    """The image of each coil. With sets of maps, the image has a layer for each set."""
    if maps is None:
        return image[None]
    return maps * image if maps.ndim == 3 else (maps * image[:, None]).sum(axis=0)


class CoilOperator(ABC):
    """A = E S: coil maps, and then one coil's sampling E.

    `maps` is (coils, rows, cols), (sets, coils, rows, cols), or None for one uniform coil.
    """

    basis = FOURIER

    def __init__(self, maps: Complex | None) -> None:
        self._maps = maps
        self._conjugate_maps = None if maps is None else maps.conj()

    def forward(self, image: Complex) -> Complex:
        """Zero where nothing is sampled."""
        return self._sample(through_maps(self._maps, image))

    def adjoint(self, kspace: Complex) -> Complex:
        return self._combine(self._spread(kspace))

    def normal(self, image: Complex) -> Complex:
        """AᴴA image."""
        maps, conjugates = self._maps, self._conjugate_maps
        if maps is None or conjugates is None:
            return self._convolve(image.copy())

        # One coil at a time stays in the cache from its first product to its last.
        def through(coil: int) -> Complex:
            seen = maps[..., coil, :, :] * image
            sampled = self._convolve(seen if seen.ndim == 2 else seen.sum(axis=0))
            return np.multiply(sampled, conjugates[..., coil, :, :], out=seen)

        return reduce(iadd, side_by_side(through, range(maps.shape[-3])))

    def first_guess(self, kspace: Complex) -> Complex:
        """Zero filling or gridding, through the maps."""
        return np.ascontiguousarray(self._combine(self.coil_images(kspace)) / np.float32(self._peak_power))

    @cached_property
    def nearest_spectrum(self) -> Real:
        """The diagonal of F AᴴA Fᴴ: the passband, spread by the power spectrum of the first set of maps."""
        if self._maps is None:
            return self._passband
        first = self._maps if self._maps.ndim == 3 else self._maps[0]
        power = root_sum_of_squares(fft.fft2(first, norm="forward")) ** 2
        return fft.irfft2(fft.rfft2(self._passband) * fft.rfft2(power).conj(), power.shape).clip(min=0)

    @cached_property
    def _peak_power(self) -> float:
        """At least ‖S‖², by Gershgorin's circles where there are sets."""
        if self._maps is None:
            return 1.0
        if self._maps.ndim == 3:
            return float(root_sum_of_squares(self._maps).max() ** 2)
        return float(np.abs(np.einsum("acij,bcij->abij", self._maps, self._maps.conj())).sum(axis=0).max())

    def _combine(self, coils: Complex) -> Complex:
        return coils[0] if self._conjugate_maps is None else (self._conjugate_maps * coils).sum(axis=-3)

    @abstractmethod
    def coil_images(self, kspace: Complex) -> Complex:
        """(coils, rows, cols), with zeros for what was not sampled."""

    @property
    @abstractmethod
    def upper_spectrum(self) -> Real:
        """The spectrum of a circulant matrix that is at least AᴴA."""

    @property
    @abstractmethod
    def _passband(self) -> Real:
        """The diagonal of F EᴴE Fᴴ."""

    @abstractmethod
    def _sample(self, coils: Complex) -> Complex:
        """E, for each coil."""

    @abstractmethod
    def _spread(self, kspace: Complex) -> Complex:
        """Eᴴ, for each coil."""

    @abstractmethod
    def _convolve(self, image: Complex) -> Complex:
        """EᴴE for one coil. It may overwrite its argument."""
