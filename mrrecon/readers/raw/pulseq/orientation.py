"""Place a Pulseq scan in the patient, where it is known how the sequence's axes lie there.

The sequence has its own x, y and z, which the scanner turns into the orientation that the operator chose. The
readouts record that as a read, phase and slice direction, whatever the sequence does along each.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions
from mrrecon.readers.raw.pulseq.frame import SAME_DIRECTION, SAME_SLICE, Frame
from mrrecon.readers.raw.pulseq.pairing import Pairing
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.readouts.messages import Notes

# The sequence's x, y and z on a Siemens scanner, as multiples of the readouts' read, phase and slice
# direction. tests/readers/raw/test_pulseq_real.py holds the first two against the scanner's own image.
SIEMENS_SIGNS = np.array([-1.0, -1.0, -1.0])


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
    if doubt := _doubt(scan, frame, is_siemens):
        notes.guesses.append(f"The image cannot be placed in the patient, since {doubt}.")
        return unknown
    if is_siemens:
        to_patient *= SIEMENS_SIGNS[:, None]
        notes.guesses.append(
            "The sequence's axes are taken to lie as the Siemens interpreter laid them in the one scan that "
            "was checked. Another orientation mapping in the interpreter would mirror the image."
        )
    axes = frame.axes @ to_patient
    position = table.position[rows].astype(float)
    # An interpreter that knows of the slices has put their positions into the readouts already.
    if not np.ptp(position[scan.imaging] @ axes[2]) > 1e3 * SAME_SLICE:
        position += 1e3 * frame.offsets[frame.slice, None] * axes[2]
    return Orientation(position, np.broadcast_to(axes * signs[:, None], (length, 3, 3)))


def _doubt(scan: Acquisitions, frame: Frame, is_siemens: bool) -> str:
    """Give the reason why the place of the image is not known, or nothing if it is."""
    playout, adcs = scan.playout, scan.adcs[scan.imaging]
    if any(playout.label(name)[adcs].any() for name in ("NOROT", "NOPOS")):
        return "the sequence has the scanner ignore the position or the rotation that the operator chose"
    if playout.frequency[adcs].any():
        return "the sequence moves the field of view itself, by the frequency of its ADC"
    if not is_siemens and np.abs(frame.axes - np.eye(3)).max() > SAME_DIRECTION:
        return "the file does not say whether its directions are the readouts' or the sequence's x, y and z"
    return ""
