"""Open a Siemens .dat file: choose its measurement, and present that as every reader of raw data does."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrrecon.errors import InputError
from mrrecon.readers.noise_scan import NoiseScan
from mrrecon.readers.prepared_input import NOT_PREPARED, PreparedInput
from mrrecon.readers.raw.siemens import epi
from mrrecon.readers.raw.siemens.columns import flags_of, imaging_rows, sets_of, table_of
from mrrecon.readers.raw.siemens.encodings import encoding_of
from mrrecon.readers.raw.siemens.index import Index, has_flag, load_index
from mrrecon.readers.raw.siemens.measurements import StoredMeasurement, list_measurements
from mrrecon.readers.raw.siemens.noise import NOISE_BANDWIDTH, adjustment_noise, noise_in
from mrrecon.readers.raw.siemens.parameters import parameters_of
from mrrecon.readers.raw.siemens.samples import gain_factors, sample_reader, with_gains
from mrrecon.readers.raw.siemens.support import (
    multiband_error,
    require_finished,
    require_supported,
    whole_repetitions,
)
from mrrecon.readers.readouts.messages import Notes, Vocabulary
from mrrecon.readers.readouts.protocol import ScanProtocol
from mrrecon.readers.readouts.table import Flag, Readouts, most_common
from mrrecon.storage.reading import listing

VOCABULARY = Vocabulary(
    format="Siemens raw data",
    line="Lin",
    partition="Par",
    centre_sample="CenterCol",
    encoded_space="sKSpace",
    recon_space="sSliceArray",
    limits="the centre line",
    calibration_mode="sPat.ucRefScanMode",
    exporter="the sequence",
    choose_measurement="Name the measurement that holds the scan with --dataset.",
)
# The patient positions that DICOM names, other than head first supine, which alone has been checked.
UNCHECKED_POSITIONS = ("HFP", "HFDR", "HFDL", "FFS", "FFP", "FFDR", "FFDL")


def open_siemens(
    path: Path, dataset: str | None, files: ExitStack, prepared: PreparedInput, evens_gain: bool
) -> Readouts:
    """Open the scan in a Siemens file, or the measurement whose number or protocol name is `dataset`.

    The scan is the last measurement that is no adjustment and has imaging readouts. Its samples can be read
    until `files` closes. Indices of readouts are taken from the cache `prepared`, if that has them.
    With `evens_gain`, readouts that were acquired with a lowered receiver gain are scaled to match.
    """
    measurements = list_measurements(path, files.enter_context(path.open("rb", buffering=0)))
    candidates = (one for one in reversed(measurements) if len(measurements) == 1 or not one.is_adjustment)
    for scan in candidates if dataset is None else [_named(measurements, dataset)]:
        require_supported(path, scan.header)
        index = load_index(scan, prepared)
        if len(imaging_rows(index, flags_of(index))):
            break
    else:
        raise InputError(
            f"{path} has no imaging readouts{'' if dataset is None else f' in `{dataset}`'}, only noise or "
            f"adjustment data.\nIts measurements, for --dataset, are: {_listing(measurements)}."
        )
    readouts = _readouts_of(scan, index, prepared, evens_gain)
    others = [one for one in measurements if one is not scan]
    if not others:
        return readouts
    if dataset is None:
        readouts.notes.guesses.insert(
            0, f"Measurement {scan.number} of {len(measurements)} is the scan. --dataset chooses another."
        )
    coils = most_common(
        readouts.table.coils[imaging_rows(index[: len(readouts.table)], readouts.table.flags)]
    )
    has_own = (readouts.flagged(Flag.NOISE) & (readouts.table.coils == coils)).any()
    noise = None if has_own else adjustment_noise(scan, others, coils, prepared, readouts.notes)
    return replace(readouts, dataset=str(scan.number), other_noise=noise)


def siemens_noise(path: Path, files: ExitStack) -> NoiseScan | None:
    """Read the first noise scan in a Siemens file, for --noise. None if it has none."""
    measurements = list_measurements(path, files.enter_context(path.open("rb", buffering=0)))
    return next(filter(None, (noise_in(one, NOT_PREPARED) for one in measurements)), None)


def _named(measurements: list[StoredMeasurement], dataset: str) -> StoredMeasurement:
    """Find the measurement that --dataset names, by its number or else by its protocol in any letter case."""
    matches = [one for one in measurements if str(one.number) == dataset] or [
        one for one in measurements if one.name.lower() == dataset.lower()
    ]
    if len(matches) != 1:
        raise InputError(
            f"{measurements[0].path} has {len(matches) or 'no'} measurements `{dataset}`.\n"
            f"Give --dataset the number of one: {_listing(matches or measurements)}."
        )
    return matches[0]


def _listing(measurements: list[StoredMeasurement]) -> str:
    """List measurements for a message, as in "1 (AdjCoilSens), 2 (t1_mprage)"."""
    return listing([f"{one.number} ({one.name})" for one in measurements])


def _readouts_of(
    scan: StoredMeasurement, index: Index, prepared: PreparedInput, evens_gain: bool
) -> Readouts:
    """Translate a measurement that has imaging readouts, or refuse it if it would give a wrong image."""
    path, header, notes = scan.path, scan.header, Notes()
    if has_flag(index, "SLICE_ACCEL_REFSCAN").any() and not header.from_pulseq:
        raise multiband_error(path)
    flags = flags_of(index)
    imaging = imaging_rows(index, flags)
    require_finished(path, header, index, imaging, notes)
    index = whole_repetitions(header, index, imaging, notes)
    flags, imaging = flags[: len(index)], imaging[imaging < len(index)]
    encoding = encoding_of(path, header, index, imaging)
    is_epi = (
        encoding.trajectory == "cartesian" and not header.from_pulseq and epi.is_epi(header, index, imaging)
    )
    if is_epi:
        encoding = epi.as_epi(path, header, encoding, most_common(index["SamplesInScan"][imaging]))
    protocol = ScanProtocol(
        (encoding,),
        vendor="Siemens",
        needs_conjugation=True,
        has_scanner_centres=True,
        noise_bandwidth=NOISE_BANDWIDTH,
        parameters=parameters_of(header, index, imaging, is_epi),
        from_pulseq=header.from_pulseq,
        sequence_signature=header.sequence_signature,
    )
    readouts = Readouts(
        path=path,
        format="Siemens VB" if scan.is_vb else "Siemens VD/VE/XA",
        protocol=protocol,
        table=replace(table_of(scan, index, flags), set=sets_of(scan, index, imaging, notes)),
        read_samples=sample_reader(scan, index),
        vocabulary=VOCABULARY,
        prepared=prepared,
        notes=notes,
    )
    if np.ptp(index["CoilSelect"][imaging]) or np.ptp(index["UsedChannels"][imaging]):
        notes.warnings.append(
            "The set of receive coils changes during the scan. Readouts with another number of channels are "
            "left out, and the rest are taken for one set. Acquire each set as a scan of its own."
        )
    if (position := header.derived_text("tPatientPosition")) in UNCHECKED_POSITIONS:
        notes.guesses.append(
            f"The patient position is {position}. The affine has been checked against a scanner's images "
            "only for head first supine."
        )
    return _with_even_gain(readouts, scan, index) if evens_gain else readouts


def _with_even_gain(readouts: Readouts, scan: StoredMeasurement, index: Index) -> Readouts:
    """Scale the readouts that were acquired with a lowered gain, or warn if the header has no factors."""
    lowered = has_flag(index, "RAWDATACORRECTION")
    if not lowered.any():
        return readouts
    factors = gain_factors(scan.header)
    finding = f"{lowered.sum()} readouts have a lowered receiver gain (RAWDATACORRECTION)"
    lowered &= index["UsedChannels"] == len(factors)
    if not lowered.any():
        readouts.notes.warnings.append(
            f"{finding}, but the header has no factors for it. The contrast may be wrong, so compare the "
            "image with the scanner's."
        )
        return readouts
    readouts.notes.guesses.append(
        f"{finding}, and are multiplied by the header's factors of up to {np.abs(factors).max():.3g}. "
        "--no-correct gain turns this off."
    )
    return replace(readouts, read_samples=with_gains(readouts.read_samples, lowered, factors))
