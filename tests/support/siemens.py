"""Write the small scans of `scans.py` as Siemens files."""

from dataclasses import replace

import numpy as np

from benchmarks.siemens_files import Block, Twix, twix_of, write_dat
from tests.support.scans import Exam

DAT = "meas.dat"


class SiemensExam(Exam):
    """A scan that can be saved as ISMRMRD too. A test may alter its `twix` and `blocks` before `save_dat`."""

    def __init__(self, **changes):
        super().__init__(left_handed=True, **changes)
        self.twix = twix_of(self.protocol, self.readouts)
        self.settings, self.blocks = self.twix.settings, list(self.twix.blocks)

    def measurement(self, finished=True):
        """Give the measurement. The last readout of a `finished` one is flagged as such."""
        last = changed(self.blocks[-1], "LASTSCANINMEAS") if finished else self.blocks[-1]
        return replace(self.twix, blocks=[*self.blocks[:-1], last])

    def save_dat(self, *before, version="VE", finished=True, name=DAT):
        """Write the scan as the last measurement of a file, after those `before` it."""
        write_dat(name, [*before, self.measurement(finished)], version)


def changed(block, *flags, **fields):
    """Copy a block, with further flags, and other fields or counters. Counters begin with a capital."""
    counters = {name: fields.pop(name) for name in list(fields) if name[0].isupper()}
    return replace(block, flags=block.flags | set(flags), counters=block.counters | counters, **fields)


def adjustment(noise, **settings):
    """Make an AdjCoilSens with this noise (coils, samples), the body coil's noise, and two imaging lines."""
    pieces = np.split(noise, 4, axis=1)
    blocks = [Block(piece, {"NOISEADJSCAN"}) for piece in pieces]
    blocks += [Block(100 * piece[:2], {"NOISEADJSCAN"}, coil_select=1) for piece in pieces]
    blocks += [Block(piece, counters={"Lin": line}) for line, piece in enumerate(pieces[:2])]
    return Twix("AdjCoilSens", {"tSequenceFileName": "%AdjustSeq%/AdjCoilSens", **settings}, {}, blocks)
