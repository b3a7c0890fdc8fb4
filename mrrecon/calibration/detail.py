"""Measure how much fine detail the anatomy holds.

The automatic weights compare the noise with it. Where the anatomy is smooth on the scale of a pixel, more
smoothing pays.
"""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from mrrecon.arrays import Real
from mrrecon.operators.acquisition import radii_of
from mrrecon.scan import Slice

# The radii of k-space between which detail is measured, in cycles per pixel. Further out, the signal of a
# noisy scan is lost in the error of its noise level.
BAND = (0.15, 0.3)
# The detail of in-vivo slices, and the least and the most that are believed: a quarter and three times that.
# All are shares of the intensity. benchmarks/automatic.py measures the weights that follow from them.
TYPICAL, LEAST, MOST = 0.22, 0.055, 0.66
# A pixel belongs to the object if it is brighter than this share of the intensity.
OBJECT = 0.2


def detail_of(slices: Sequence[Slice], images: Real, intensity: float, noise: float) -> float:
    """Give the root mean square of the signal in `BAND`, for each pixel of the object, over the intensity.

        detail = √(mean(Σ_coils |y|² − coils·σ²) / filled) / intensity,    kept between LEAST and MOST

    The mean is over the samples y in the band, and σ = `noise` is that of one sample. `filled` is the share
    of `images` (slices, rows, cols), rough magnitudes of the slices, that the object fills. Without it, empty
    space would dilute the detail. Returns TYPICAL if no sample lies in the band.
    """
    power = np.concatenate([_power_in_band(data) - len(data.kspace) * noise**2 for data in slices])
    if not power.size:
        return TYPICAL
    filled = float(np.mean(images > OBJECT * intensity))
    return float(np.clip(sqrt(max(power.mean(), 0) / filled) / intensity, LEAST, MOST))


def _power_in_band(data: Slice) -> Real:
    """Give Σ_coils |y|² for each acquired sample y whose radius lies in `BAND`, as (samples,)."""
    radius = radii_of(data)
    samples = data.kspace[:, data.mask & (radius >= BAND[0]) & (radius < BAND[1])]
    return np.sum(np.abs(samples).astype(float) ** 2, axis=0)
