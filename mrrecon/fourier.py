"""Centred orthonormal transforms. Index n // 2 is the origin, in k-space and in the image."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Shape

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


def resize(array: NDArray[Element], shape: Shape) -> NDArray[Element]:
    """Crop or zero-pad the last two axes about their origin."""
    if array.shape[-2:] == shape:
        return array
    rows, cols = np.minimum(array.shape[-2:], shape)
    shared = array[..., centre_window(array.shape[-2], rows), centre_window(array.shape[-1], cols)]
    resized = np.zeros((*array.shape[:-2], *shape), array.dtype)
    resized[..., centre_window(shape[0], rows), centre_window(shape[1], cols)] = shared
    return resized


def interpolate(image: Complex, shape: Shape) -> Complex:
    """The same field of view and the same intensity on another grid."""
    if image.shape[-2:] == shape:
        return image
    gain = np.float32(np.sqrt(np.prod(shape) / np.prod(image.shape[-2:])))
    return to_image(resize(to_kspace(image), shape)) * gain


def resample_nearest(image: NDArray[Element], shape: Shape) -> NDArray[Element]:
    """The same field of view on another grid, each point taking the value of the nearest old one."""
    rows, cols = (
        (np.rint(positions(new) * old).astype(int) + old // 2) % old
        for old, new in zip(image.shape[-2:], shape, strict=True)
    )
    return image[..., rows[:, None], cols]
