"""Describe the spokes or spirals of a Pulseq scan, or any other readouts that are not on a grid."""

from math import ceil

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.readers.encoding.trajectories import fitting_matrix
from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions, nearest_points
from mrrecon.readers.raw.pulseq.frame import Frame
from mrrecon.readers.raw.pulseq.lattice import SAME_K, clusters, combined
from mrrecon.readers.raw.pulseq.layout import Extent, Layout, encoding_of, place_partitions
from mrrecon.readers.raw.pulseq.seq_file import Doubles

# The number of shots, spread over the scan, whose every sample is looked at for the size of the image.
EXAMINED_SHOTS = 64
# In cycles per metre: shots whose ends are nearer than this are one, unless refocusing pulses have added up
# the rounding of amplitudes. It tells a million spokes apart.
SAME_SHOT = 1e-3


def place_shots(scan: Acquisitions, frame: Frame) -> Layout:
    """Number the distinct shots by the counter `line`, and choose the smallest even matrix for them."""
    playout, members, layout = scan.playout, scan.encoded, Layout.empty(len(scan.adcs))
    adcs, outlines = scan.adcs[members], scan.outlines(members, frame.axes)[..., :2]
    examined = adcs[:: -(-len(adcs) // EXAMINED_SHOTS)]
    paths = [playout.path_of(adc) @ frame.axes[:2].T for adc in examined]
    points = np.concatenate([*paths, outlines.reshape(-1, 2)])
    reach = np.abs(points).max(axis=0) if frame.has_lines else np.full(2, np.hypot(*points.T).max())
    fov = frame.fov[:2]
    if not fov.all():
        alike = np.array([path for path in paths if len(path) == len(paths[0])]) / (2 * reach.max())
        fov = np.full(2, fitting_matrix(alike.astype(np.float32))[0] / (2 * reach.max()))
        layout.notes.guesses.append(
            f"The sequence defines no FOV, so the spacing of its samples sets one of {1e3 * fov[0]:.0f} mm."
        )
    # The edge of k-space has a margin for rounding, of which this uses half.
    read, phase = (Extent(2 * ceil(k * width / 1.0005), width) for k, width in zip(reach, fov, strict=True))
    chords = outlines[:, -1] - outlines[:, 0]
    lengths = np.linalg.norm(np.diff(outlines, axis=1), axis=-1).sum(axis=1)
    is_straight = (lengths < np.hypot(*chords.T) + SAME_K).all()
    name = "radial" if is_straight and not frame.has_lines else "other"
    layout.encodings.append(encoding_of(name, (read, phase, place_partitions(scan, frame, layout)), frame))

    is_refocused = bool(playout.pulses.refocuses[playout.last_pulse[adcs]].any())
    corners = outlines[:, [0, 2, -1]].reshape(len(members), -1).T
    layout.line[members] = combined(*(clusters(k, SAME_K if is_refocused else SAME_SHOT) for k in corners))
    if not is_refocused:
        layout.echo = _gradient_echoes(scan, members, outlines, float(fov.max()))
    return layout


def _gradient_echoes(scan: Acquisitions, members: Indices, outlines: Doubles, fov: float) -> Indices:
    """Count the passes through the centre of the plane since each excitation, from 0.

    The echoes of a spoke need not retrace it: they may run backwards, or be turned by a blip.
    """
    passes = np.linalg.norm(nearest_points(outlines)[1], axis=-1).min(axis=1) < 0.45 / fov
    total = np.cumsum(passes)
    before = np.maximum.accumulate(np.where(np.diff(scan.shot[members], prepend=-1), total - passes, 0))
    echo = np.zeros(len(scan.adcs), np.intp)
    echo[members] = np.maximum(total - before - 1, 0)
    return echo
