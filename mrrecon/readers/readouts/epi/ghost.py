"""Decide how to correct the readouts of one EPI image, from its phase-correction lines and its own lines.

Errors are triples (θ, s, γ), as `navigators.py` defines them. An image has one for each shot and readout
direction, in an array (shots, 2 directions, 3).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask
from mrrecon.findings import Finding
from mrrecon.fourier import positions
from mrrecon.readers.readouts.epi.ghost_level import folded_image, ghost_level
from mrrecon.readers.readouts.epi.low_rank import RankCriterion, echo_shift
from mrrecon.readers.readouts.epi.navigators import coil_errors, direction_error, error_factors, shot_error
from mrrecon.readers.readouts.epi.regridding import Doubles

CORRECTION = "ghost"
# Each direction takes half of the error between the two, which leaves the mean phase of the image alone.
HALVES = np.array([0.5, -0.5])
# The image's own lines overrule a first estimate in part once they gain this many nats for each unknown, and
# wholly at twice as many. A sharp limit would make a time series flicker. benchmarks/ghost.py sets it.
LEAST_GAIN = 3.0
# Errors below this many radians, anywhere in the field of view, leave a ghost of under 0.2% and stay.
NEGLIGIBLE = 0.002
# The object is taken to be split by the edge of the field of view if the middle has less than this share of
# the edge's power. Each of the two is a band of this share of the field of view.
EMPTY_MIDDLE, BAND = 0.05, 1 / 16
# A ghost above this share of the object gets a warning.
STRONG_GHOST = 0.1

OFF = f"--no-correct {CORRECTION} turns this off."
SOURCES = {True: "the phase-correction lines and the image", False: "the image alone"}
DIRECTIONS = (
    "The EPI ghost of {{where}} is corrected from {source}. Forward and reversed lines differ in phase by up "
    f"to {{{{size:.2f}}}} radians (root mean square). {OFF}"
)
SHOTS = (
    "The EPI shots of {where} differ in phase by up to {size:.2f} radians (root mean square), and are "
    f"aligned. {OFF}"
)
REMAINS = (
    "An EPI ghost of up to {size:.0%} of the signal remains in {where}. The likely causes are movement "
    "between shots, eddy currents that vary along the phase axis, or wrong flags for the reversed lines. "
    "Check those flags, or repeat the scan in one shot and with less oblique slices."
)


@dataclass(frozen=True)
class EchoLines:
    """Some readouts of one image, which can be read as profiles with any errors removed."""

    # For each readout: its line, its shot, and whether it is reversed.
    lines: Indices
    shots: Indices
    flipped: Mask
    # Takes the errors (shots, 2, 3), and gives the profiles (readouts, coils, pixels).
    profiles: Callable[[Doubles], Complex]
    # The norm of the samples as stored. The profiles have a scale of their own.
    norm: float

    def of_each(self, errors: Doubles) -> Doubles:
        """Give the (θ, s, γ) of each readout."""
        return errors[self.shots, self.flipped.astype(int)]

    def without_coil_errors(self, of_coils: Doubles) -> "EchoLines":
        """Give the same readouts without the errors (coils, 3) that each coil has between the directions."""

        def profiles(errors: Doubles) -> Complex:
            common = self.profiles(errors)
            factors = np.stack(
                [error_factors(half * of_coils, positions(common.shape[2])) for half in HALVES]
            )
            return common * factors[self.flipped.astype(int)]

        return replace(self, profiles=profiles)

    @cached_property
    def is_bipolar(self) -> bool:
        """Whether both readout directions occur."""
        return bool(self.flipped.any() and not self.flipped.all())


@dataclass(frozen=True)
class Correction:
    """The errors (shots, 2, 3) that are removed from an image's readouts, and what the user is told."""

    errors: Doubles
    findings: tuple[Finding, ...]
    # (coils, 3): what each coil adds to the error between the directions. None if they add nothing.
    of_coils: Doubles | None = None


def errors_of_navigators(navigators: Sequence[EchoLines | None]) -> Doubles | None:
    """Measure the errors from the phase-correction lines of each shot. None if no shot's lines show them."""
    errors = np.zeros((len(navigators), 2, 3))
    measured = [
        None if lines is None else direction_error(lines.profiles(errors), lines.flipped)
        for lines in navigators
    ]
    known = [error for error in measured if error is not None]
    if not known:
        return None
    for shot, error in enumerate(measured):
        error = known[0] if error is None else error
        # Halving a phase near ±π must give the same in all shots.
        phase = known[0][0] + _wrapped(error[0] - known[0][0])
        errors[shot] = np.outer(HALVES, (phase, *error[1:]))
    first, *others = navigators
    for shot, other in enumerate(others, 1):
        if first and other and np.array_equal(first.flipped, other.flipped):
            error = shot_error(other.profiles(errors), first.profiles(errors))
            errors[shot] += 0 if error is None else error
    return errors


def error_of_image(image: EchoLines) -> Doubles:
    """Find the error between the two directions from the image's lines alone, with no first estimate.

    θ + π fits them just as well as θ, and moves the image by half the field of view. Scanners have small
    errors, so the θ nearer to 0 is taken, unless that splits the object between the two edges.
    """
    none = np.zeros((image.shots.max() + 1, 2, 3))
    profiles = image.profiles(none)
    criterion = RankCriterion(profiles, image.lines, len(none))
    if not image.is_bipolar or not criterion.is_usable:
        return np.zeros(3)
    start = criterion.search(echo_shift(profiles, image.flipped), HALVES[image.flipped.astype(int)])
    errors = _refined(image, none + np.outer(HALVES, start))
    error = errors[0, 0] - errors[0, 1]
    if np.diff(image.lines).min() > 1:
        return np.array([_wrapped(2 * error[0]) / 2, *error[1:]])
    errors = _nearest_equivalent(image, errors, none)
    error = errors[0, 0] - errors[0, 1]
    power = (np.abs(folded_image(image.profiles(errors), image.lines)) ** 2).sum(axis=(1, 2))
    distances = np.abs(np.fft.fftfreq(len(power)))
    middle, edge = (
        power[np.abs(distances - place) <= max(BAND / 2, 1 / len(power))].mean() for place in (0, 0.5)
    )
    # Near ±π/2 neither phase is the more likely, so the brighter band goes to the middle.
    is_split = middle < edge * (1 if abs(_wrapped(error[0])) > 0.4 * np.pi else EMPTY_MIDDLE)
    return np.array([_wrapped(error[0] + np.pi * is_split), *error[1:]])


def correct(image: EchoLines, start: Doubles, navigators: EchoLines | None) -> Correction:
    """Refine a first estimate of the errors by the image's lines, and report on the result.

    `navigators` are phase-correction lines that the estimate came from. They give each coil's own error.
    """
    of_coils = None if navigators is None else coil_errors(navigators.profiles(start), navigators.flipped)
    if of_coils is None or not image.is_bipolar or _is_negligible(of_coils):
        of_coils = None
    else:
        image = image.without_coil_errors(of_coils)
    errors = _nearest_equivalent(image, _refined(image, start), start)
    if _is_negligible(errors):
        errors = np.zeros_like(errors)
    findings = []
    if image.is_bipolar and (size := _phase_size(errors[:, 0] - errors[:, 1])):
        findings.append(Finding(DIRECTIONS.format(source=SOURCES[navigators is not None]), size))
    if size := _phase_size(errors[1:].mean(axis=1) - errors[0].mean(axis=0)):
        findings.append(Finding(SHOTS, size))
    return Correction(errors, (*findings, *remaining_ghost(image, errors)), of_coils)


def remaining_ghost(image: EchoLines, errors: Doubles) -> tuple[Finding, ...]:
    """Warn if the image has a strong ghost once these errors are removed."""
    level = ghost_level(image.profiles(errors), image.lines, len(errors))
    return (Finding(REMAINS, level, is_warning=True),) if level > STRONG_GHOST else ()


def _refined(image: EchoLines, start: Doubles) -> Doubles:
    """Add to `start` the errors that the lines still show, between the directions and between the shots."""
    shots = len(start)
    # (shots, 2, terms): how much of each term a shot's two directions have. The first shot is the standard.
    shares = np.repeat(np.eye(shots)[:, None], 2, axis=1)
    shares[..., 0] = HALVES * image.is_bipolar
    if image.is_bipolar:
        # A shot that is late has its own error between the directions.
        shares = np.concatenate([shares, shares[..., 1:] * HALVES[:, None]], axis=2)
    if not shares.any():
        return start
    criterion = RankCriterion(image.profiles(start), image.lines, shots)
    if not criterion.is_usable:
        return start
    found = criterion.descend(np.zeros((shares.shape[2], 3)), image.of_each(shares))
    trust = np.clip(found.gain / (LEAST_GAIN * (2 * len(found.errors) + 1)) - 1, 0, 1)
    return start + trust * shares @ found.errors


def _nearest_equivalent(image: EchoLines, errors: Doubles, expected: Doubles) -> Doubles:
    """Of the errors that differ only in where they put the image, choose those nearest to the expected ones.

    A phase that rises evenly with the line moves the image and leaves no ghost. With S interleaved shots,
    there are 2·S such phases that are the same for all lines of a shot and direction.
    """
    shots, classes = len(errors), (image.shots, image.flipped.astype(int))
    if len(image.lines) < 2:
        return errors
    places = (image.lines - image.lines[0]) / np.gcd.reduce(np.diff(image.lines))
    counts, candidates = np.zeros((shots, 2)), [errors]
    np.add.at(counts, classes, 1)
    for turns in range(1, 2 * shots):
        sums = np.zeros((shots, 2), complex)
        np.add.at(sums, classes, np.exp(1j * np.pi * turns * places / shots))
        if np.allclose(np.abs(sums), counts):
            candidates.append(errors + np.angle(sums)[..., None] * (1, 0, 0))
    # The phase that all lines share is free.
    return max(candidates, key=lambda each: abs(np.exp(1j * image.of_each(each - expected)[:, 0]).sum()))


def _is_negligible(errors: Doubles) -> bool:
    """Tell whether errors (..., 3) are too small to matter anywhere in the field of view."""
    return bool((np.abs(errors) @ (1, np.pi, np.pi)).max() < NEGLIGIBLE)


def _phase_size(errors: Doubles) -> float:
    """Give the largest root mean square of θ + 2π s x over the field of view, among errors (n, 3)."""
    return float(np.hypot(_wrapped(errors[:, 0]), errors[:, 1] * np.pi / np.sqrt(3)).max(initial=0))


def _wrapped(phase: Doubles) -> Doubles:
    """Bring phases into the range from −π to π."""
    return (phase + np.pi) % (2 * np.pi) - np.pi
