"""Scale a noise scan, whichever file it comes from, to the noise of the k-space that it belongs to."""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.named_axes import require_finite


@dataclass(frozen=True)
class NoiseScan:
    """Samples that were acquired without excitation, which give the noise covariance of the coils."""

    # What messages call it, such as "the noise in noise.npy".
    name: str
    # (coils, samples). An array that is given with --noise may also be (samples, coils).
    samples: Complex
    # The time between two samples, in microseconds. It is zero if unknown.
    dwell_us: float = 0.0
    # The receiver's noise bandwidth, as a share of the sampling rate.
    bandwidth: float = 1.0

    def like_kspace(self, coils: int, dwell_us: float = 0.0) -> Complex:
        """Return the noise as (coils, samples), with the variance that it has in an imaging readout.

        Noise variance is inversely proportional to the dwell time, so the samples are multiplied by
            √(dwell time of the noise scan / `dwell_us` of the readout / bandwidth).
        If either dwell time is unknown, they are taken to be equal. `coils` is the number that the scan has.
        """
        samples = self.samples
        if samples.ndim == 1 and coils == 1:
            samples = samples[None]
        if samples.ndim != 2 or coils not in samples.shape:
            raise InputError(
                f"{self.name} is {shape_text(samples.shape)}, but the scan has {coils} coils.\n"
                "Give noise from the same coils, as coils × samples."
            )
        dwell_ratio = self.dwell_us / dwell_us if 0 < self.dwell_us < inf and 0 < dwell_us < inf else 1.0
        # Damaged samples may be so large that they overflow only here.
        with np.errstate(all="ignore"):
            scaled = samples * np.float32(sqrt(dwell_ratio / self.bandwidth))
        require_finite(scaled, self.name)
        return scaled if len(scaled) == coils else scaled.T
