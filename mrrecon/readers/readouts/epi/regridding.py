"""Resample the readouts of an EPI scan to evenly spaced k, and undo their delays on the way."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Indices
from mrrecon.errors import InputError
from mrrecon.fourier import centre_window, positions, to_image
from mrrecon.readers.readouts.grid import Grid
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.table import Flag, Readouts, most_common
from mrrecon.storage.limits import require_at_most

Doubles = NDArray[np.float64]

# λ of `Regridder.interpolation`, as a share of a sample's power. A smaller one amplifies the noise at the
# ends of the ramps, and a larger one darkens the flat top against them by as much as λ.
DAMPING = 2e-3
# The most samples of a readout. The interpolation takes their cube in time, and real scans have some
# hundreds.
MOST_SAMPLES = 4096
# The share of the image's field of view that the samples must resolve. Headers round their timings.
LEAST_RESOLVED = 0.9
# The pixels of the profiles from which errors are estimated. The centre of k-space has the signal.
PROFILE_PIXELS = 64


@dataclass(frozen=True)
class Regridder:
    """The linear maps from the samples of one readout direction to a Cartesian line, or to its profile."""

    # k of each sample that is in use, in steps of the encoded matrix from its centre.
    k: Doubles
    # Which of the stored samples those are.
    used: slice
    # The points of the encoded matrix along the readout, and the pixels within the image's field of view.
    size: int
    kept: int

    @cached_property
    def step(self) -> float:
        """The change of k from one sample to the next on the flat top, with its sign."""
        steps = np.diff(self.k)
        return float(steps[np.abs(steps).argmax()])

    @cached_property
    def interpolation(self) -> Doubles:
        """The matrix (size, samples) that gives the line at the points g of the encoded matrix.

        Samples that are at most Δ apart resolve a field of view of B = 1/Δ. Of all objects within it, the
        one of least norm that fits them is cropped to the encoded field of view, b = min(B, 1):

            M = (1 + λ) · (b/B) sinc(b (g − kᵀ)) · [sinc(B (k − kᵀ)) + λ]⁻¹.

        Yen, "On nonuniform sampling of bandwidth-limited signals".
        """
        resolved = 1 / abs(self.step)
        cropped, points = min(resolved, 1), positions(self.size) * self.size
        among = np.sinc(resolved * (self.k[:, None] - self.k))
        towards = cropped * np.sinc(cropped * (self.k[:, None] - points)) / resolved
        return (1 + DAMPING) * np.linalg.solve(among + DAMPING * np.eye(len(among)), towards).T

    @property
    def noise_gain(self) -> float:
        """The mean variance of a pixel within the image's field of view, for samples of variance 1."""
        pixels = to_image(self.interpolation.astype(np.complex64), axes=(0,))
        return float((np.abs(pixels[centre_window(self.size, self.kept)]) ** 2).sum() / self.kept)

    @cached_property
    def to_profile(self) -> NDArray[np.complex128]:
        """The matrix (pixels, samples) that gives a coarse profile over the image's field of view."""
        pixels = min(self.kept, PROFILE_PIXELS)
        cells = positions(self.size) * self.kept
        inverse = np.exp(2j * np.pi * np.outer(positions(pixels), cells)) * (np.abs(cells) < pixels / 2)
        return inverse @ self.interpolation

    def corrected(self, matrix: NDArray[Any], error: Doubles, off_centre: float) -> Complex:
        """Extend `interpolation` or `to_profile`, so that it first removes the errors of a readout.

        `error` is (θ, s, γ), as `navigators.py` defines it. The shift s comes from a delay, so it is undone
        in time, which moves the samples on the ramps less. γ is the imaginary part of that delay.

        `off_centre` is the distance x₀, in encoded fields of view, by which the scanner has moved the image
        with a constant frequency. That is right on the flat top only, and exp(2πi x₀ (k − k_flat)) remains
        to be applied, where k_flat continues the flat top in a straight line.
        """
        phase, shift, times = error[0], complex(error[1], -error[2]), np.arange(len(self.k))
        echo = np.abs(self.k).argmin()
        lag = self.k - self.k[echo] - self.step * (times - echo)
        matrix = matrix * np.exp(2j * np.pi * off_centre * lag - 1j * phase)
        if shift:
            delay = shift * self.size / self.kept / self.step
            matrix = matrix @ np.sinc(delay + times[:, None] - times)
        return matrix.astype(np.complex64)


@dataclass(frozen=True)
class Regridding:
    """How all EPI readouts of one encoding space become Cartesian lines."""

    # For forward readouts, and for reversed ones.
    directions: tuple[Regridder, Regridder]
    # The number of samples that each readout has stored.
    samples: int

    @property
    def covered(self) -> tuple[int, int]:
        """The start and the stop of the points of the encoded matrix that both directions reach."""
        size = self.directions[0].size
        # A point may lie one cell of the image's k-space beyond the last sample, as the edge of an even
        # matrix does.
        reach = size / self.directions[0].kept
        lowest = max(each.k.min() for each in self.directions) - 0.75 * reach
        highest = min(each.k.max() for each in self.directions) + 0.75 * reach
        start, stop = np.clip([np.ceil(lowest) + size // 2, np.floor(highest) + size // 2 + 1], 0, size)
        return int(start), int(stop)

    @property
    def has_ramps(self) -> bool:
        """Whether the samples are unevenly spaced."""
        forward = self.directions[0]
        return bool(np.abs(np.diff(forward.k)).min() < 0.99 * abs(forward.step))


def plan_regridding(readouts: Readouts, rows: Indices, encoding: Encoding, grid: Grid) -> Regridding:
    """Find where the samples of an encoding space's EPI `rows` lie, and refuse what cannot be regridded."""
    path, train, again = readouts.path, encoding.echo_train, readouts.vocabulary.export_again
    counts, flipped = readouts.column("samples", rows), readouts.flagged(Flag.REVERSED)[rows]
    count = len(train.forward_k) or most_common(counts)
    if (counts != count).any():
        raise InputError(
            f"{path} is an EPI scan whose readouts should all have {count} samples, but some have "
            f"{counts[counts != count][0]}.\n{again}"
        )
    require_at_most(count, MOST_SAMPLES, "samples in an EPI readout", path)
    forward = np.array(train.forward_k)
    if not train.forward_k:
        stated = most_common(readouts.column("centre_sample", rows if flipped.all() else rows[~flipped]))
        forward = np.arange(count, dtype=float) - (stated or count // 2)
    # Writers disagree on the centre of a reversed readout, but it always retraces the forward one.
    backward = np.array(train.reversed_k) if len(train.reversed_k) == count else forward[::-1]

    def regridder(k: Doubles, members: Indices) -> Regridder:
        """Make the maps of one direction, without the samples that its readouts discard."""
        before, after = (
            int(readouts.column(name, members).max(initial=0)) for name in ("discard_first", "discard_last")
        )
        used = slice(before, max(count - after, 0))
        k, (size, kept) = k[used], (grid.encoded_shape[0], grid.shape[0])
        is_usable = len(k) > 1 and np.isfinite(k).all() and k.min() < 0 < k.max() and np.ptp(k) > size / 4
        if not is_usable or np.abs(np.diff(k)).max() * kept * LEAST_RESOLVED > size:
            raise InputError(
                f"the samples of the EPI readouts of {path} do not cover its {kept} pixels. Check the timing "
                f"of the gradient's ramps and the {readouts.vocabulary.encoded_space} in its header."
            )
        return Regridder(k, used, size, kept)

    return Regridding((regridder(forward, rows[~flipped]), regridder(backward, rows[flipped])), count)
