"""The tables that turn a DFT of prime length p into a circular convolution of length p − 1.

The powers g^q of a *generator* g run through all indices from 1 to p − 1, modulo p. In that order,

    X[g^−m] = x[0] + Σ_q x[g^q] · exp(−2πi · g^(q − m) / p),    X[0] = Σ x

and the sum is a convolution over q. If p − 1 has only small factors, two quick FFTs compute it. The inverse
DFT is the same with the conjugate spectrum. Rader, "Discrete Fourier transforms when the number of data
samples is prime".
"""

from math import isqrt

import numpy as np
from scipy import fft

from mrrecon.arrays import Image, Indices


def is_prime(number: int) -> bool:
    """Tell whether a number from 2 on is prime."""
    return all(number % divisor for divisor in range(2, isqrt(number) + 1))


def generator_powers(prime: int) -> Indices:
    """List g^q modulo an odd prime, for q from 0 to prime − 2 and the smallest generator g."""
    candidates = ([pow(base, q, prime) for q in range(prime - 1)] for base in range(2, prime))
    return np.array(next(powers for powers in candidates if len(set(powers)) == prime - 1))


def backwards(powers: Indices) -> Indices:
    """Turn the powers g^q into g^−q, the order in which the DFT's frequencies come out."""
    return powers[-np.arange(len(powers))]


def sources(powers: Indices, blocks: int) -> Indices:
    """Reorder `blocks` runs of p elements: each run in the order of `powers`, and then each run's first."""
    starts = np.arange(blocks) * (len(powers) + 1)
    return np.concatenate([np.add.outer(starts, powers).ravel(), starts])


def spectrum(powers: Indices) -> Image:
    """Give the FFT of the convolution's kernel, divided by its length, with zero frequency first."""
    return fft.fft(np.exp(-2j * np.pi * backwards(powers) / (len(powers) + 1)), norm="forward")
