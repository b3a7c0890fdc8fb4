"""Tell the lines of a separate reference scan from those of the image, and find their centre.

A reference scan has a contrast of its own, so it may give the coil maps but must stay out of the image.
"""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.readers.raw.ismrmrd.header import Encoding
from mrrecon.readers.readouts.centres import AXES, DRIFT, line_peaks
from mrrecon.readers.readouts.repeats import disagreement, repeated_pairs
from mrrecon.readers.readouts.sorting import Roles
from mrrecon.readers.readouts.table import VOLUME_COUNTERS, Readouts

SEPARATE_MODES = ("separate", "external")
TURN_OFF = "--no-correct reference turns this off."


def without_reference_lines(readouts: Readouts, roles: Roles) -> Roles:
    """Take the lines of a separate reference scan out of the image, whatever their flags say."""
    shared = np.intersect1d(roles.imaging, roles.calibration, assume_unique=True)
    own = np.setdiff1d(roles.imaging, shared, assume_unique=True)
    if not len(shared) or not len(own):
        return roles
    spaces = readouts.heads["encoding_space_ref"]
    for space in np.unique(spaces[shared]):
        encoding = readouts.header.encodings[space]
        doubtful, certain = shared[spaces[shared] == space], own[spaces[own] == space]
        reference = roles.calibration[spaces[roles.calibration] == space]
        if encoding.trajectory != "cartesian":
            continue
        if _is_separate(readouts, encoding, doubtful, certain, reference):
            guess = (
                f"{len(doubtful)} calibration lines are marked for imaging too, but come from a separate "
                f"reference scan. They serve only the coil maps. {TURN_OFF}"
            )
            imaging = np.setdiff1d(roles.imaging, doubtful, assume_unique=True)
            roles = replace(roles, imaging=imaging, corrections=(*roles.corrections, guess))
        elif encoding.calibration_mode in SEPARATE_MODES and (
            len(certain) and (reference.max() < certain.min() or certain.max() < reference.min())
        ):
            warning = (
                f"{len(doubtful)} lines of a separate reference scan are flagged for imaging, and the image "
                "has no others in their place. If the reference has another contrast, the image is wrong. "
                "Check the flags and calibrationMode in the converter."
            )
            roles = replace(roles, warnings=(*roles.warnings, warning))
    return roles


def _is_separate(
    readouts: Readouts, encoding: Encoding, doubtful: Indices, certain: Indices, reference: Indices
) -> bool:
    """Tell whether the `doubtful` rows, which are marked for both uses, are foreign to the image.

    `certain` has the other imaging rows of their encoding space, and `reference` all its calibration rows.
    """
    if not len(certain):
        # A whole encoding space of calibration lines is an image only if it is as large as the others.
        largest = max(one.encoded.matrix[1] for one in readouts.header.encodings)
        return len(np.unique(readouts.field(AXES[0][0], doubtful))) <= largest // 2
    centres = encoding.stated_centres
    if encoding.calibration_mode not in SEPARATE_MODES:
        pairs = repeated_pairs(readouts, np.concatenate([certain, doubtful]))
        pairs = pairs[np.isin(pairs[:, 0], certain) & np.isin(pairs[:, 1], doubtful)]
        return len(pairs) > 0 and disagreement(readouts, pairs, centres) > 0

    # Lines that belong to the image fill a hole in its pattern. Those of another scan find none.
    volumes = np.column_stack([readouts.field(name, certain) for name in ("slice", *VOLUME_COUNTERS)])
    alike = (volumes == [readouts.heads[name][doubtful[0]] for name in ("slice", *VOLUME_COUNTERS)]).all(1)
    places = np.unique(_places(readouts, certain[alike] if alike.any() else certain), axis=0)
    block = _places(readouts, reference)
    low, size = block.min(axis=0), np.ptp(block, axis=0) + 1
    expected = len(places) * size.prod() / (np.ptp(places, axis=0) + 1).prod()

    def is_sampled(start: Indices) -> bool:
        inside: Mask = ((start <= places) & (places < start + size)).all(axis=1)
        return bool(inside.sum() > expected / 2)

    is_central = low[0] <= centres[0] < low[0] + size[0]
    at_centre = np.where(np.ptp(places, axis=0) > 0, np.subtract(centres, size // 2), low)
    return is_sampled(low) or (not is_central and is_sampled(at_centre))


def _places(readouts: Readouts, rows: Indices) -> Indices:
    """Give the (line, partition) of each row."""
    return np.column_stack([readouts.field(counter, rows) for counter, _, _ in AXES])


def reference_centres(
    readouts: Readouts, rows: Indices, expected: tuple[int, ...]
) -> tuple[tuple[int, ...], list[str]]:
    """Find the centre line, and partition, of a reference scan that may have a numbering of its own.

    The `expected` centres hold unless the signal peaks elsewhere. Also returns a note of each change.
    """
    centres, guesses = list(expected), []
    for axis, stated in enumerate(expected):
        counter, noun, _ = AXES[axis]
        numbers = readouts.field(counter, rows)
        middle = int(numbers.min() + numbers.max() + 1) // 2
        if abs(middle - stated) <= 1:
            continue
        peaks = line_peaks(readouts, rows, axis)
        peak = max(peaks, key=peaks.__getitem__)
        is_inside = numbers.min() <= stated <= numbers.max()
        if is_inside and abs(peak - stated) <= min(max(abs(peak - middle), 1), DRIFT):
            continue
        # The shim moves the peak a little, so the middle of the block is the better guess if it is near.
        centres[axis] = middle if abs(peak - middle) <= DRIFT // 2 else peak
        guesses.append(
            f"The reference scan has its own numbering: its centre is {noun} {centres[axis]}, and not "
            f"{stated}. {TURN_OFF}"
        )
    return tuple(centres), guesses
