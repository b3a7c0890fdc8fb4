"""Describe how off-resonance distorts an EPI image, in the terms of BIDS, for a later tool to correct."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.parameters import SequenceParameters
from mrrecon.readers.readouts.grid import Grid
from mrrecon.readers.readouts.table import Readouts

# The share of the steps from one readout to the next that must be alike. The others lie between shots.
LEAST_REGULAR = 0.6
# The share of them that may be as long and go the other way, as they do if the shots run from the centre out.
MOST_OPPOSED = 0.1


def with_distortion(
    parameters: SequenceParameters, readouts: Readouts, images: Sequence[Indices], grid: Grid
) -> SequenceParameters:
    """Add the phase-encoding direction and the readout times of a stack, whose `images` have these rows.

    An off-resonance Δf multiplies the signal of `table.py` by exp(−2πi Δf t). If each echo, T after the last,
    advances by n lines, that moves the image by Δf·T/n encoded fields of view towards higher indices. BIDS
    wants that as Δf · EffectiveEchoSpacing · N voxels, where N is the output's size along the phase axis.

    Nothing is added unless all images go through k-space in the same way.
    """
    steps = {_line_step(readouts.column("line", rows)) for rows in images if len(rows) > 2}
    if len(steps) != 1 or not (step := steps.pop()):
        return parameters
    parameters = replace(parameters, phase_encoding_direction="j" if step > 0 else "j-")
    spacing_s = readouts.protocol.encodings[readouts.table.encoding[images[0][0]]].echo_train.echo_spacing_s
    if not spacing_s > 0:
        return parameters
    voxels = grid.image_shape[1]
    effective = spacing_s / abs(step) * grid.padded_shape[1] / voxels
    return replace(
        parameters, effective_echo_spacing_s=effective, total_readout_time_s=effective * (voxels - 1)
    )


def _line_step(lines: Indices) -> int:
    """Find by how many lines each echo advances, from an image's lines in order. 0 if that varies."""
    steps = np.diff(lines)
    usual = int(np.sort(steps)[len(steps) // 2])
    is_regular = np.mean(steps == usual) >= LEAST_REGULAR and np.mean(steps == -usual) <= MOST_OPPOSED
    return usual if is_regular else 0
