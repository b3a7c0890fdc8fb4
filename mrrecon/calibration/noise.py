"""The noise level, and the whitening of coils."""

from math import log

import numpy as np

from mrrecon.arrays import Complex, Mask
from mrrecon.calibration.mixing import CoilMix

# With fewer samples for each coil than this, the estimated correlations are mostly chance.
SAMPLES_PER_COIL = 4
# A mode with less than this share of the median variance is a dead or a repeated channel.
DEAD = 1e-4
OUTER_SHARE = 0.1


def whitening(noise: Complex) -> tuple[CoilMix, float]:
    """From (coils, samples): a mix that leaves independent noise of one level, and that level.

    The level is the mean over the live channels, so whitening keeps the data's order of magnitude.
    """
    samples = noise.astype(np.complex128)
    covariance = samples @ samples.conj().T / samples.shape[1]
    if samples.shape[1] < SAMPLES_PER_COIL * len(samples):
        covariance = np.diag(covariance.diagonal())
    variances, modes = np.linalg.eigh(covariance)
    typical = np.median(variances[variances > 1e-10 * variances[-1]])
    live = variances > DEAD * typical
    variances, modes = variances[live], modes[:, live]
    gains = np.sqrt(variances.mean() / variances)
    mix = CoilMix((modes * gains).conj().T.astype(np.complex64), (modes / gains).astype(np.complex64))
    return mix, float(np.sqrt(variances.mean()))


def outer_noise_level(kspace: Complex, mask: Mask) -> float:
    """σ of one complex sample, from the outermost samples of (coils, rows, cols).

    Those hold some signal too, so a clean scan reads high.
    """
    rows, cols = ((np.arange(size) - size // 2) / size for size in mask.shape)
    radius = np.hypot(rows[:, None], cols)
    outer = mask & (radius >= np.quantile(radius[mask], 1 - OUTER_SHARE))
    # |noise|² is exponential, so its median is σ² ln 2. A median ignores the few samples with strong signal.
    medians = np.median(np.abs(kspace[:, outer]).astype(float) ** 2, axis=1)
    return float(np.sqrt(medians.mean() / log(2)))
