"""Centred orthonormal Fourier transforms, and changes of grid that keep the centre in place.

On an axis of length n, index n // 2 is the origin, in k-space and in the image. The transforms keep the norm,
so white noise has the same σ in both.
"""

from functools import lru_cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Mask, Real, Shape, sampled_lines

Element = TypeVar("Element", bound=np.generic)
# The axes of the rows and the columns.
PLANE = (-2, -1)


def to_kspace(image: Complex, axes: tuple[int, ...] = PLANE) -> Complex:
    """Transform a centred image to centred k-space along `axes`, with the kernel exp(−2πi k·r)."""
    kspace = fft.fftn(fft.ifftshift(image, axes), axes=axes, norm="ortho", overwrite_x=True)
    return fft.fftshift(kspace, axes)


def to_image(kspace: Complex, axes: tuple[int, ...] = PLANE) -> Complex:
    """Transform centred k-space to a centred image along `axes`. This is the inverse of `to_kspace`."""
    image = fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho", overwrite_x=True)
    return fft.fftshift(image, axes)


class SampledTransform:
    """M F, the centred orthonormal 2D FFT F of one image and then a mask M (rows, cols), and its adjoint.

    Phase ramps before and after a plain FFT centre it, which spares shifted copies. The caller applies the
    image's `ramp`, once for all coils. The second FFT skips the lines of k-space that hold no sample.
    """

    def __init__(self, mask: Mask | Real) -> None:
        def ramp_of(turns: list[NDArray[np.float64]]) -> Complex:
            """Make exp(2πi·phase) on the grid, from the phase along each axis in turns."""
            return np.outer(*(np.exp(2j * np.pi * axis).astype(np.complex64) for axis in turns))

        self.ramp = ramp_of([np.arange(size) * (size // 2) / size for size in mask.shape])
        self._axis, kept = sampled_lines(mask)
        lines = slice(None) if kept.all() else np.flatnonzero(kept)
        self._lines = (slice(None), lines) if self._axis else (lines, slice(None))
        after = ramp_of([positions(size) * (size // 2) for size in mask.shape])
        self._factors = after[self._lines] * (mask[self._lines] / np.sqrt(mask.size)).astype(np.float32)
        self._conjugate_factors = self._factors.conj()

    def sample(self, ramped: Complex, kspace: Complex) -> None:
        """Write M F x to the sampled lines of `kspace`. `ramped`, x times `ramp`, may be overwritten."""
        lines = fft.fft(ramped, axis=self._axis, overwrite_x=True)[self._lines]
        kspace[self._lines] = fft.fft(lines, axis=1 - self._axis, overwrite_x=True) * self._factors

    def zero_filled(self, kspace: Complex) -> Complex:
        """Compute Fᴴ M y times `ramp`, for k-space y (rows, cols)."""
        lines = kspace[self._lines] * self._conjugate_factors
        hybrid = lines = fft.ifft(lines, axis=1 - self._axis, norm="forward", overwrite_x=True)
        if lines.shape != kspace.shape:
            hybrid = np.zeros(kspace.shape, lines.dtype)
            hybrid[self._lines] = lines
        return fft.ifft(hybrid, axis=self._axis, norm="forward", overwrite_x=True)


def positions(size: int) -> NDArray[np.float64]:
    """Give the coordinate (i − size // 2) / size of each index i of a centred axis, between −½ and ½.

    In k-space its unit is cycles per pixel, and in the image it is the field of view.
    """
    return (np.arange(size) - size // 2) / size


@lru_cache(maxsize=4)
def radii(shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Give each point's distance from the origin of a centred 2D grid, in the unit of `positions`.

    All callers share the array, so it cannot be written to.
    """
    rows, cols = shape
    distances = np.hypot(positions(rows)[:, None], positions(cols))
    distances.flags.writeable = False
    return distances


def centre_window(size: int, width: int) -> slice:
    """Select the `width` central indices of an axis of length `size`, with the origin at `width // 2`."""
    start = size // 2 - width // 2
    return slice(start, start + width)


def resize(array: NDArray[Element], shape: tuple[int, ...]) -> NDArray[Element]:
    """Crop or zero-pad the last axes to `shape`, about their origin.

    An array that has this shape already is returned itself, not as a copy.
    """
    leading, old = array.shape[: -len(shape)], array.shape[-len(shape) :]
    if old == shape:
        return array
    shared = np.minimum(old, shape)
    resized = np.zeros((*leading, *shape), array.dtype)
    whole = [slice(None)] * len(leading)
    resized[*whole, *map(centre_window, shape, shared)] = array[*whole, *map(centre_window, old, shared)]
    return resized


def interpolate(image: Complex, shape: tuple[int, ...]) -> Complex:
    """Resample the last axes of an image to `shape`, by zero-padding or cropping its k-space.

    The field of view and the intensity stay the same.
    """
    old, axes = image.shape[-len(shape) :], tuple(range(-len(shape), 0))
    if old == shape:
        return image
    gain = np.float32(np.sqrt(np.prod(shape) / np.prod(old)))
    return to_image(resize(to_kspace(image, axes), shape), axes) * gain


def resample_nearest(image: NDArray[Element], shape: Shape) -> NDArray[Element]:
    """Resample (..., rows, cols) to `shape` over the same field of view, by the nearest neighbour."""
    rows, cols = (
        (np.rint(positions(new) * old).astype(int) + old // 2) % old
        for old, new in zip(image.shape[-2:], shape, strict=True)
    )
    return image[..., rows[:, None], cols]


def aliased(images: Complex, passband: Complex | Mask) -> Complex:
    """Compute what images (..., rows, cols) look like when only the samples in `passband` are kept.

    The passband is a sampling mask (rows, cols) in the FFT's own order, with zero frequency first. `images`
    may be overwritten.
    """
    spectra = fft.fft2(images, overwrite_x=True)
    spectra *= passband
    return fft.ifft2(spectra, overwrite_x=True)
