"""Put the straight, parallel readouts of a Pulseq scan on a Cartesian grid, or describe them as an EPI."""

from dataclasses import replace
from math import ceil

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.errors import InputError
from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions
from mrrecon.readers.raw.pulseq.frame import Frame
from mrrecon.readers.raw.pulseq.lattice import OFF_GRID, SAME_K, combined, find_lattice, lattice_of
from mrrecon.readers.raw.pulseq.layout import Extent, Layout, encoding_of, extent_of, place_partitions
from mrrecon.readers.raw.pulseq.playout import OUTLINE
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.readouts.protocol import CalibrationMode, EchoTrain
from mrrecon.readers.readouts.table import Flag

# A ramp-sampled readout whose resolution is within this share of the phase axis's is given the same.
NEARLY_SQUARE = 0.08


def place_lines(scan: Acquisitions, frame: Frame, is_epi: bool) -> Layout | None:
    """Give each line its counters, or give None if the samples are not on a grid.

    Reference lines with another kind of readout than the image's get an encoding space of their own.
    """
    layout, members = Layout.empty(len(scan.adcs)), scan.encoded
    ky = scan.outlines(members, frame.axes)[:, 2, 1]
    if np.ptp(ky) < SAME_K:
        raise InputError(
            f"{scan.playout.path} has no phase encoding, so it acquires a projection and no image.\n"
            "Give a scan of images."
        )
    if (lattice := find_lattice(ky, frame.fov[1])) is None:
        return None
    layout.line[:] = lattice.size // 2
    layout.line[members], layout.signs[1] = lattice.counters(ky), np.sign(lattice.step)
    phase, depth = extent_of(lattice, frame.fov[1]), place_partitions(scan, frame, layout)

    if is_epi:
        read, train, alike = _place_echo_trains(scan, frame, phase, layout)
    else:
        (read, alike), train = _place_readouts(scan, members, scan.imaging[0], frame, layout), EchoTrain()
    if not alike[scan.imaging].all():
        return None
    encoding = encoding_of("epi" if is_epi else "cartesian", (read, phase, depth), frame)
    places, references = (
        combined(frame.slice, layout.line, layout.partition),
        members[scan.reference[members]],
    )
    others = members[~alike[members]]
    is_separate = len(others) or np.isin(places[references], places[scan.imaging]).any()
    # Lines of an EPI that only calibrate are shots of their own, and would not fit into its echo train.
    mode = (
        CalibrationMode.SEPARATE if is_separate or (is_epi and len(references)) else CalibrationMode.EMBEDDED
    )
    layout.encodings.append(replace(encoding, echo_train=train, calibration_mode=mode))
    if len(others):
        read, alike = _place_readouts(scan, others, others[0], frame, layout, sign=layout.signs[0])
        layout.encoding[others] = 1
        layout.flags[others[~alike[others]]] |= Flag.DUMMY.value
        layout.encodings.append(encoding_of("cartesian", (read, phase, depth), frame))
    return layout


def _place_readouts(
    scan: Acquisitions, members: Indices, model: int, frame: Frame, layout: Layout, sign: float = 0
) -> tuple[Extent, Mask]:
    """Find the echo and direction of the members whose samples are evenly spaced as those of `model` are.

    Returns the read axis, and which acquisitions those are. The axis has the `sign`, if that is given.
    """
    kx = scan.outlines(members, frame.axes)[..., 0]
    gaps = np.maximum(scan.playout.samples[scan.adcs[members]] - 1, 1)
    first = int(np.searchsorted(members, model))
    step = abs(kx[first, -1] - kx[first, 0]) / gaps[first]
    even = kx[:, :1] + (np.sign(kx[:, -1] - kx[:, 0]) * gaps * step)[:, None] * OUTLINE
    fits = np.abs(kx - even).max(axis=1) < OFF_GRID * step
    alike = np.zeros(len(scan.adcs), bool)
    alike[members[fits]] = True
    if not fits.any():
        return Extent(1, 1), alike
    lattice = lattice_of(np.r_[kx[first, 0], kx[fits, 0], kx[fits, -1]], step)
    if sign * lattice.step < 0:
        lattice = replace(lattice, step=-lattice.step, fraction=-lattice.fraction, size=lattice.size + 2)
    ends, placed = lattice.positions(kx[fits][:, [0, -1]]), members[fits]
    start = ends.min(axis=1)
    layout.signs[0] = np.sign(lattice.step)
    layout.flipped[placed] = ends[:, 0] > ends[:, 1]
    layout.centre_sample[placed], layout.misses[placed] = -np.rint(start), start - np.rint(start)
    return extent_of(lattice, frame.fov[0]), alike


def _place_echo_trains(
    scan: Acquisitions, frame: Frame, phase: Extent, layout: Layout
) -> tuple[Extent, EchoTrain, Mask]:
    """Flag the reversed lines and the phase-correction lines of an EPI, and describe its readouts.

    Returns the read axis, the train, and which acquisitions have the image's two kinds of readout.
    """
    playout, imaging, adcs = scan.playout, scan.imaging, scan.adcs
    kx = scan.outlines(np.arange(len(adcs)), frame.axes)[..., 0]
    backward, alike = kx[:, -1] < kx[:, 0], np.zeros(len(adcs), bool)
    models = [imaging[backward[imaging] == direction][0] for direction in (False, True)]
    paths: list[Doubles] = [playout.path_of(adcs[model]) @ frame.axes[0] for model in models]
    step = float(np.abs(np.diff(paths[0])).max())
    for model, path in zip(models, paths, strict=True):
        same = (np.abs(kx - kx[model]).max(axis=1) < 2 * OFF_GRID * step) & ~scan.noise
        same &= playout.samples[adcs] == len(path)
        layout.centre_sample[same] = np.abs(path).argmin()
        alike |= same
    layout.flags[alike & backward] |= Flag.REVERSED.value
    layout.flags[alike & scan.navigator] |= Flag.PHASE_CORRECTION.value

    fov = frame.fov[0] or min(1 / step, phase.encoded_fov)
    size = 2 * max(ceil(max(np.abs(path).max() for path in paths) * fov - 0.3), 1)
    square = fov * phase.size / phase.encoded_fov
    if np.ptp(np.abs(np.diff(paths[0]))) > OFF_GRID * step and abs(size / square - 1) < NEARLY_SQUARE:
        size = round(square)
    encoded = max(2 * int(size / (step * fov) / 2 + 0.01), size)
    read = Extent(encoded, fov * encoded / size, fov)
    spacings = np.diff(playout.start[adcs[imaging]])[np.diff(scan.shot[imaging]) == 0]
    forward, reverse = (tuple((path * read.encoded_fov).tolist()) for path in paths)
    return read, EchoTrain(round(float(np.median(spacings)), 9), forward, reverse), alike
