"""The table of readouts: every header in memory, the samples on disk."""

from collections.abc import Iterator
from enum import IntFlag
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Indices, Mask
from mrrecon.errors import InputError
from mrrecon.formats.access import reading

BLOCK = 256


def _bits(*numbers: int) -> int:
    return sum(1 << (number - 1) for number in numbers)


class Flag(IntFlag):
    NOISE = _bits(19)
    CALIBRATION = _bits(20)
    CALIBRATION_AND_IMAGING = _bits(21)
    REVERSED = _bits(22)
    PHASE_CORRECTION = _bits(24)
    # Navigator, phase correction, feedback, dummy, surface coil correction and phase stabilisation.
    AUXILIARY = _bits(23, 24, 26, 27, 28, 29, 30, 31)
    COMPRESSED = _bits(53, 54, 55, 56)


class Readouts:
    def __init__(self, path: Path, table: h5py.Dataset) -> None:
        if table.ndim != 1 or not {"head", "data"} <= set(table.dtype.names or ()) or not len(table):
            raise InputError(f"{path} has an ISMRMRD header but no readouts. Convert the scan again.")
        self.path = path
        self._table = table
        # Reading the `head` member alone is no faster, and h5py then leaks the samples.
        blocks = (table[start : start + BLOCK]["head"].copy() for start in range(0, len(table), BLOCK))
        self.heads: NDArray[Any] = np.concatenate(list(blocks))

    def flagged(self, flags: Flag) -> Mask:
        return self.heads["flags"] & np.uint64(flags) != 0

    def field(self, name: str, rows: Indices) -> Indices:
        """A header field or a counter. They are stored unsigned, so differences would wrap."""
        owner = self.heads if name in (self.heads.dtype.names or ()) else self.heads["idx"]
        return owner[name][rows].astype(np.intp)

    def samples(self, rows: Indices) -> Iterator[Complex]:
        """The (coils, samples) of each row, as stored. Rows must ascend."""
        for start in range(0, len(rows), BLOCK):
            block = rows[start : start + BLOCK]
            adjacent = block[-1] - block[0] < len(block)
            with reading(self.path):
                records = self._table[block[0] : block[-1] + 1] if adjacent else self._table[block]
            shapes = zip(
                self.field("active_channels", block), self.field("number_of_samples", block), strict=True
            )
            for row, data, (coils, count) in zip(block, records["data"], shapes, strict=True):
                if data.size != 2 * coils * count:
                    raise InputError(
                        f"readout {row} of {self.path} promises {coils}×{count} samples "
                        f"but holds {data.size // 2}.\nConvert the scan again."
                    )
                yield data.astype(np.float32, copy=False).view(np.complex64).reshape(coils, count)


def most_common(values: Indices) -> int:
    return int(np.bincount(values).argmax())
