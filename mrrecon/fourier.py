"""Centred orthonormal transforms. Index n // 2 is the origin, in k-space and in the image."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Mask, Shape

Element = TypeVar("Element", bound=np.generic)
PLANE = (-2, -1)


def to_kspace(image: Complex, axes: tuple[int, ...] = PLANE) -> Complex:
    kspace = fft.fftn(fft.ifftshift(image, axes), axes=axes, norm="ortho", overwrite_x=True)
    return fft.fftshift(kspace, axes)


def to_image(kspace: Complex, axes: tuple[int, ...] = PLANE) -> Complex:
    image = fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho", overwrite_x=True)
    return fft.fftshift(image, axes)


def positions(size: int) -> NDArray[np.float64]:
    """Of each index of an axis, from its origin and as a share of its length."""
    return (np.arange(size) - size // 2) / size


def radii(shape: tuple[int, ...]) -> NDArray[np.float64]:
    """The distance of each point of a plane from its origin, in the units of `positions`."""
    rows, cols = shape
    return np.hypot(positions(rows)[:, None], positions(cols))


def centre_window(size: int, width: int) -> slice:
    """The `width` indices of an axis that keep its origin as theirs."""
    start = size // 2 - width // 2
    return slice(start, start + width)


def resize(array: NDArray[Element], shape: tuple[int, ...]) -> NDArray[Element]:
    """Crop or zero-pad the last axes about their origin."""
    leading, old = array.shape[: -len(shape)], array.shape[-len(shape) :]
    if old == shape:
        return array
    shared = np.minimum(old, shape)
    resized = np.zeros((*leading, *shape), array.dtype)
    whole = [slice(None)] * len(leading)
    resized[*whole, *map(centre_window, shape, shared)] = array[*whole, *map(centre_window, old, shared)]
    return resized


def interpolate(image: Complex, shape: tuple[int, ...]) -> Complex:
    """The same field of view and the same intensity on another grid of the last axes."""
    old, axes = image.shape[-len(shape) :], tuple(range(-len(shape), 0))
    if old == shape:
        return image
    gain = np.float32(np.sqrt(np.prod(shape) / np.prod(old)))
    return to_image(resize(to_kspace(image, axes), shape), axes) * gain


def resample_nearest(image: NDArray[Element], shape: Shape) -> NDArray[Element]:
    """The same field of view on another grid, each point taking the value of the nearest old one."""
    rows, cols = (
        (np.rint(positions(new) * old).astype(int) + old // 2) % old
        for old, new in zip(image.shape[-2:], shape, strict=True)
    )
    return image[..., rows[:, None], cols]


def aliased(images: Complex, passband: Complex | Mask) -> Complex:
    """Give what images (..., rows, cols) look like when only the samples in `passband` are kept.

    The passband is a mask with its origin in the corner. `images` may be overwritten.
    """
    spectra = fft.fft2(images, overwrite_x=True)
    spectra *= passband
    return fft.ifft2(spectra, overwrite_x=True)
