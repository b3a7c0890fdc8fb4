"""Take the noise scan from a Siemens measurement, such as the adjustment that precedes a scan."""

import re
from dataclasses import replace

import numpy as np

from mrrecon.errors import InputError
from mrrecon.readers.noise_scan import NoiseScan
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.siemens.columns import flags_of, table_of
from mrrecon.readers.raw.siemens.header import Header
from mrrecon.readers.raw.siemens.index import has_flag, load_index
from mrrecon.readers.raw.siemens.measurements import StoredMeasurement
from mrrecon.readers.raw.siemens.samples import sample_reader
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import ScanProtocol
from mrrecon.readers.readouts.scans import noise_scan
from mrrecon.readers.readouts.table import Readouts
from mrrecon.storage.reading import DAMAGE_ERRORS

# The noise bandwidth of the receiver's filter as a share of the sampling rate, as siemens_to_ismrmrd has it.
NOISE_BANDWIDTH = 0.793
# The setting that names an element of the first set of receive coils, from VD on.
ELEMENT = re.compile(r"(sCoilSelectMeas\.aRxCoilSelectData\[0\]\.asList\[\d+\])\.sCoilElementID\.tElement")


def noise_in(measurement: StoredMeasurement, prepared: PreparedInput) -> NoiseScan | None:
    """Join the noise readouts of a measurement's first set of coils. The body coil may be a second."""
    index = load_index(measurement, prepared)
    index = index[has_flag(index, "NOISEADJSCAN")]
    if not len(index):
        return None
    index = index[index["CoilSelect"] == index["CoilSelect"].min()]
    readouts = Readouts(
        measurement.path,
        "Siemens",
        ScanProtocol((), noise_bandwidth=NOISE_BANDWIDTH),
        table_of(measurement, index, flags_of(index)),
        sample_reader(measurement, index),
    )
    return noise_scan(readouts, int(index["UsedChannels"].max()))


def adjustment_noise(
    scan: StoredMeasurement,
    others: list[StoredMeasurement],
    coils: int,
    prepared: PreparedInput,
    notes: Notes,
) -> NoiseScan | None:
    """Find noise for the `coils` channels of a scan in the `others` of its file, the nearest before it first.

    Channels are matched by the names of their coil elements, or by their number if a header names none.
    """
    wanted, is_foreign = _elements(scan.header), False
    for other in sorted(others, key=lambda one: (one.number > scan.number, abs(one.number - scan.number))):
        try:
            noise = noise_in(other, prepared)
        except (InputError, *DAMAGE_ERRORS):
            notes.warnings.append(f"Measurement {other.number} is damaged, so its noise scan is not used.")
            continue
        if noise is None:
            continue
        offered, channels = _elements(other.header), len(noise.samples)
        are_named = len(set(wanted)) == coils and len(set(offered)) == channels
        if set(wanted) <= set(offered) if are_named else channels == coils:
            notes.guesses.append(f"The noise scan is that of measurement {other.number}.")
            order = [offered.index(element) for element in wanted] if are_named else np.arange(coils)
            return replace(noise, samples=noise.samples[order])
        is_foreign = True
    if is_foreign:
        notes.guesses.append("The file's noise scan is from other coils than the image, and is not used.")
    return None


def _elements(header: Header) -> list[tuple[str, ...]]:
    """Name the coil element of each receive channel, in the order of the channels in a readout."""
    entries = [found[1] for found in map(ELEMENT.fullmatch, header.settings) if found]
    entries.sort(key=lambda entry: header.number(f"{entry}.lADCChannelConnected"))
    parts = ("tCoilID", "lCoilCopy", "tElement")
    return [tuple(header.text(f"{entry}.sCoilElementID.{part}") for part in parts) for entry in entries]
