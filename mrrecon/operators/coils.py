"""The part of the SENSE model that Cartesian and non-Cartesian sampling share: the coil maps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property, reduce
from operator import iadd

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Real
from mrrecon.bases import FOURIER
from mrrecon.operators.prepared_maps import PreparedMaps, prepared


def apply_maps(maps: Complex | None, image: Complex) -> Complex:
    """Compute S x, the image that each coil sees, as (coils, rows, cols).

    maps (coils, rows, cols) multiply an image (rows, cols). With maps (sets, coils, rows, cols) the image is
    (sets, rows, cols), and the sets are summed. None stands for one uniform coil.
    """
    if maps is None:
        return image[None]
    if maps.ndim == 3:
        return maps * image
    coils = maps[0] * image[0]
    for further, layer in zip(maps[1:], image[1:], strict=True):
        coils += further * layer
    return coils


def combine(maps: Complex | None, coils: Iterable[Complex]) -> Complex:
    """Apply Sᴴ: sum the coils' images (rows, cols), each times its conjugate map, for each set of `maps`."""
    if maps is None:
        return next(iter(coils))
    # Σ conj(S)·z = conj(Σ S·conj(z)), which needs no conjugate copy of the maps.
    terms = (one * image.conj() for one, image in zip(np.moveaxis(maps, -3, 0), coils, strict=True))
    return np.conjugate(reduce(iadd, terms), order="C")


def blurred(passband: Real, power: Real) -> Real:
    """Correlate a sampling density with a power spectrum of the same shape, around the edges of k-space."""
    return fft.irfftn(fft.rfftn(passband) * fft.rfftn(power).conj(), power.shape).clip(min=0)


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
        self._prepared = None if maps is None else prepared(maps)

    def forward(self, image: Complex) -> Complex:
        """Compute A x, the k-space that an image predicts. It is zero where nothing is sampled."""
        return self._sample(apply_maps(self._maps, image))

    def adjoint(self, kspace: Complex) -> Complex:
        """Compute the image Aᴴy = Σ_coils conj(S) · Eᴴy."""
        return combine(self._maps, self._sample_adjoint(kspace))

    @abstractmethod
    def normal(self, image: Complex) -> Complex:
        """Compute the image AᴴA x = Σ_coils conj(S) · EᴴE (S x)."""

    def first_guess(self, kspace: Complex) -> Complex:
        """Make a solver's starting image: the zero-filled or gridded coils, combined by Sᴴ / ‖S‖²."""
        return np.ascontiguousarray(
            combine(self._maps, self.coil_images(kspace)) / np.float32(self._peak_power)
        )

    @cached_property
    def nearest_spectrum(self) -> Real:
        """The diagonal of F AᴴA Fᴴ, which is the spectrum of the circulant matrix nearest to AᴴA.

        It is the sampling density, blurred by the power spectrum of the maps. Only their first set counts.
        """
        return self._passband if self._prepared is None else self._blurred_passband(self._prepared)

    def _blurred_passband(self, maps: PreparedMaps) -> Real:
        """Blur the sampling density by the power spectrum of the maps."""
        return blurred(self._passband, maps.spectrum)

    @property
    def _peak_power(self) -> float:
        """‖S‖², or with sets an upper bound on it."""
        return 1.0 if self._prepared is None else self._prepared.peak_power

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
