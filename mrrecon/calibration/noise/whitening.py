"""Whiten the coils with a noise scan, so that their noise is independent and equally strong.

Only then is least squares on the samples the maximum-likelihood fit, and one σ describes every channel.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.calibration.coils.mixing import CoilMix

# With fewer noise samples for each coil than this, the estimated correlations are mostly chance, and only
# the variances are used.
SAMPLES_PER_COIL = 4
# An eigenvector with less than this share of the median variance is a dead or a repeated channel.
DEAD = 1e-4


@dataclass(frozen=True)
class Whitening:
    """A mix that leaves independent noise of one level in its virtual coils, and that level."""

    mix: CoilMix
    # σ of one complex sample of a virtual coil.
    noise: float


def whitening(noise_scan: Complex) -> Whitening:
    """Find the whitening of a noise scan (coils, samples), and drop its dead or repeated channels.

    With the covariance U·Λ·Uᴴ, the mix is σ·Λ^(−1/2)·Uᴴ. σ² is the mean of the live eigenvalues Λ, so
    whitening keeps the data's order of magnitude.
    """
    samples = noise_scan.astype(np.complex128)
    covariance = samples @ samples.conj().T / samples.shape[1]
    if samples.shape[1] < SAMPLES_PER_COIL * len(samples):
        covariance = np.diag(covariance.diagonal())
    variances, modes = np.linalg.eigh(covariance)
    typical = np.median(variances[variances > 1e-10 * variances[-1]])
    live = variances > DEAD * typical
    variances, modes = variances[live], modes[:, live]
    gains = np.sqrt(variances.mean() / variances)
    mix = CoilMix((modes * gains).conj().T.astype(np.complex64), (modes / gains).astype(np.complex64))
    return Whitening(mix, float(np.sqrt(variances.mean())))
