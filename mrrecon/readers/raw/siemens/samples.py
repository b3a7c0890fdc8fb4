"""Read the samples of Siemens readouts, and undo a receiver gain that was lowered for some."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask
from mrrecon.readers.containers.hdf5_heap import read_exactly
from mrrecon.readers.raw.siemens.header import Header
from mrrecon.readers.raw.siemens.index import Index
from mrrecon.readers.raw.siemens.layout import layout_of, offset_of
from mrrecon.readers.raw.siemens.measurements import StoredMeasurement

# Yields the (coils, samples) of each of some rows.
SampleReader = Callable[[Indices], Iterator[Complex]]

# A channel in the header's table of gains: its name, its FFT scale, and the real and imaginary part of its
# factor. A zero is left out.
_PART = r"\{\s*([-+.\deE]*)\s*\}\s*"
GAIN_ENTRY = re.compile(r'\s*\{\s*\{\s*"[^"]*"\s*\}\s*' + 3 * _PART + r"\}")
# The most characters between the declaration of that table and its first channel.
GAINS_WITHIN = 400


def sample_reader(measurement: StoredMeasurement, index: Index) -> SampleReader:
    """Make the function that reads samples as they are stored. Any thread may call it.

    Channels keep the order that they have in the first readout with as many of them.
    """
    layout, file = layout_of(measurement.is_vb), measurement.file
    # A channel's header is as long as a whole number of samples, so a readout can be viewed as one complex
    # array.
    skipped, id_column = layout.channel.itemsize // 8, offset_of("ChannelId", layout.channel) // 2

    def stored(start: int, coils: int, samples: int) -> tuple[Complex, list[int]]:
        """Read the (coils, samples) of the readout at byte `start`, and the ID of each of its channels."""
        raw = read_exactly(file, start + layout.lead, 8 * coils * (skipped + samples))
        channels = np.frombuffer(raw, np.complex64).reshape(coils, skipped + samples)
        return channels[:, skipped:], channels.view(np.uint16)[:, id_column].tolist()

    @lru_cache
    def usual_ids(coils: int) -> list[int]:
        first = index[np.argmax(index["UsedChannels"] == coils)]
        return stored(int(first["start"]), coils, int(first["SamplesInScan"]))[1]

    def read(rows: Indices) -> Iterator[Complex]:
        facts = (index[name][rows].tolist() for name in ("start", "UsedChannels", "SamplesInScan"))
        for start, coils, samples in zip(*facts, strict=True):
            data, ids = stored(start, coils, samples)
            if ids != (usual := usual_ids(coils)) and sorted(ids) == sorted(usual):
                data = data[[ids.index(one) for one in usual]]
            yield data

    return read


def gain_factors(header: Header) -> Complex:
    """Read the factor for each channel that undoes a lowered receiver gain. It is empty if there are none."""
    for text in map(header.sections.get, ("Config", "Meas"), ("", "")):
        for declared in re.finditer('"dRawDataCorrectionFactorIm"', text):
            factors = []
            entry = GAIN_ENTRY.search(text, declared.end(), declared.end() + GAINS_WITHIN)
            while entry:
                factors.append(complex(float(entry[2] or 0), float(entry[3] or 0)))
                entry = GAIN_ENTRY.match(text, entry.end())
            if factors and all(1e-3 < abs(factor) < 1e3 for factor in factors):
                return np.array(factors, np.complex64)
    return np.empty(0, np.complex64)


def with_gains(read: SampleReader, lowered: Mask, factors: Complex) -> SampleReader:
    """Multiply the channels of the `lowered` rows by their `factors`.

    A spin-echo sequence may lower the gain for its strongest lines, and flags them RAWDATACORRECTION.
    """

    def corrected(rows: Indices) -> Iterator[Complex]:
        for is_lowered, data in zip(lowered[rows].tolist(), read(rows), strict=True):
            # Samples that are not finite are reported when their slice is read.
            with np.errstate(all="ignore"):
                scaled = data * factors[:, None] if is_lowered else data
            yield scaled

    return corrected
