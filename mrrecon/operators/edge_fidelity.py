"""The data that k-space gives on the periodic differences of an image."""

import numpy as np

from mrrecon.arrays import Complex, Real
from mrrecon.fourier import positions, to_kspace
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.coils import through_maps
from mrrecon.scan import Slice

# 1/|D̂|² has no bound at low frequencies, and the step is the inverse of its peak.
WEIGHT_FLOOR = 0.1


def difference(image: Complex, axis: int) -> Complex:
    """Down the rows for axis 0, and across the columns for axis 1."""
    return np.roll(image, -1, axis - 2) - image


def edge_fidelity(data: Slice, pilot: Complex, axis: int, weighted: bool) -> tuple[Cartesian, Complex]:
    """A and d of ½‖Av − d‖², for v = Dx. With one uniform coil they are √Ψ P F and √Ψ D̂ f.

    With maps, D(Sx) = S̄·Dx + DS·x̄, where a bar is the mean of a pair. The second term is small, as
    maps are smooth, so a rough `pilot` image stands for x in it.
    """
    turns = positions(data.mask.shape[axis]).reshape((-1, 1) if axis == 0 else (1, -1))
    response = (np.exp(2j * np.pi * turns) - 1).astype(np.complex64)
    gain: Real = data.mask.astype(np.float32)
    if weighted:
        gain /= np.sqrt(np.maximum(np.abs(response) ** 2, np.float32(WEIGHT_FLOOR)))
    if data.maps is None:
        return Cartesian(gain), gain * response * data.kspace
    slopes = difference(data.maps, axis)
    shading = to_kspace(through_maps(slopes, pilot + difference(pilot, axis) / 2))
    return Cartesian(gain, data.maps + slopes / 2), gain * (response * data.kspace - shading)
