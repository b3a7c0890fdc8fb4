"""Tell the lines of a separate reference scan from those of the image, and find their centre.

A reference scan has a contrast of its own, so it may give the coil maps but must stay out of the image.
"""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.readers.readouts.centres import PEAK_DRIFT, line_peaks
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import CalibrationMode, Encoding
from mrrecon.readers.readouts.repeats import disagreement, repeated_pairs
from mrrecon.readers.readouts.sorting import Roles
from mrrecon.readers.readouts.table import IMAGE_COUNTERS, PHASE_ENCODES, Readouts

REFERENCE_CORRECTION_OFF = "--no-correct reference turns this off."


def without_reference_lines(readouts: Readouts, roles: Roles, notes: Notes) -> Roles:
    """Take the lines of a separate reference scan out of the image, whatever their flags say.

    If the image has no lines of its own in their place, they stay in, with a warning.
    """
    dual_use = np.intersect1d(roles.imaging, roles.calibration, assume_unique=True)
    imaging_only = np.setdiff1d(roles.imaging, dual_use, assume_unique=True)
    if not len(dual_use) or not len(imaging_only):
        return roles
    spaces, words = readouts.table.encoding, readouts.vocabulary
    for space in np.unique(spaces[dual_use]):
        encoding = readouts.protocol.encodings[space]
        if encoding.trajectory not in ("cartesian", "epi"):
            continue
        doubtful, certain, reference = (
            rows[spaces[rows] == space] for rows in (dual_use, imaging_only, roles.calibration)
        )
        if _is_separate(readouts, encoding, doubtful, certain, reference):
            notes.guesses.append(
                f"{len(doubtful)} calibration lines are marked for imaging too, but come from a separate "
                f"reference scan. They serve only the coil maps. {REFERENCE_CORRECTION_OFF}"
            )
            roles = replace(roles, imaging=np.setdiff1d(roles.imaging, doubtful, assume_unique=True))
        elif encoding.calibration_mode is CalibrationMode.SEPARATE and (
            # They were acquired in one block, before or after the image.
            len(certain) and (reference.max() < certain.min() or certain.max() < reference.min())
        ):
            notes.warnings.append(
                f"{len(doubtful)} lines of a separate reference scan are flagged for imaging, and the image "
                "has no others in their place. If the reference has another contrast, the image is wrong. "
                f"Check the flags and {words.calibration_mode} in {words.exporter}."
            )
    return roles


def _is_separate(
    readouts: Readouts, encoding: Encoding, doubtful: Indices, certain: Indices, reference: Indices
) -> bool:
    """Tell whether the `doubtful` rows, which are marked for both uses, are foreign to the image.

    `certain` has the other imaging rows of their encoding space, and `reference` all its calibration rows.
    Where the header speaks of a separate scan, it is enough that the image can do without them. Otherwise
    they must repeat lines of the image, and differ from those by more than noise.
    """
    if not len(certain):
        # A whole encoding space of calibration lines is an image only if it is as large as the others.
        largest = max(space.encoded.matrix[1] for space in readouts.protocol.encodings)
        return len(np.unique(readouts.column("line", doubtful))) <= largest // 2
    centres = encoding.stated_centres
    if encoding.calibration_mode is not CalibrationMode.SEPARATE:
        pairs = repeated_pairs(readouts, np.concatenate([certain, doubtful]))
        pairs = pairs[np.isin(pairs[:, 0], certain) & np.isin(pairs[:, 1], doubtful)]
        return len(pairs) > 0 and disagreement(readouts, pairs, centres) > 0

    # Lines that belong to the image fill a hole in its pattern. Those of another scan find none.
    counters = readouts.columns(IMAGE_COUNTERS, certain)
    same_image = (counters == readouts.columns(IMAGE_COUNTERS, doubtful[:1])).all(axis=1)
    image_rows = certain[same_image] if same_image.any() else certain
    pattern = np.unique(readouts.columns(PHASE_ENCODES, image_rows), axis=0)
    block = readouts.columns(PHASE_ENCODES, reference)
    corner, size = block.min(axis=0), np.ptp(block, axis=0) + 1
    # The lines that the image would have within a block of this size, at its mean density.
    expected = len(pattern) * size.prod() / (np.ptp(pattern, axis=0) + 1).prod()

    def is_sampled(start: Indices) -> bool:
        """Tell whether the image has lines of its own in the block that starts at this (line, partition)."""
        inside: Mask = ((start <= pattern) & (pattern < start + size)).all(axis=1)
        return bool(inside.sum() > expected / 2)

    # A block that misses the centre has its own numbering, and really lies about the centre.
    is_central = corner[0] <= centres[0] < corner[0] + size[0]
    centred_corner = np.where(np.ptp(pattern, axis=0) > 0, np.subtract(centres, size // 2), corner)
    return is_sampled(corner) or (not is_central and is_sampled(centred_corner))


def reference_centres(
    readouts: Readouts, rows: Indices, expected: tuple[int, ...], notes: Notes
) -> tuple[int, ...]:
    """Find the centre line, and partition, of a reference scan that may have a numbering of its own.

    The `expected` centres hold if they are the middle of the block of `rows`, or if the signal peaks near
    them. Each change is added to `notes`.
    """
    centres = list(expected)
    for axis, stated in enumerate(expected):
        counter = PHASE_ENCODES[axis]
        numbers = readouts.column(counter, rows)
        middle = int(numbers.min() + numbers.max() + 1) // 2
        if abs(middle - stated) <= 1:
            continue
        peaks = line_peaks(readouts, rows, axis)
        peak = max(peaks, key=peaks.__getitem__)
        is_inside = numbers.min() <= stated <= numbers.max()
        if is_inside and abs(peak - stated) <= min(max(abs(peak - middle), 1), PEAK_DRIFT):
            continue
        # The shim moves the peak a little, so the middle of the block is the better guess if it is near.
        centres[axis] = middle if abs(peak - middle) <= PEAK_DRIFT // 2 else peak
        notes.guesses.append(
            f"The reference scan has its own numbering: its centre is {counter} {centres[axis]}, and not "
            f"{stated}. {REFERENCE_CORRECTION_OFF}"
        )
    return tuple(centres)
