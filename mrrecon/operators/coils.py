"""The part of the SENSE model that Cartesian and non-Cartesian sampling share: the coil maps."""

from abc import ABC, abstractmethod
from functools import cached_property, reduce
from operator import iadd

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Real, root_sum_of_squares
from mrrecon.bases import FOURIER
from mrrecon.cores import parallel_map


def apply_maps(maps: Complex | None, image: Complex) -> Complex:
    """Compute S x, the image that each coil sees, as (coils, rows, cols).

    maps (coils, rows, cols) multiply an image (rows, cols). With maps (sets, coils, rows, cols) the image is
    (sets, rows, cols), and the sets are summed. None stands for one uniform coil.
    """
    if maps is None:
        return image[None]
    return maps * image if maps.ndim == 3 else (maps * image[:, None]).sum(axis=0)


class CoilOperator(ABC):
    """A = E S: the coil maps S, and then the encoding E of each coil's image, which a subclass defines.

    `maps` is (coils, rows, cols), (sets, coils, rows, cols), or None for one uniform coil. An image is
    (rows, cols), or with sets (sets, rows, cols). K-space is (coils, *the mask's shape).

    For the solvers, two matrices that the 2D FFT F diagonalises stand in for AᴴA. Their diagonals, or
    spectra, are (rows, cols), with zero frequency first.
    """

    basis = FOURIER

    def __init__(self, maps: Complex | None) -> None:
        self._maps = maps
        self._conjugate_maps = None if maps is None else maps.conj()

    def forward(self, image: Complex) -> Complex:
        """Compute A x, the k-space that an image predicts. It is zero where nothing is sampled."""
        return self._sample(apply_maps(self._maps, image))

    def adjoint(self, kspace: Complex) -> Complex:
        """Compute the image Aᴴy = Σ_coils conj(S) · Eᴴy."""
        return self._combine(self._sample_adjoint(kspace))

    def normal(self, image: Complex) -> Complex:
        """Compute the image AᴴA x = Σ_coils conj(S) · EᴴE (S x)."""
        maps, conjugates = self._maps, self._conjugate_maps
        if maps is None or conjugates is None:
            return self._sample_normal(image.copy())

        def normal_of_coil(coil: int) -> Complex:
            """Compute one coil's term. Taken alone, a coil stays in the CPU's cache from first to last."""
            coil_image = maps[..., coil, :, :] * image
            sampled = self._sample_normal(coil_image if coil_image.ndim == 2 else coil_image.sum(axis=0))
            return np.multiply(sampled, conjugates[..., coil, :, :], out=coil_image)

        return reduce(iadd, parallel_map(normal_of_coil, range(maps.shape[-3])))

    def first_guess(self, kspace: Complex) -> Complex:
        """Make a solver's starting image: the zero-filled or gridded coils, combined by Sᴴ / ‖S‖²."""
        return np.ascontiguousarray(self._combine(self.coil_images(kspace)) / np.float32(self._peak_power))

    @cached_property
    def nearest_spectrum(self) -> Real:
        """The diagonal of F AᴴA Fᴴ, which is the spectrum of the circulant matrix nearest to AᴴA.

        It is the sampling density, blurred by the power spectrum of the maps. Only their first set counts.
        """
        if self._maps is None:
            return self._passband
        first = self._maps if self._maps.ndim == 3 else self._maps[0]
        power = root_sum_of_squares(fft.fft2(first, norm="forward")) ** 2
        return fft.irfft2(fft.rfft2(self._passband) * fft.rfft2(power).conj(), power.shape).clip(min=0)

    @cached_property
    def _peak_power(self) -> float:
        """‖S‖², the largest Σ_coils |S|² of any pixel. With sets, Gershgorin's upper bound on ‖S‖²."""
        if self._maps is None:
            return 1.0
        if self._maps.ndim == 3:
            return float(root_sum_of_squares(self._maps).max() ** 2)
        return float(np.abs(np.einsum("acij,bcij->abij", self._maps, self._maps.conj())).sum(axis=0).max())

    def _combine(self, coils: Complex) -> Complex:
        """Apply Sᴴ: sum coil images (coils, rows, cols), each times its conjugate map, for each set."""
        return coils[0] if self._conjugate_maps is None else (self._conjugate_maps * coils).sum(axis=-3)

    @abstractmethod
    def coil_images(self, kspace: Complex) -> Complex:
        """Make a rough image (coils, rows, cols) of each coil, taking what was not sampled as zero."""

    @property
    @abstractmethod
    def upper_spectrum(self) -> Real:
        """The spectrum of a circulant matrix that is at least AᴴA."""

    @property
    @abstractmethod
    def _passband(self) -> Real:
        """The sampling density on the grid: the diagonal of F EᴴE Fᴴ, with zero frequency first."""

    @abstractmethod
    def _sample(self, coils: Complex) -> Complex:
        """Apply E to each of the coil images (coils, rows, cols), which gives k-space."""

    @abstractmethod
    def _sample_adjoint(self, kspace: Complex) -> Complex:
        """Apply Eᴴ to the k-space of each coil, which gives (coils, rows, cols)."""

    @abstractmethod
    def _sample_normal(self, image: Complex) -> Complex:
        """Apply EᴴE to one coil's image (rows, cols), which may be overwritten."""
