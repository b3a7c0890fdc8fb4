"""Make the encoded matrix of a header agree with the readouts that the file really holds."""

from dataclasses import dataclass, replace

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError, counted, shape_text
from mrrecon.fourier import centre_window, to_image
from mrrecon.readers.raw.ismrmrd.header import Encoding, Space
from mrrecon.readers.readouts.table import LINE, PARTITION, Flag, Readouts, most_common
from mrrecon.readers.readouts.units import TURN_OFF

# Readouts that are longer than the matrix by less than this factor only have a few samples too many.
LEAST_OVERSAMPLING = 1.2
# The central readouts whose echo and profile are examined.
EXAMINED = 16
# If the oversampled margins hold more than this share of the signal's energy, they may not be margins.
MOST_IN_MARGINS = 0.1


@dataclass(frozen=True)
class Repaired:
    encoding: Encoding
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def is_slab(readouts: Readouts, rows: Indices, encoding: Encoding) -> bool:
    """Tell whether Cartesian readouts are those of a 3D scan, and refuse a header that disagrees."""
    partitions, slices = (len(np.unique(readouts.field(name, rows))) for name in (PARTITION, "slice"))
    matrix = encoding.encoded.matrix
    # Some converters give the number of 2D slices as the third size.
    if (partitions > 1) != (matrix[2] > 1) and not (partitions == 1 and slices == matrix[2]):
        raise InputError(
            f"{readouts.path} is {'a 3D scan' if matrix[2] > 1 else '2D'} by its {shape_text(matrix)} "
            f"matrix, but the counter {PARTITION} of its readouts names {counted(partitions, 'partition')}.\n"
            "Correct the header or that counter, or convert the scan again."
        )
    return partitions > 1


def without_false_partitions(readouts: Readouts, rows: Indices, encoding: Encoding) -> Repaired:
    """Reduce the third size of a 2D scan to 1, where the header itself shows that it is no slab."""
    *plane, depth = encoding.encoded.matrix
    is_2d = depth == 2 or encoding.recon.matrix[2] == 1 or encoding.last_partition == 0
    if depth == 1 or not is_2d or np.ptp(readouts.field(PARTITION, rows)):
        return Repaired(encoding)
    if depth == len(np.unique(readouts.field("slice", rows))):
        return Repaired(encoding)
    encoded = replace(encoding.encoded, matrix=(plane[0], plane[1], 1))
    guess = f"The header has {depth} partitions and the readouts one, so the scan is read as 2D. {TURN_OFF}"
    return Repaired(replace(encoding, encoded=encoded), (guess,))


def with_readout_oversampling(readouts: Readouts, rows: Indices, encoding: Encoding) -> Repaired:
    """Widen an encoded matrix that leaves out the oversampling of the readouts.

    The encoded field of view widens with it, unless it is wider than the image's already.
    """
    encoded, recon = encoding.encoded, encoding.recon
    stated, counts = encoded.matrix[0], readouts.field("number_of_samples", rows)
    is_field_wide = encoded.fov_mm[0] > 1.1 * recon.fov_mm[0] > 0
    count = most_common(counts)
    if count < 1.1 * stated or (is_field_wide and stated > 1.1 * recon.matrix[0]):
        return Repaired(encoding)
    rows = _central_rows(readouts, rows[counts == count], encoding)
    head = readouts.heads[rows[0]]
    echo = int(head["center_sample"]) or count // 2
    # The longer side of the echo sets the matrix, since an asymmetric echo lacks part of the other.
    needed = max(2 * (echo - int(head["discard_pre"])), 2 * (count - int(head["discard_post"]) - echo) - 1)
    usual = round(round(4 * needed / stated) / 4 * stated)
    needed = usual if abs(needed - usual) <= 2 else needed
    lines = np.stack(list(readouts.trimmed(rows)))
    peak = int((np.abs(lines) ** 2).sum(axis=(0, 1)).argmax())
    if needed < LEAST_OVERSAMPLING * stated or abs(peak - echo) > count / 8:
        return Repaired(encoding)

    width = encoded.fov_mm[0] * (1 if is_field_wide else needed / stated)
    widened = Space((needed, *encoded.matrix[1:]), (width, *encoded.fov_mm[1:]))
    guess = (
        f"The readouts span {needed} samples and the header's matrix {stated}, so they are taken to be "
        f"oversampled {needed / stated:.3g} times. {TURN_OFF}"
    )
    profile = (np.abs(to_image(lines, axes=(-1,))) ** 2).sum(axis=(0, 1))
    profile -= profile.min()
    outside = 1 - profile[centre_window(count, round(count * stated / needed))].sum() / (profile.sum() or 1)
    warnings = []
    if outside > MOST_IN_MARGINS and not is_field_wide:
        warnings.append(
            f"{outside:.0%} of the signal is cut off with the readout oversampling, which the header does "
            "not state. If the image is cropped and stretched, correct encodedSpace in the header."
        )
    return Repaired(replace(encoding, encoded=widened), (guess,), tuple(warnings))


def _central_rows(readouts: Readouts, rows: Indices, encoding: Encoding) -> Indices:
    """Choose a few readouts near the centre of k-space, which all run in one direction."""
    flipped = readouts.flagged(Flag.REVERSED)[rows]
    rows = rows if flipped.all() else rows[~flipped]
    distances = np.zeros(len(rows), np.intp)
    for name, centre in zip((LINE, PARTITION), encoding.stated_centres, strict=True):
        numbers = readouts.field(name, rows)
        # A reference scan with its own numbering does not straddle the stated centre.
        distances += np.abs(numbers - (centre if centre in numbers else int(np.median(numbers))))
    return rows[np.argsort(distances, kind="stable")[:EXAMINED]]
