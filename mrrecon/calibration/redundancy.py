"""Bound the noise of a scan whose coils give more samples than the image has pixels.

Outer k-space holds signal too, so a clean scan looks noisier than it is. No image can explain the noise,
though: of M samples, N pixels leave at least the share 1 − N/M of its energy in the misfit.
"""

from math import inf, log, sqrt

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.operators.cartesian import Cartesian
from mrrecon.scan import Slice
from mrrecon.solvers.linear import conjugate_gradients, inverse

# With fewer samples for each pixel than this, the bound is too loose to be worth a solve.
LEAST_REDUNDANCY = 1.4
# A solve that stops early only loosens the bound.
STEPS = 12
DAMPING = 0.01


def is_redundant(data: Slice) -> bool:
    return data.trajectory is None and len(data.kspace) * data.mask.mean() >= LEAST_REDUNDANCY


def noise_bound(data: Slice) -> float:
    """σ of one complex sample is at most this. The slice has its maps."""
    if data.maps is None or not is_redundant(data):
        return inf
    unexplained = 1 - data.maps[..., 0, :, :].size / (len(data.kspace) * int(data.mask.sum()))
    if unexplained < 1 - 1 / LEAST_REDUNDANCY:
        return inf
    operator = Cartesian(data.mask, data.maps)
    preconditioner = inverse(operator.basis, operator.nearest_spectrum + np.float32(DAMPING))
    image: Complex = conjugate_gradients(
        operator.normal, operator.adjoint(data.kspace), preconditioner, STEPS, 1e-4
    )
    misfit = np.abs((operator.forward(image) - data.kspace)[:, data.mask]).astype(float) ** 2
    return sqrt(float(np.median(misfit, axis=1).mean()) / log(2) / unexplained)
