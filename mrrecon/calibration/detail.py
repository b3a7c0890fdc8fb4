"""How much fine detail the anatomy holds. Where it is smooth on the scale of a pixel, more smoothing pays."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from mrrecon.arrays import Real
from mrrecon.operators.acquisition import radii_of
from mrrecon.scan import Slice

# In cycles per pixel. Further out, the signal of a noisy scan is lost in the error of its noise level.
BAND = (0.15, 0.3)
# As shares of the intensity: the detail of in-vivo slices, the most and least that is believed, and
# where the object begins.
TYPICAL, LEAST, MOST = 0.22, 0.055, 0.66
OBJECT = 0.2


def detail_of(slices: Sequence[Slice], images: Real, intensity: float, noise: float) -> float:
    """The signal's root mean square in that band, for each pixel of the object, over the intensity.

    `images` are rough ones of the slices, and `noise` is σ of one sample.
    """
    power = np.concatenate([_power_in_band(one) - len(one.kspace) * noise**2 for one in slices])
    if not power.size:
        return TYPICAL
    filled = float(np.mean(images > OBJECT * intensity))
    return float(np.clip(sqrt(max(power.mean(), 0) / filled) / intensity, LEAST, MOST))


def _power_in_band(data: Slice) -> Real:
    radius = radii_of(data)
    samples = data.kspace[:, data.mask & (radius >= BAND[0]) & (radius < BAND[1])]
    return np.sum(np.abs(samples).astype(float) ** 2, axis=0)
