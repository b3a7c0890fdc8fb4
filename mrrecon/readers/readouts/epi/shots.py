"""Divide the lines of an EPI image into shots, and find the phase-correction lines of each.

Counters are a poor guide to both. Siemens uses `segment` for the readout direction, and `average` to tell
phase-correction lines apart, and gives those lines only to the first echo. The order of acquisition is the
same for everyone, so it decides wherever `segment` does not.
"""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.readers.readouts.table import Flag, Readouts

# Shots with fewer lines than this, on average, are a sign that the file is not in the order of acquisition.
SHORTEST_TRAIN = 3
# The most phase-correction lines of a shot that are read. Some scanners acquire a whole train of them.
MOST_NAVIGATORS = 16


def find_shots(readouts: Readouts, rows: Indices, flipped: Mask) -> Indices:
    """Number the shots of one image's `rows` from 0. `flipped` tells which of these rows are reversed.

    A shot ends where the lines jump back, or where `segment` changes. All of a slab counts as one shot,
    since the phases of its partitions cannot be told from their encoding.
    """
    single = np.zeros(len(rows), np.intp)
    if np.ptp(readouts.column("partition", rows)):
        return single
    segments = readouts.column("segment", rows)
    if _names_shots(segments, flipped):
        shots = np.unique(segments, return_inverse=True)[1]
    else:
        steps = np.diff(readouts.column("line", rows))
        shots = np.r_[0, np.cumsum(steps * np.sign(np.sign(steps).sum()) < 0)]
    return shots if SHORTEST_TRAIN * (shots.max() + 1) <= len(rows) else single


def _names_shots(segments: Indices, flipped: Mask) -> bool:
    """Tell whether the segment counter varies, and does not merely follow the readout direction."""
    is_bipolar = flipped.any() and not flipped.all()
    return bool(np.ptp(segments) and (not is_bipolar or np.isin(segments[flipped], segments[~flipped]).any()))


@dataclass(frozen=True)
class NavigatorBlocks:
    """The phase-correction lines of one slice, in blocks that no line of that slice interrupts."""

    readouts: Readouts
    # In rising order.
    rows: Indices
    # The block of each row, which also rises.
    blocks: Indices

    @classmethod
    def among(cls, readouts: Readouts, navigators: Indices, lines: Indices) -> "NavigatorBlocks":
        """Divide a slice's `navigators` wherever one of its `lines` lies between two. Both must rise."""
        return cls(readouts, navigators, np.searchsorted(lines, navigators))

    def serving(self, row: int) -> Indices:
        """Give the phase-correction lines for the shot that has this row. There may be none.

        They are of the last block before it, or else of the first. Where a block serves several shots or
        volumes, those with the row's own counters are taken, provided that they have both directions.
        """
        if not len(self.rows):
            return self.rows
        block = self.blocks[max(int(np.searchsorted(self.rows, row)) - 1, 0)]
        start, stop = np.searchsorted(self.blocks, [block, block + 1])
        rows, table = self.rows[start:stop], self.readouts.table
        for counter in (table.repetition, table.set, table.echo, table.segment):
            own = rows[counter[rows] == counter[row]]
            if len(np.unique(table.flags[own] & Flag.REVERSED.value)) > 1:
                rows = own
        return rows[:MOST_NAVIGATORS]
