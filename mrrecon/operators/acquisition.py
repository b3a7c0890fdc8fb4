"""One interface to Cartesian and non-Cartesian slices: their operator, sampling density and plain image."""

import numpy as np

from mrrecon.arrays import Complex, Image, Real
from mrrecon.fourier import radii, to_image
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.coils import CoilOperator
from mrrecon.operators.noncartesian import NonCartesian
from mrrecon.scan import Slice


def operator_of(data: Slice) -> CoilOperator:
    """Build the model A of a slice's acquisition: its coil maps, then its mask or its trajectory."""
    if data.trajectory is None:
        return Cartesian(data.mask, data.maps)
    return NonCartesian(data.trajectory, data.mask, data.maps)


def sample_areas_of(data: Slice) -> Real:
    """Give the area of k-space that each sample covers, from 0 to 1 cell of the grid, with the mask's axes.

    It is 1 for a Cartesian sample, and less where the shots of a trajectory crowd. The sum, over the number
    of pixels, is the share of k-space that is sampled.
    """
    if data.trajectory is None:
        return data.mask.astype(np.float32)
    return NonCartesian(data.trajectory, data.mask).shares


def radii_of(data: Slice) -> Image:
    """Give each sample's distance from the centre of k-space, in cycles per pixel, with the mask's axes."""
    if data.trajectory is None:
        return radii(data.grid)
    return np.linalg.norm(data.trajectory.points, axis=-1)


def zero_filled(data: Slice) -> Complex:
    """Reconstruct each coil (coils, rows, cols) by an inverse FFT, or with a trajectory by gridding."""
    if data.trajectory is None:
        return to_image(data.kspace)
    if not data.mask.any():
        return np.zeros((len(data.kspace), *data.grid), np.complex64)
    return NonCartesian(data.trajectory, data.mask).gridded(data.kspace)
