"""Find where the echo lies in readouts that were acquired backwards.

The standard counts `center_sample` in the samples as they are stored, so that after the flip the echo of
n samples is at n − 1 − center_sample. Other writers mean n − center_sample, and some copy the value of the
forward readouts. One sample of error in every second line puts a strong ghost into the image.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.errors import counted
from mrrecon.formats.ismrmrd.readouts import LINE, PARTITION, VOLUME_COUNTERS, Flag, Readouts

# The reversed readouts nearest the centre of k-space that are compared with forward ones.
COMPARED = 32
# In samples: how much better another convention must fit than the one that the headers suggest. Between
# two echoes the margin is wider, since the shim moves each echo a little.
MARGIN_WITHIN_IMAGE, MARGIN_BETWEEN_ECHOES = 0.2, 0.6
# In samples: a larger offset between the lines of one image is reported as a cause of ghosts.
GHOSTING_OFFSET = 0.6


class Convention(Enum):
    """What a writer means by the `center_sample` of a reversed readout."""

    ONE_LATER = "one sample later than the standard counts it"
    STANDARD = "as the standard counts it"
    AFTER_FLIP = "as counted after the flip"

    def echo_after_flip(self, count: Indices, centre: Indices) -> Indices:
        """Give the index of the echo in flipped readouts of `count` samples."""
        if self is Convention.STANDARD:
            return count - 1 - centre
        if self is Convention.AFTER_FLIP:
            return centre
        return np.where(centre == count // 2, centre, count - centre)


@dataclass(frozen=True)
class Reversal:
    convention: Convention = Convention.ONE_LATER
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def find_reversal(readouts: Readouts, rows: Indices, echoes: Indices, distances: Indices) -> Reversal:
    """Choose the convention under which the reversed readouts line up with the forward ones.

    For each of `rows`, `echoes` has its `center_sample` and `distances` its distance from the centre line.
    """
    flipped = readouts.flagged(Flag.REVERSED)[rows]
    if not flipped.any():
        return Reversal()
    counts = readouts.field("number_of_samples", rows)
    places = {one: one.echo_after_flip(counts, echoes) for one in Convention}
    assumed = places[Convention.ONE_LATER]
    # Each convention puts the echo this many samples later than the assumed one does.
    offsets = {one: int(np.median((places[one] - assumed)[flipped])) for one in Convention}
    if abs(offsets[Convention.AFTER_FLIP]) <= 2:
        del offsets[Convention.AFTER_FLIP]

    # A writer that flips a forward readout makes both cover the same part of k-space.
    forward_echo = np.median((counts // 2)[flipped] if flipped.all() else echoes[~flipped])
    mirrors = np.median(places[Convention.STANDARD][flipped]) == forward_echo
    chosen = likely = Convention.STANDARD if mirrors else Convention.ONE_LATER
    warnings = []
    pairs, within_image = _neighbouring_pairs(readouts, rows, distances)
    measured = _echo_offset(readouts, rows, np.where(flipped, assumed, echoes), pairs) if pairs else None
    if measured is not None:
        margin = MARGIN_WITHIN_IMAGE if within_image else MARGIN_BETWEEN_ECHOES
        chosen = min(offsets, key=lambda one: abs(measured - offsets[one]) - margin * (one is likely))
        if within_image and (left := abs(measured - offsets[chosen])) > GHOSTING_OFFSET:
            warnings.append(
                f"The echoes of the reversed lines lie {left:.1f} samples from those of the forward lines, "
                "as after a gradient delay, so the image may have a ghost. Correct their center_sample."
            )
    if not offsets[chosen]:
        return Reversal(warnings=tuple(warnings))
    guess = (
        f"The reversed readouts fit best with center_sample {chosen.value}, which moves them by "
        f"{counted(abs(offsets[chosen]), 'sample')}. --no-correct reversed-centre turns this off."
    )
    return Reversal(chosen, (guess,), tuple(warnings))


def _neighbouring_pairs(
    readouts: Readouts, rows: Indices, distances: Indices
) -> tuple[list[tuple[int, int]], bool]:
    """Pair central reversed readouts of one slice with the nearest forward ones, by their places in `rows`.

    The second result tells whether the partners belong to the same image, and not to another echo.
    """
    flipped, slices = readouts.flagged(Flag.REVERSED)[rows], readouts.field("slice", rows)
    in_slice = slices == np.sort(slices[flipped])[np.count_nonzero(flipped) // 2]
    backward, forward = np.flatnonzero(in_slice & flipped), np.flatnonzero(in_slice & ~flipped)
    if not len(forward):
        return [], False
    volumes = np.column_stack([readouts.field(name, rows) for name in VOLUME_COUNTERS])
    volumes_apart = np.abs(volumes - volumes[backward[distances[backward].argmin()]]).sum(axis=1)
    backward = backward[volumes_apart[backward] == 0]
    forward = forward[volumes_apart[forward] == volumes_apart[forward].min()]
    backward = backward[np.argsort(distances[backward], kind="stable")[:COMPARED]]
    lines, partitions = readouts.field(LINE, rows), readouts.field(PARTITION, rows)
    apart = np.hypot(lines[backward, None] - lines[forward], partitions[backward, None] - partitions[forward])
    # Neighbours on both sides count, so that the slant of an oblique edge's k-space cancels.
    nearest = np.argwhere(apart == apart.min())[: 4 * COMPARED]
    return [(backward[one], forward[other]) for one, other in nearest], not volumes_apart[forward[0]]


def _echo_offset(
    readouts: Readouts, rows: Indices, echoes: Indices, pairs: list[tuple[int, int]]
) -> float | None:
    """Measure by how many samples the reversed echoes lie later than `echoes` says, after the flip.

    It is the peak of the cross-correlation of the pairs' magnitudes, which no phase error affects.
    Returns None where the readouts hold no signal.
    """
    members = np.unique(pairs)
    length = 4 * int(readouts.field("number_of_samples", rows[members]).max())
    spectra = {
        member: np.fft.rfft(np.roll(np.pad(profile, (0, length - len(profile))), -echoes[member]))
        for member, profile in zip(members.tolist(), _magnitudes(readouts, rows[members]), strict=True)
    }
    correlation = np.fft.irfft(sum(spectra[one] * spectra[other].conj() for one, other in pairs), length)
    peak = int(correlation.argmax())
    before, top, after = correlation[[peak - 1, peak, (peak + 1) % length]]
    if not before + after < 2 * top:
        return None
    # The vertex of the parabola through the three values.
    fraction = (after - before) / (2 * (2 * top - before - after))
    return float((peak + length // 2) % length - length // 2 + fraction)


def _magnitudes(readouts: Readouts, rows: Indices) -> Iterator[NDArray[np.float64]]:
    """Yield each readout's magnitude over its coils, running forwards, and without the floor of its noise."""
    for row, data in zip(rows, readouts.trimmed(rows), strict=True):
        magnitude = np.linalg.norm(data, axis=0)
        magnitude = (magnitude - np.median(magnitude)).clip(min=0)
        yield magnitude[::-1] if readouts.heads["flags"][row] & np.uint64(Flag.REVERSED) else magnitude
