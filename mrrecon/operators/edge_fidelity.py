"""The data term of `joint-edges`: what k-space says about the periodic differences of an image.

A difference v = Dx is a convolution, so its k-space is that of x times D̂(k) = exp(2πi k) − 1, for k in
cycles per pixel. The measured samples of x, times D̂, are therefore measured samples of v.
"""

import numpy as np

from mrrecon.arrays import Complex, Real
from mrrecon.fourier import positions, to_kspace
from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.coils import apply_maps
from mrrecon.scan import Slice

# The least |D̂|² in the weight Ψ = 1/|D̂|², where |D̂|² runs from 0 to 4. Ψ has no bound at low frequencies,
# and FISTA's step is the inverse of its peak. The value is not critical: 0.03 to 0.3 work.
WEIGHT_FLOOR = 0.1


def difference(image: Complex, axis: int) -> Complex:
    """Compute Dx = x[n + 1] − x[n] of (..., rows, cols), wrapping around at the border.

    n counts the rows for axis 0, and the columns for axis 1.
    """
    return np.roll(image, -1, axis - 2) - image


def edge_fidelity(data: Slice, pilot: Complex, axis: int, weighted: bool) -> tuple[Cartesian, Complex]:
    """Give the operator A and the data d of the misfit ½‖Av − d‖², for the differences v = Dx along `axis`.

    With one uniform coil, A = √Ψ M F and d = √Ψ D̂ y, for the Cartesian slice's mask M and k-space y. Ψ is 1,
    or if `weighted` 1 / max(|D̂|², WEIGHT_FLOOR), which undoes the colour that D̂ gives the noise.

    With maps S the product rule gives D(Sx) = S̄·Dx + DS·x̄, where a bar is the mean over a pair of pixels.
    So

        A = √Ψ M F S̄,    d = √Ψ (D̂ y − M F (DS·x̄)).

    The last term is small, as maps are smooth, so a rough `pilot` image stands for x in it. `pilot` and v are
    (rows, cols), or (sets, rows, cols) with sets of maps, and d is (coils, rows, cols).
    """
    frequencies = positions(data.mask.shape[axis]).reshape((-1, 1) if axis == 0 else (1, -1))
    response = (np.exp(2j * np.pi * frequencies) - 1).astype(np.complex64)
    root_weights: Real = data.mask.astype(np.float32)
    if weighted:
        root_weights /= np.sqrt(np.maximum(np.abs(response) ** 2, np.float32(WEIGHT_FLOOR)))
    if data.maps is None:
        return Cartesian(root_weights), root_weights * response * data.kspace
    map_differences = difference(data.maps, axis)
    shading = to_kspace(apply_maps(map_differences, pilot + difference(pilot, axis) / 2))
    return Cartesian(root_weights, data.maps + map_differences / 2), root_weights * (
        response * data.kspace - shading
    )
