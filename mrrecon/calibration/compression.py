"""Compress coils to the virtual ones that carry signal."""

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.calibration.mixing import CoilMix

# Weak modes hold little energy but much of what unaliases: keeping 99% costs a clean scan 0.4 dB.
KEPT_ENERGY = 0.999
MOST_COILS = 24


def compression(samples: Complex, noise: float) -> CoilMix:
    """The principal components of (coils, samples) from the centre of k-space, strongest first."""
    wide = samples.astype(np.complex128)
    powers, modes = np.linalg.eigh(wide @ wide.conj().T)
    signal = np.cumsum((powers[::-1] - samples.shape[1] * noise**2).clip(min=0))
    kept = min(int(np.searchsorted(signal, KEPT_ENERGY * signal[-1])) + 1, MOST_COILS)
    basis = modes[:, ::-1][:, :kept].astype(np.complex64)
    return CoilMix(basis.conj().T, basis)


def strongest_coils(kspace: Complex, most: int) -> Complex:
    """Reduce (coils, ...) to its `most` principal components, weakest first. Fewer coils stay as they are."""
    if len(kspace) <= most:
        return kspace
    flat = kspace.reshape(len(kspace), -1)
    return (np.linalg.eigh(flat @ flat.conj().T)[1][:, -most:].conj().T @ flat).reshape(-1, *kspace.shape[1:])
