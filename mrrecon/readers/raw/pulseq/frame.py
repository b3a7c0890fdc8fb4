"""Find the read, phase and slice axes of a Pulseq scan among the sequence's x, y and z, and its slices."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions
from mrrecon.readers.raw.pulseq.lattice import SAME_K, clusters
from mrrecon.readers.raw.pulseq.seq_file import Doubles

# Unit vectors count as parallel, or as perpendicular, within this.
SAME_DIRECTION = 1e-3
# In metres: slices that are nearer than this are one. Frequencies are stored with six digits.
SAME_SLICE = 2e-5
# In cycles per metre. Where no thickness is known, k must spread over more than this to encode a slab.
LEAST_SLAB_K = 1.0


@dataclass(frozen=True)
class Frame:
    """The axes of the image, and its slices or slabs. Lengths are in metres."""

    # (3, 3): the rows are the read, phase and slice direction, in the sequence's x, y and z.
    axes: Doubles
    # Whether all readouts are straight and parallel.
    has_lines: bool
    # Whether the slice axis is phase encoded.
    is_slab: bool
    # What the sequence states along each axis, or zero.
    fov: Doubles
    # Of one 2D slice, or zero if unknown.
    thickness: float
    # The number of slices that are excited at once.
    bands: int
    # The slice of each acquisition, and the offset of each slice along the slice axis, in rising order.
    slice: Indices
    offsets: Doubles


def find_frame(scan: Acquisitions) -> Frame:
    """Take the read axis from the readouts, and the slice axis from the excitations or their plane."""
    playout, members, pulses = scan.playout, scan.imaging, scan.playout.pulses
    excitations = np.unique(playout.excitation[scan.adcs[members]])
    normal = _positive(pulses.normal[excitations[0]])
    if np.linalg.norm(np.cross(pulses.normal[excitations], normal), axis=1).max() > SAME_DIRECTION:
        raise InputError(
            f"{playout.path} excites slices of several orientations, which is not supported.\n"
            "Acquire each orientation with a sequence of its own."
        )
    outlines = playout.outline[scan.adcs[members]]
    axes = _line_axes(outlines, normal)
    has_lines = axes is not None
    if axes is None:
        axes = _plane_axes(outlines)
        if np.ptp(outlines @ axes[2], axis=1).max() > LEAST_SLAB_K:
            raise InputError(
                f"{playout.path} has a 3D trajectory that is no stack of planes, which is not supported.\n"
                "Only 2D trajectories and stacks of them can be reconstructed."
            )
    is_selective = abs(normal @ axes[2]) > 1 - SAME_DIRECTION
    excited = float(np.median(pulses.thickness[excitations])) * is_selective
    is_slab = np.ptp(outlines[:, 2] @ axes[2]) > (0.5 / excited if excited else LEAST_SLAB_K)

    depths = pulses.offset[playout.excitation[scan.adcs]] @ axes[2]
    depths[scan.noise] = depths[members[0]]
    slices = clusters(depths, SAME_SLICE)
    offsets = np.bincount(slices, depths) / np.bincount(slices)
    # An axis that is oblique in the sequence takes the field of view of the nearest.
    fov = playout.fov[np.abs(axes).argmax(axis=1)]
    # The third field of view is one slice in some sequences and all of them in others.
    stated = fov[2] if not excited or 0.7 < fov[2] / excited < 1.4 else 0
    thickness = playout.slice_thickness or stated or round(excited, 5)
    if pulses.offset[excitations].any() and not is_selective and np.ptp(pulses.offset[excitations], 0).any():
        raise InputError(
            f"{playout.path} excites several slabs in the plane of its readouts, which is not supported.\n"
            "Acquire each slab with a sequence of its own."
        )
    bands = int(pulses.bands[excitations].max())
    return Frame(axes, has_lines, bool(is_slab), fov, float(thickness), bands, slices, offsets)


def _line_axes(outlines: Doubles, normal: Doubles) -> Doubles | None:
    """Give the axes for readouts that are straight and parallel, or None if they are not."""
    inner = outlines[:, 1:-1] - outlines[:, 1:2]
    if np.linalg.norm(inner[0, -1]) < SAME_K:
        return None
    read = _positive(inner[0, -1])
    if np.abs(inner - (inner @ read)[..., None] * read).max() > SAME_K:
        return None
    if not normal.any() or abs(normal @ read) > SAME_DIRECTION:
        normal = _across(read, 1 if np.abs(read).argmax() == 2 else 2)
    phase = _positive(np.cross(normal, read))
    # A 2D scan may encode its phase along the axis that would otherwise be taken for the slice's.
    if np.ptp(outlines[:, 2] @ phase) < LEAST_SLAB_K < np.ptp(outlines[:, 2] @ normal):
        phase, normal = normal, phase
    return np.array([read, phase, normal])


def _plane_axes(outlines: Doubles) -> Doubles:
    """Give axes whose third is the direction in which the readouts move least."""
    moves = (outlines - outlines[:, :1]).reshape(-1, 3)
    normal = _positive(np.linalg.eigh(moves.T @ moves)[1][:, 0])
    read = _across(normal, 1 if np.abs(normal).argmax() == 0 else 0)
    return np.array([read, _positive(np.cross(normal, read)), normal])


def _across(direction: Doubles, axis: int) -> Doubles:
    """Give the unit vector perpendicular to `direction` that is nearest to x, y or z."""
    return _positive(np.eye(3)[axis] - direction[axis] * direction)


def _positive(vector: Doubles) -> Doubles:
    """Scale a vector to unit length, with its largest component positive. Zero stays zero."""
    length = np.linalg.norm(vector) * np.sign(vector[np.abs(vector).argmax()])
    return vector / length if length else vector
