"""Place a Pulseq scan in the patient, where it is known how the sequence's axes lie there.

The sequence has its own x, y and z, which the scanner turns into the orientation that the operator chose. The
readouts record that as a read, phase and slice direction, whatever the sequence does along each.

On a Siemens scanner, x is that read direction and y that phase direction: a test in
tests/readers/raw/test_pulseq_files.py holds them against the scanner's own image. No scan has shown the sign
of z.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions
from mrrecon.readers.raw.pulseq.frame import SAME_DIRECTION, SAME_SLICE, Frame
from mrrecon.readers.raw.pulseq.pairing import Pairing
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.readouts.messages import Notes


@dataclass(frozen=True)
class Orientation:
    """The columns of the table of readouts that place each acquisition. All are zero if that is unknown."""

    # (acquisitions, 3): the centre of the slice, in millimetres in LPS.
    position: Doubles
    # (acquisitions, 3, 3): the image's read, phase and slice direction in LPS, as rows.
    directions: Doubles

    @property
    def is_known(self) -> bool:
        return bool(self.directions.any())


def orient(scan: Acquisitions, frame: Frame, signs: Doubles, pairing: Pairing, notes: Notes) -> Orientation:
    """Turn the frame's axes, times their `signs`, and its slice offsets into the patient's frame."""
    table, rows, length = pairing.readouts.table, pairing.first_rows, len(scan.adcs)
    first, is_siemens = rows[scan.imaging[0]], pairing.readouts.protocol.vendor == "Siemens"
    recorded = (table.read_direction, table.phase_direction, table.slice_direction)
    # The rows are the sequence's x, y and z in LPS.
    to_patient = np.array([direction[first] for direction in recorded], float)
    unknown = Orientation(np.zeros((1, 3)), np.zeros((1, 3, 3)))
    if not np.isfinite(to_patient).all() or not to_patient.any():
        return unknown
    axes, position = frame.axes @ to_patient, table.position[rows].astype(float)
    # An interpreter that knows of the slices has put their positions into the readouts already.
    has_positions = bool(np.ptp(position[scan.imaging] @ axes[2]) > 1e3 * SAME_SLICE)
    if doubt := _doubt(scan, frame, is_siemens, has_positions):
        notes.guesses.append(f"The image cannot be placed in the patient, since {doubt}.")
        return unknown
    if is_siemens:
        notes.guesses.append(
            "The sequence's x and y are taken for the scanner's read and phase directions. An interpreter "
            "that maps them otherwise would mirror the image."
        )
    if not has_positions:
        position += 1e3 * frame.offsets[frame.slice, None] * axes[2]
    return Orientation(position, np.broadcast_to(axes * signs[:, None], (length, 3, 3)))


def _doubt(scan: Acquisitions, frame: Frame, is_siemens: bool, has_positions: bool) -> str:
    """Give the reason why the place of the image is not known, or nothing if it is."""
    playout, adcs = scan.playout, scan.adcs[scan.imaging]
    if any(playout.label(name)[adcs].any() for name in ("NOROT", "NOPOS")):
        return "the sequence has the scanner ignore the position or the rotation that the operator chose"
    if playout.frequency[adcs].any():
        return "the sequence moves the field of view itself, by the frequency of its ADC"
    if not is_siemens and np.abs(frame.axes - np.eye(3)).max() > SAME_DIRECTION:
        return "the file does not say whether its directions are the readouts' or the sequence's x, y and z"
    is_off_centre = np.abs(frame.offsets[frame.slice[scan.imaging]]).max() > SAME_SLICE and not has_positions
    if is_siemens and (frame.is_slab or is_off_centre or np.abs(frame.axes[:2, 2]).max() > SAME_DIRECTION):
        return "it is not known which way the Siemens interpreter points the sequence's z"
    return ""
