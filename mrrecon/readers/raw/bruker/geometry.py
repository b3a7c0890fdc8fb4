"""Find where each slice lies in the subject, from `acqp` alone.

The rows of ACQ_grad_matrix are the directions of the read, phase and slice gradients, and three offsets along
them give the centre of a slice. The scanner's image is the inverse FFT of the samples as they are stored. Its
axes run against the read and the phase gradient, and along the slice gradient, as `visu_pars` shows. These
are the rules of brukerapi's `acquisition_affines`, which cannot be called without its `eval`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.readers.raw.bruker.header import Header
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import Space

# ParaVision's frame of the subject has x to the right and y to the front.
SUBJECT_TO_LPS = np.diag([-1.0, -1.0, 1.0])
# Up to ParaVision 7 the gradients are given in the subject's frame. In ParaVision 360 they are given in the
# magnet's, and these matrices turn them into the subject's for each ACQ_patient_pos.
MAGNET_TO_SUBJECT = {
    "Head_Supine": ((-1, 0, 0), (0, 1, 0), (0, 0, -1)),
    "Head_Prone": ((1, 0, 0), (0, -1, 0), (0, 0, -1)),
    "Head_Left": ((0, 1, 0), (1, 0, 0), (0, 0, -1)),
    "Head_Right": ((0, -1, 0), (-1, 0, 0), (0, 0, -1)),
    "Foot_Supine": ((1, 0, 0), (0, 1, 0), (0, 0, 1)),
    "Foot_Prone": ((-1, 0, 0), (0, -1, 0), (0, 0, 1)),
    "Foot_Left": ((0, 1, 0), (-1, 0, 0), (0, 0, 1)),
    "Foot_Right": ((0, -1, 0), (1, 0, 0), (0, 0, 1)),
}
# The positions for which brukerapi's authors compared those matrices with the scanner's images.
CHECKED_POSITIONS = ("Head_Supine", "Head_Prone")


@dataclass(frozen=True)
class Slices:
    """The planes of a scan's slices or slabs, by their number."""

    # (slices, 3, 3): the directions of the image's three axes in LPS, as rows. Zeros if they are unknown.
    axes: NDArray[np.float64]
    # (slices, 3): how far the centre lies from the isocentre along each of those axes, in millimetres.
    offsets: NDArray[np.float64]

    @property
    def positions(self) -> NDArray[np.float64]:
        """The (slices, 3) centres in LPS."""
        return np.einsum("sa,sax->sx", self.offsets, self.axes)


def find_slices(header: Header, order: Indices, image: Space, conjugated: bool, notes: Notes) -> Slices:
    """Place the slices of an `image`, which were excited in this `order`.

    If the samples are `conjugated`, the first two axes of the image run along their gradients.
    """
    offsets = np.column_stack(
        [header.numbers(f"ACQ_{axis}_offset", len(order)) for axis in ("read", "phase1", "slice")]
    )
    # From ParaVision 6 on, the centre of a slab lies between its two middle partitions.
    if header.version >= 6 and image.matrix[2] % 2 == 0:
        offsets[:, 2] += image.fov_mm[2] / image.matrix[2] / 2

    matrices = header.numbers("ACQ_grad_matrix")
    if matrices.size not in (9, 9 * len(order)):
        raise header.damaged(f"ACQ_grad_matrix has {matrices.size} values for {len(order)} slices")
    # Unlike the offsets, the matrices are listed in the order of excitation.
    gradients = np.broadcast_to(matrices.reshape(-1, 3, 3), (len(order), 3, 3))[np.argsort(order)]

    # A negative factor reverses a gradient, as for the second scan of a pair that corrects EPI's distortion.
    read, phase, across = (header.number(f"ACQ_scaling_{axis}", 1) for axis in ("read", "phase", "slice"))
    if (read, abs(phase), across) != (1, 1, 1):
        notes.warnings.append(
            f"ACQ_scaling_read, _phase and _slice scale the gradients by {read:g}, {phase:g} and {across:g}, "
            "which is ignored. So the size and the orientation of the image may be wrong."
        )
    along = 1 if conjugated else -1
    signs = np.array([along, -along if phase < 0 else along, 1])
    return Slices(signs[:, None] * gradients @ _to_lps(header, notes).T, signs * offsets)


def _to_lps(header: Header, notes: Notes) -> NDArray[np.float64]:
    """Give the matrix from the frame of ACQ_grad_matrix to LPS, or zeros if that is unknown."""
    if header.version < 360:
        return SUBJECT_TO_LPS
    position = header.text("ACQ_patient_pos")
    if position not in MAGNET_TO_SUBJECT:
        return np.zeros((3, 3))
    if position not in CHECKED_POSITIONS:
        notes.guesses.append(
            f"The orientation for {position} is unchecked against a scanner's image. Check left and right."
        )
    return SUBJECT_TO_LPS @ MAGNET_TO_SUBJECT[position]
