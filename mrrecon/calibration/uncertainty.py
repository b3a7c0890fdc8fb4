"""How noisy and how incomplete the data are: the measurements that the automatic weights are made from.

`ScanCalibration.uncertainty` has their formulas for k-space, and `image_uncertainty` for images.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SampleLevels:
    """The noise and the signal of the k-space samples, in the units of the scaled image."""

    # σ of one sample.
    noise: float
    # The size of the signal in the samples that carry fine detail.
    detail: float
    # The factor from the units of the image to those of the data.
    gain: float
    # The share of k-space that was sampled, from 0 to 1.
    share: float


@dataclass(frozen=True)
class Uncertainty:
    """What the penalty has to overcome, in the units of the scaled image (the image over its `scale`)."""

    # The size of those differences between neighbouring pixels that are error, and not anatomy.
    error: float
    # The standard deviation of Aᴴ·noise in one pixel, where A takes the image to the data.
    noise_std: float
    # The brightness of the anatomy.
    intensity: float
    # The share of the image's spectrum that a blur, thick slices or projection take away, from 0 to 1.
    lost: float = 0.0
    # None where the data are an image or a sinogram, and not k-space.
    samples: SampleLevels | None = None
