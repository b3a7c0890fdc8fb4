"""Find where the samples of an EPI scan in ISMRMRD lie along the readout.

The standard leaves that open. Converters describe the gradient in a `trajectoryDescription` with the name
ConventionalEPI, as Gadgetron reads it. Other writers store a trajectory with each readout.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.readouts.epi.regridding import MOST_SAMPLES
from mrrecon.readers.readouts.protocol import EchoTrain, Encoding, Space
from mrrecon.readers.readouts.ramps import trapezoid_area
from mrrecon.readers.readouts.sorting import AUXILIARY
from mrrecon.readers.readouts.table import Flag, Readouts

# The parameters of the description that are in use, in lower case. Times are in microseconds.
LOBE = ("rampuptime", "flattoptime", "rampdowntime")
DESCRIPTION_NAMES = (*LOBE, "numsamples", "dwelltime", "echospacing")
# A unit of a stored trajectory is accepted if it puts the edge of k-space within this factor of the matrix's.
UNIT_TOLERANCE = 1.2
# The number of readouts at the start of an encoding space whose stored trajectories are examined.
EXAMINED_READOUTS = 8


def described_encoding(
    encoding: Encoding, values: Mapping[str, float], spacing_ms: float, is_siemens: bool
) -> Encoding:
    """Add the `EchoTrain` that the `values` of a description give. `spacing_ms` is the header's echo_spacing.

    The samples lie in the middle of the gradient's lobe, and span the encoded matrix. The description's
    `acqDelayTime` is ignored, as by Gadgetron: it is rounded, and the ghost correction measures any delay.
    """
    up, flat, down = (values.get(name, 0.0) for name in LOBE)
    count, dwell = int(values.get("numsamples", 0)), values.get("dwelltime", 0.0)
    lobe, window = up + flat + down, count * dwell
    # Without a stated spacing, one lobe with its ramps follows straight on another.
    spacing_us = values.get("echospacing") or 1e3 * spacing_ms or (lobe if up and down else 0)
    train = EchoTrain(spacing_us / 1e6, shifted_by_frequency=is_siemens)
    if encoding.trajectory == "other":
        encoding = replace(encoding, trajectory="epi")
    if not (up and down and window > flat):
        return replace(encoding, echo_train=train)
    if count > MOST_SAMPLES or window > 1.05 * lobe:
        if encoding.trajectory == "cartesian":
            return encoding
        raise ValueError(f"its {count} samples of {dwell:g} µs do not fit its EPI gradient of {lobe:g} µs")
    start = (lobe - window) / 2
    first, last, whole = trapezoid_area(np.array([start, start + window, lobe]), up, flat, down)
    areas = trapezoid_area(start + (np.arange(count) + 0.5) * dwell, up, flat, down)
    k = (areas - whole / 2) / (last - first) * encoding.encoded.matrix[0]
    return _with_k(replace(encoding, echo_train=train), k, -k)


def with_echo_trains(readouts: Readouts) -> Readouts:
    """Take k from the readouts themselves, for each EPI encoding space whose readouts store a trajectory."""
    encodings = list(readouts.protocol.encodings)
    for space, encoding in enumerate(encodings):
        if encoding.trajectory == "epi":
            is_other = readouts.flagged(Flag(sum(AUXILIARY.values())) | Flag.NOISE | Flag.CALIBRATION_ONLY)
            rows = np.flatnonzero((readouts.table.encoding == space) & ~is_other)[:EXAMINED_READOUTS]
            if (
                len(rows)
                and readouts.table.trajectory_dimensions[rows].all()
                and readouts.table.samples[rows].all()
            ):
                encodings[space] = _from_trajectory(readouts, rows, encoding)
    return replace(readouts, protocol=replace(readouts.protocol, encodings=tuple(encodings)))


def _from_trajectory(readouts: Readouts, rows: Indices, encoding: Encoding) -> Encoding:
    """Give an encoding space the k that these rows store, unless that was never filled in."""
    stored = [points[:, 0].astype(float) for points in readouts.trajectory(rows)]
    if not all(np.isfinite(k).all() and k[0] != k[-1] for k in stored):
        return encoding
    by_direction: dict[bool, NDArray[np.float64]] = {}
    for k, flipped in zip(stored, readouts.flagged(Flag.REVERSED)[rows].tolist(), strict=True):
        first = by_direction.setdefault(flipped, k)
        if first.shape != k.shape or np.abs(first - k).max() > np.ptp(k) / len(k):
            raise InputError(
                f"the EPI readouts of {readouts.path} have different trajectories, but the same direction by "
                "their flags.\nStore each line as a readout, and flag the backward ones ACQ_IS_REVERSE."
            )
    forward = by_direction[False] if False in by_direction else by_direction[True][::-1]
    backward = by_direction.get(True, forward[::-1])
    size, edge = encoding.encoded.matrix[0], np.abs(forward).max()
    # From cycles per pixel, radians, steps of either space and cycles per metre, to steps of the encoded one.
    width, recon_width = encoding.encoded.fov_mm[0], encoding.recon.fov_mm[0]
    factors = np.array([size, size / (2 * np.pi), 1, width / recon_width if recon_width else 1, width / 1e3])
    fitting = factors[np.abs(np.log(np.maximum(factors * edge / (size / 2), 1e-9))) < np.log(UNIT_TOLERANCE)]
    factor = min(fitting, key=lambda each: abs(each * edge - size / 2), default=size / 2 / edge)
    return _with_k(encoding, factor * forward, factor * backward)


def _with_k(encoding: Encoding, forward: NDArray[np.float64], backward: NDArray[np.float64]) -> Encoding:
    """Set k of both directions, given in steps of the encoded matrix, and widen that if it is oversampled.

    siemens_to_ismrmrd states an EPI matrix without the twofold oversampling. The lines of a gradient-echo
    reference scan in the same space have it too.
    """
    encoded = encoding.encoded
    factor = (
        2 if len(forward) == 2 * encoded.matrix[0] and encoded.fov_mm[0] <= encoding.recon.fov_mm[0] else 1
    )
    widened = Space(
        (factor * encoded.matrix[0], *encoded.matrix[1:]), (factor * encoded.fov_mm[0], *encoded.fov_mm[1:])
    )
    forward_k, reversed_k = (tuple((factor * k).tolist()) for k in (forward, backward))
    train = replace(encoding.echo_train, forward_k=forward_k, reversed_k=reversed_k)
    return replace(encoding, encoded=widened, echo_train=train)
