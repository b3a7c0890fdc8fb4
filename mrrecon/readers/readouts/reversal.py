"""Find where the echo lies in readouts that were acquired backwards.

The standard, which the table of readouts follows, counts `centre_sample` in the samples as they are stored,
so that after the flip the echo of n samples is at n − 1 − centre_sample. Other writers mean
n − centre_sample, and some copy the value of the forward readouts. One sample of error in every second line
puts a strong ghost into the image, so the samples themselves decide.

tests/readers/readouts/test_reversal.py has the scans on which the thresholds here must choose rightly.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Indices, Mask
from mrrecon.errors import counted
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.table import VOLUME_COUNTERS, Flag, Readouts

# The central lines, and the samples about each echo, that are examined: enough for a coarse image.
LINES, SAMPLES = 64, 128
# Another convention than the one that the headers suggest must lower the ghost measure, a logarithm, by the
# first figure. A shift that no convention explains is reported if it lowers the measure by the second.
LEAST_GAIN, CLEAR_GAIN = 0.001, 0.05
# In samples: how much better another convention must align two echoes, since the shim moves each a little.
ECHO_MARGIN = 0.6


class Convention(Enum):
    """What a writer means by the `centre_sample` of a reversed readout. Each value is for a message."""

    ONE_LATER = "one sample later than the standard counts it"
    STANDARD = "as the standard counts it"
    AFTER_FLIP = "as counted after the flip"

    def echo_after_flip(self, count: Indices, centre: Indices) -> Indices:
        """Give the index of the echo in flipped readouts of `count` samples, from their stated `centre`."""
        if self is Convention.STANDARD:
            return count - 1 - centre
        if self is Convention.AFTER_FLIP:
            return centre
        return np.where(centre == count // 2, centre, count - centre)


# What holds without a look at the samples. A readout whose echo is stated as its middle is simply flipped.
DEFAULT_CONVENTION = Convention.ONE_LATER


@dataclass(frozen=True)
class Lines:
    """A few readouts in memory."""

    # The (coils, samples) of each, as stored.
    samples: list[NDArray[np.complex128]]
    flipped: Mask
    # The index of each echo, after any flip and under the default convention.
    echoes: Indices
    # (readouts, 2): the line and partition from the centre of k-space.
    offsets: Indices

    def about_echoes(self, width: int, shift: int = 0) -> NDArray[np.complex128]:
        """Cut (lines, coils, width) about the echoes, taking those of reversed lines to be `shift` later."""
        windows = np.zeros((len(self.samples), len(self.samples[0]), width), complex)
        for window, data, flipped, echo in zip(windows, self.samples, self.flipped, self.echoes, strict=True):
            indices = np.arange(width) - width // 2 + echo + shift * flipped
            inside = (indices >= 0) & (indices < data.shape[1])
            window[:, inside] = (data[:, ::-1] if flipped else data)[:, indices[inside]]
        return windows


@dataclass(frozen=True)
class ComparedReadouts:
    """Reversed readouts and the forward ones to compare them with, from the centre of k-space outwards."""

    backward: Indices
    forward: Indices
    # True if lines alternate within an image, and False if whole images are reversed, as bipolar echoes are.
    is_one_image: bool


def find_convention(
    readouts: Readouts, rows: Indices, centres: Indices, offsets: Indices, notes: Notes
) -> Convention:
    """Choose the convention under which the reversed readouts line up with the forward ones.

    Where the same lines exist in both directions, their echoes are compared. Where an image has each line in
    one direction only, the convention with the weakest ghost wins. Otherwise the headers decide.

    For each of `rows`, `centres` has its `centre_sample`, and `offsets` its (line, partition) counted from
    the centre of k-space. Some of the rows must be reversed.
    """
    flipped, counts = readouts.flagged(Flag.REVERSED)[rows], readouts.column("samples", rows)
    echoes = {option: option.echo_after_flip(counts, centres) for option in Convention}
    assumed = echoes[DEFAULT_CONVENTION]
    # Each convention puts the echo this many samples later than the default one does.
    shifts = {option: int(np.median((echoes[option] - assumed)[flipped])) for option in Convention}
    # It differs from the other two only for an asymmetric echo.
    if abs(shifts[Convention.AFTER_FLIP]) <= 2:
        del shifts[Convention.AFTER_FLIP]
    # A writer that flips a forward readout makes both cover the same part of k-space.
    forward_echo = np.median(counts // 2 if flipped.all() else centres[~flipped])
    mirrors = np.median(echoes[Convention.STANDARD][flipped]) == forward_echo
    chosen = likely = Convention.STANDARD if mirrors else Convention.ONE_LATER

    def lines_of(members: Indices) -> Lines:
        """Read the readouts at these indices of `rows`."""
        samples = list(readouts.cleaned_samples(rows[members]))
        return Lines(
            samples, flipped[members], np.where(flipped, assumed, centres)[members], offsets[members]
        )

    field = readouts.vocabulary.centre_sample
    compared = _readouts_to_compare(readouts, rows, offsets)
    backward, forward = compared.backward, compared.forward
    pairs = np.argwhere((offsets[backward[:LINES], None] == offsets[forward[:LINES]]).all(axis=2))[:LINES]
    if len(pairs) > LINES // 8 or (len(pairs) and not compared.is_one_image):
        measured = _echo_shift(lines_of(backward[pairs[:, 0]]), lines_of(forward[pairs[:, 1]]))
        if measured is not None:
            chosen = min(
                shifts, key=lambda option: abs(measured - shifts[option]) - ECHO_MARGIN * (option is likely)
            )
    elif compared.is_one_image:
        ghost = cache(partial(_ghost, lines_of(_central_plane(backward, forward, offsets))))
        chosen = min(shifts, key=lambda option: ghost(shifts[option]) - LEAST_GAIN * (option is likely))
        if min(ghost(shifts[chosen] + step) for step in (-1, 1)) < ghost(shifts[chosen]) - CLEAR_GAIN:
            notes.warnings.append(
                "The echoes of the reversed lines do not line up with those of the forward lines, as after "
                f"a gradient delay, so the image has a ghost. Correct their {field}."
            )
    if not shifts[chosen]:
        return DEFAULT_CONVENTION
    notes.guesses.append(
        f"The reversed readouts fit best with {field} {chosen.value}, which moves them by "
        f"{counted(abs(shifts[chosen]), 'sample')}. --no-correct reversed-centre turns this off."
    )
    return chosen


def _readouts_to_compare(readouts: Readouts, rows: Indices, offsets: Indices) -> ComparedReadouts:
    """Choose the reversed readouts of one image, and the forward ones of the nearest image of that slice.

    The slice is the middle one. The result has indices into `rows`, as `offsets` (rows, 2) does.
    """
    flipped, slices = readouts.flagged(Flag.REVERSED)[rows], readouts.column("slice", rows)
    members = np.flatnonzero(slices == np.sort(slices[flipped])[np.count_nonzero(flipped) // 2])
    members = members[np.argsort(np.abs(offsets[members]).sum(axis=1), kind="stable")]
    volumes = readouts.columns(VOLUME_COUNTERS, rows[members])
    backward = flipped[members]
    apart = np.abs(volumes - volumes[backward][0]).sum(axis=1)
    nearest = apart[~backward].min(initial=apart.max() + 1)
    return ComparedReadouts(
        members[backward & (apart == 0)], members[~backward & (apart == nearest)], nearest == 0
    )


def _central_plane(backward: Indices, forward: Indices, offsets: Indices) -> Indices:
    """Choose central readouts of one partition, or of one line if only partitions differ in direction.

    Together they make a 2D k-space with both directions in it. `backward`, `forward` and the result are
    indices into `offsets` (readouts, 2), which has each line and partition from the centre.
    """
    members = np.concatenate([backward, forward])
    fixed = 1 if offsets[backward[0], 1] in offsets[forward, 1] else 0
    members = members[offsets[members, fixed] == offsets[backward[0], fixed]]
    # Of several averages, one is enough.
    members = members[np.unique(offsets[members, 1 - fixed], return_index=True)[1]]
    return members[np.argsort(np.abs(offsets[members, 1 - fixed]), kind="stable")[:LINES]]


def _ghost(lines: Lines, shift: int) -> float:
    """Measure the ghost in a coarse image, with the reversed echoes taken to be `shift` samples later.

    A ghost spreads the same energy over more pixels, which raises the sum of magnitudes ‖x‖₁. The measure
    is log ‖x‖₁ + 2·log ‖∇x‖₁, with the coils combined by their root sum of squares and each of the two images
    scaled to unit energy. The edges ∇x, which are k-space weighted by |k|, tell even where aliasing fills the
    field of view.
    """
    steps = lines.offsets[:, np.ptp(lines.offsets, axis=0).argmax()]
    # The gaps of regular undersampling are closed, which gives the aliased image.
    steps = (steps - steps.min()) // max(np.gcd.reduce(np.diff(steps)), 1)
    kspace = np.zeros((min(steps.max() + 1, 8 * LINES), len(lines.samples[0]), SAMPLES), complex)
    radius = np.hypot(np.hypot(*lines.offsets.T)[:, None], (np.arange(SAMPLES) - SAMPLES // 2) / 2)[:, None]
    # The taper keeps the noise of outer k-space from burying the edges.
    tapered = lines.about_echoes(SAMPLES, shift) * np.exp(-((2 * radius / LINES) ** 2))
    measure = 0.0
    for weight, weighted in ((1, tapered), (2, tapered * radius)):
        kspace[steps % len(kspace)] = weighted / (np.linalg.norm(weighted) or 1)
        measure += weight * np.log(np.linalg.norm(fft.fft2(kspace, axes=(0, 2)), axis=1).sum() or 1)
    return measure


def _echo_shift(backward: Lines, forward: Lines) -> float | None:
    """Measure by how many samples the reversed echoes lie later than assumed, from pairs of the same line.

    It is the peak of the cross-correlation of their squared magnitudes, which no phase error affects.
    Returns None where the readouts hold no signal.
    """
    length = 2 * max(data.shape[1] for data in backward.samples + forward.samples)
    backward_spectra, forward_spectra = (
        fft.rfft(np.linalg.norm(lines.about_echoes(length), axis=1) ** 2) for lines in (backward, forward)
    )
    correlation = fft.irfft((backward_spectra * forward_spectra.conj()).sum(axis=0), length)
    peak = int(correlation.argmax())
    before, top, after = correlation[[peak - 1, peak, (peak + 1) % length]]
    if not before + after < 2 * top:
        return None
    # The vertex of the parabola through the three values.
    fraction = (after - before) / (2 * (2 * top - before - after))
    return float((peak + length // 2) % length - length // 2 + fraction)
