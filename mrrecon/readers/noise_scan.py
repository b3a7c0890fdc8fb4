"""Noise scans, whichever file they come from."""

from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.named_axes import require_finite


@dataclass(frozen=True)
class NoiseScan:
    name: str
    # (coils, samples). An array given beside the scan may be the other way round.
    samples: Complex
    # Zero if unknown.
    dwell_us: float = 0.0
    # The receiver's noise bandwidth, as a share of the sampling rate.
    bandwidth: float = 1.0

    def like_kspace(self, coils: int, dwell_us: float = 0.0) -> Complex:
        """(coils, samples) with the variance that the noise has in a readout of that dwell time."""
        samples = self.samples
        if samples.ndim == 1 and coils == 1:
            samples = samples[None]
        if samples.ndim != 2 or coils not in samples.shape:
            raise InputError(
                f"{self.name} is {shape_text(samples.shape)}, but the scan has {coils} coils.\n"
                "Give noise from the same coils, as coils × samples."
            )
        require_finite(samples, self.name)
        slower = self.dwell_us / dwell_us if 0 < self.dwell_us < inf and 0 < dwell_us < inf else 1.0
        return (samples if len(samples) == coils else samples.T) * np.float32(sqrt(slower / self.bandwidth))
