"""The operator that goes with a slice's sampling."""

import numpy as np

from mrrecon.arrays import Complex, Image, Real
from mrrecon.fourier import radii, to_image
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.coils import CoilOperator
from mrrecon.operators.noncartesian import NonCartesian
from mrrecon.scan import Slice


def operator_of(data: Slice) -> CoilOperator:
    if data.trajectory is None:
        return Cartesian(data.mask, data.maps)
    return NonCartesian(data.trajectory, data.mask, data.maps)


def shares_of(data: Slice) -> Real:
    """The share of a cell of the grid that each sample covers."""
    if data.trajectory is None:
        return data.mask.astype(np.float32)
    return NonCartesian(data.trajectory, data.mask).shares


def radii_of(data: Slice) -> Image:
    """Each sample's distance from the centre of k-space, in cycles per pixel."""
    if data.trajectory is None:
        return radii(data.grid)
    return np.linalg.norm(data.trajectory.points, axis=-1)


def zero_filled(data: Slice) -> Complex:
    """The image of each coil. With a trajectory, this is gridding."""
    if data.trajectory is None:
        return to_image(data.kspace)
    if not data.mask.any():
        return np.zeros((len(data.kspace), *data.grid), np.complex64)
    return NonCartesian(data.trajectory, data.mask).gridded(data.kspace)
