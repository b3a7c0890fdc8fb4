"""Compare and pool repeated acquisitions of one slice, such as its averages or its frames."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Mask, Shape, energy
from mrrecon.calibration.coils.compression import compression
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.calibration.noise.level import outer_noise_level
from mrrecon.calibration.noise.whitening import whitening
from mrrecon.fourier import resize
from mrrecon.scan import Slice

# `Repeats._agree_throughout` has the formula. The tests of the averages check that those which agree are
# left alone, at any noise.
# Repeats agree if they scatter about their mean by less than this share of the signal, besides their noise.
TOLERANCE = 0.02
# They are compared over the whole centre, and where the signal is strongest: a square this many cells wide.
CORE = 12
# The scatter of noise may exceed its expected energy by this share, as σ is only an estimate, and by this
# many standard deviations.
NOISE_ERROR, DEVIATIONS = 0.2, 6


@dataclass(frozen=True)
class Repeats:
    """The centres of k-space of several acquisitions of one slice."""

    # (repeats, coils, height, width), zero wherever the masks (repeats, height, width) are False.
    kspace: Complex
    masks: Mask
    # σ of one sample of one repeat.
    noise: float
    # The k-space and its noise have been divided by this, so that their squares fit single precision.
    scale: float

    def cropped(self, shape: Shape) -> "Repeats":
        """Crop or zero-pad each centre about its origin, to this (height, width)."""
        return Repeats(resize(self.kspace, shape), resize(self.masks, shape), self.noise, self.scale)

    @property
    def overlap(self) -> bool:
        """Whether some samples near the origin were acquired more than once."""
        return bool((resize(self.masks, (CORE, CORE)).sum(axis=0) > 1).any())

    @property
    def agree(self) -> bool:
        """Whether the samples that were acquired more than once are the same each time, but for noise."""
        return self._agree_throughout() and self.cropped((CORE, CORE))._agree_throughout()

    def _agree_throughout(self) -> bool:
        """Test the scatter of the samples y about their pooled mean ȳ, over all cells:

            Σ|y − ȳ|² ≤ ((1 + NOISE_ERROR)·n + DEVIATIONS·√n)·coils·σ² + TOLERANCE²·Σ_repeated |y|²

        n is the number of degrees of freedom: the acquisitions of each cell beyond its first.
        """
        hits = self.masks.sum(axis=0)
        freedom = int((hits - 1).clip(min=0).sum())
        scatter = energy(self.kspace - pooled(self.kspace, self.masks) * self.masks[:, None])
        # The coils' noise may be correlated, so they do not count as further degrees of freedom.
        chance = (1 + NOISE_ERROR) * freedom + DEVIATIONS * sqrt(freedom)
        signal = energy(self.kspace * (hits > 1))
        return scatter <= chance * self.kspace.shape[1] * self.noise**2 + TOLERANCE**2 * signal

    def virtual_coils(self, noise_scan: Complex | None, most: int) -> CoilMix:
        """Find the mix that whitens the coils, and keeps at most `most` of their principal components.

        `noise_scan` is (coils, samples). Without one, the coils are only compressed.
        """
        mix = CoilMix.identity(self.kspace.shape[1])
        if noise_scan is not None and noise_scan.any():
            mix = whitening(noise_scan).mix
        samples = mix.apply(self.kspace.swapaxes(0, 1)[:, self.masks])
        modes = compression(samples, 0)
        return mix.then(CoilMix(modes.forward[:most], modes.back[:, :most]))

    def mixed(self, mix: CoilMix) -> "Repeats":
        """Give the same centres in the virtual coils of `mix`."""
        return Repeats(np.stack(list(map(mix.apply, self.kspace))), self.masks, self.noise, self.scale)


def gather_centres(slices: Iterable[Slice], width: int) -> Repeats | None:
    """Collect the central `width` × `width` cells of each Cartesian slice, reading one slice at a time.

    The noise level is that of the outer k-space of the slice with the most samples. Returns None if there are
    no slices, or if their centres are empty or beyond the range of single precision.
    """
    centres, masks, fullest = [], [], None
    for data in slices:
        shape = (min(data.grid[0], width), min(data.grid[1], width))
        centres.append(resize(data.kspace, shape))
        masks.append(resize(data.mask, shape))
        if fullest is None or data.mask.sum() > fullest.mask.sum():
            fullest = data
    if fullest is None:
        return None
    peak = float(np.abs(centres).max())
    if not 1e-36 < peak < 1e36:
        return None
    # Dividing by a power of two is exact.
    scale = 2.0 ** round(np.log2(peak))
    noise = outer_noise_level(fullest.kspace / np.float32(scale), fullest.mask)
    return Repeats(np.stack(centres) / np.float32(scale), np.stack(masks), noise, scale)


def pooled(kspace: Complex, masks: Mask) -> Complex:
    """Give each cell of k-space the mean of the repeats that have sampled it, or zero if none has.

    `kspace` is (repeats, coils, rows, cols), `masks` (repeats, rows, cols), the result (coils, rows, cols).
    """
    return kspace.sum(axis=0) / masks.sum(axis=0, dtype=np.float32).clip(min=1)
