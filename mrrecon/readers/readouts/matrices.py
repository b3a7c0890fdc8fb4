"""Make the encoded matrix of a header agree with the readouts that the file really holds."""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError, counted, shape_text
from mrrecon.fourier import centre_window, to_image
from mrrecon.readers.readouts.messages import HEADER_CORRECTION_OFF, Notes
from mrrecon.readers.readouts.protocol import Encoding, Space
from mrrecon.readers.readouts.table import PHASE_ENCODES, Flag, Readouts, most_common

# Readouts that are longer than the matrix by less than this factor only have a few samples too many. It lies
# just below 1.25, the least oversampling that tests/readers/readouts/test_headers.py has.
LEAST_OVERSAMPLING = 1.2
# The number of central readouts whose echo and profile are examined. They hold most of the signal.
EXAMINED_READOUTS = 16
# If the oversampled margins hold more than this share of the signal's energy, they may not be margins.
MOST_IN_MARGINS = 0.1


def is_slab(readouts: Readouts, rows: Indices, encoding: Encoding) -> bool:
    """Tell whether Cartesian readouts are those of a 3D scan, and refuse a header that disagrees."""
    partitions, slices = (len(np.unique(readouts.column(name, rows))) for name in ("partition", "slice"))
    matrix, words = encoding.encoded.matrix, readouts.vocabulary
    # Some headers give the number of 2D slices as the third size.
    if (partitions > 1) != (matrix[2] > 1) and not (partitions == 1 and slices == matrix[2]):
        raise InputError(
            f"{readouts.path} is {'a 3D scan' if matrix[2] > 1 else '2D'} by its {shape_text(matrix)} "
            f"matrix, but the counter {words.partition} of its readouts names "
            f"{counted(partitions, 'partition')}.\n"
            f"Correct the header or that counter, or {words.export} the scan again."
        )
    return partitions > 1


def without_false_partitions(readouts: Readouts, rows: Indices, encoding: Encoding, notes: Notes) -> Encoding:
    """Reduce the third encoded size to 1, where the rows have one partition and the header hints at 2D.

    The hints are a size of 2, an image of one slice, and a partition counter that may not exceed 0. Without
    one, the scan may be a slab whose counter was never set, which `is_slab` refuses.
    """
    samples, lines, depth = encoding.encoded.matrix
    is_2d = depth == 2 or encoding.recon.matrix[2] == 1 or encoding.last_partition == 0
    if depth == 1 or not is_2d or np.ptp(readouts.column("partition", rows)):
        return encoding
    if depth == len(np.unique(readouts.column("slice", rows))):
        return encoding
    notes.guesses.append(
        f"The header has {depth} partitions and the readouts one, so the scan is read as 2D. "
        f"{HEADER_CORRECTION_OFF}"
    )
    return replace(encoding, encoded=replace(encoding.encoded, matrix=(samples, lines, 1)))


def with_readout_oversampling(
    readouts: Readouts, rows: Indices, encoding: Encoding, notes: Notes
) -> Encoding:
    """Widen an encoded matrix that leaves out the oversampling of the readouts.

    That is so if the readouts are clearly longer than the matrix, and their signal peaks where they say that
    the echo is. The encoded field of view widens too, unless it is wider than the image's already.
    """
    encoded, recon, table = encoding.encoded, encoding.recon, readouts.table
    stated, counts = encoded.matrix[0], readouts.column("samples", rows)
    is_field_wide = encoded.fov_mm[0] > 1.1 * recon.fov_mm[0] > 0
    count = most_common(counts)
    if count < 1.1 * stated or (is_field_wide and stated > 1.1 * recon.matrix[0]):
        return encoding
    rows = _central_rows(readouts, rows[counts == count], encoding)
    echo = int(table.centre_sample[rows[0]]) or count // 2
    start, stop = int(table.discard_first[rows[0]]), count - int(table.discard_last[rows[0]])
    # The longer side of the echo sets the matrix, since an asymmetric echo lacks part of the other.
    needed = max(2 * (echo - start), 2 * (stop - echo) - 1)
    # Oversampling usually comes in quarters, so a size within two samples of such a factor is taken for it.
    usual = round(round(4 * needed / stated) / 4 * stated)
    needed = usual if abs(needed - usual) <= 2 else needed
    lines = np.stack(list(readouts.cleaned_samples(rows)))
    peak = int((np.abs(lines) ** 2).sum(axis=(0, 1)).argmax())
    if needed < LEAST_OVERSAMPLING * stated or abs(peak - echo) > count / 8:
        return encoding

    notes.guesses.append(
        f"The readouts span {needed} samples and the header's matrix {stated}, so they are taken to be "
        f"oversampled {needed / stated:.3g} times. {HEADER_CORRECTION_OFF}"
    )
    profile = (np.abs(to_image(lines, axes=(-1,))) ** 2).sum(axis=(0, 1))
    # The noise floor fills the margins too, and is no signal.
    profile -= profile.min()
    outside = 1 - profile[centre_window(count, round(count * stated / needed))].sum() / (profile.sum() or 1)
    if outside > MOST_IN_MARGINS and not is_field_wide:
        notes.warnings.append(
            f"{outside:.0%} of the signal is cut off with the readout oversampling, which the header does "
            "not state. If the image is cropped and stretched, correct "
            f"{readouts.vocabulary.encoded_space} in the header."
        )
    width = encoded.fov_mm[0] * (1 if is_field_wide else needed / stated)
    return replace(encoding, encoded=Space((needed, *encoded.matrix[1:]), (width, *encoded.fov_mm[1:])))


def _central_rows(readouts: Readouts, rows: Indices, encoding: Encoding) -> Indices:
    """Choose a few readouts that all run in one direction, from the centre of k-space outwards."""
    flipped = readouts.flagged(Flag.REVERSED)[rows]
    rows = rows if flipped.all() else rows[~flipped]
    distances = np.zeros(len(rows), np.intp)
    for name, centre in zip(PHASE_ENCODES, encoding.stated_centres, strict=True):
        numbers = readouts.column(name, rows)
        # A reference scan with its own numbering does not straddle the stated centre.
        distances += np.abs(numbers - (centre if centre in numbers else int(np.median(numbers))))
    return rows[np.argsort(distances, kind="stable")[:EXAMINED_READOUTS]]
