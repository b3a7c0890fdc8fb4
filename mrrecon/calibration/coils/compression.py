"""Compress the coils to their principal components: the few virtual coils that carry the signal."""

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.calibration.coils.mixing import CoilMix

# The share of the signal's energy that is kept. Weak components hold little energy but much of what
# unaliases: keeping 99% costs a clean scan 0.4 dB.
KEPT_ENERGY = 0.999
# At most this many virtual coils are kept, which bounds the time and the memory of a slice.
MOST_COILS = 24


def compression(samples: Complex, noise: float) -> CoilMix:
    """Find the mix onto the principal components that hold `KEPT_ENERGY` of the signal, strongest first.

    `samples` (coils, samples) come from the centre of k-space. `noise` is σ of one sample, and its energy
    does not count as signal. The rows of the mix are orthonormal, so white noise stays white.
    """
    doubles = samples.astype(np.complex128)
    powers, modes = np.linalg.eigh(doubles @ doubles.conj().T)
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
