"""Translate the index of a Siemens measurement into the table of readouts."""

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices, Real
from mrrecon.errors import InputError
from mrrecon.readers.raw.siemens.index import FREE_COUNTERS, Index, has_flag
from mrrecon.readers.raw.siemens.measurements import StoredMeasurement
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.table import Flag, Integers, ReadoutTable
from mrrecon.storage.limits import MOST_SLICES

# The flags of the MDH, by twixtools' names. The others mark the ends of loops, and the like.
FLAG_NAMES = {
    Flag.NOISE: ("NOISEADJSCAN",),
    Flag.CALIBRATION_ONLY: ("PATREFSCAN",),
    Flag.CALIBRATION_AND_IMAGING: ("PATREFANDIMASCAN",),
    Flag.REVERSED: ("REFLECT",),
    Flag.PHASE_CORRECTION: ("PHASCOR", "SLICE_ACCEL_PHASCOR"),
    Flag.FEEDBACK: ("RTFEEDBACK", "HPFEEDBACK", "B1_CONTROLLOOP", "MDH_VOP"),
    Flag.DUMMY: ("RETRO_DUMMYSCAN", "noname60"),
    Flag.SURFACE_COIL_CORRECTION: ("CT_NORMALIZE",),
    Flag.PHASE_STABILISATION: ("PHASESTABSCAN", "REFPHASESTABSCAN"),
}
# The table's counters, by their names in the MDH.
COUNTER_NAMES = {
    "line": "Lin",
    "partition": "Par",
    "average": "Ave",
    "slice": "Sli",
    "echo": "Eco",
    "cardiac_phase": "Phs",
    "repetition": "Rep",
    "set": "Set",
}
# The protocol has a dwell time for each of at most this many echoes.
MOST_DWELL_TIMES = 128


def flags_of(index: Index) -> NDArray[np.uint16]:
    """Translate the flags of each readout into a sum of `Flag`s."""
    flags = np.zeros(len(index), np.uint16)
    for flag, names in FLAG_NAMES.items():
        flags[has_flag(index, *names)] |= flag.value
    # A line that serves the image too may have both calibration flags. The phase-correction lines of EPI
    # also serve the scanner as feedback, on the drift of its field.
    overruled = {Flag.CALIBRATION_AND_IMAGING: Flag.CALIBRATION_ONLY, Flag.PHASE_CORRECTION: Flag.FEEDBACK}
    for stronger, weaker in overruled.items():
        flags[flags & stronger.value != 0] &= ~np.uint16(weaker.value)
    return flags


def imaging_rows(index: Index, flags: Integers) -> Indices:
    """List the readouts that certainly belong to the image."""
    harmless = np.uint16((Flag.REVERSED | Flag.CALIBRATION_AND_IMAGING).value)
    return np.flatnonzero(
        (flags & ~harmless == 0) & (index["SamplesInScan"] > 0) & (index["UsedChannels"] > 0)
    )


def table_of(measurement: StoredMeasurement, index: Index, flags: NDArray[np.uint16]) -> ReadoutTable:
    """Make the table of readouts, most of whose columns are views of the index."""
    return ReadoutTable.from_columns(
        len(index),
        flags=flags,
        coils=index["UsedChannels"],
        samples=index["SamplesInScan"],
        discard_first=index["cut_off"][:, 0],
        discard_last=index["cut_off"][:, 1],
        centre_sample=index["CenterCol"],
        dwell_us=_dwell_times(measurement, index),
        scanner_centres=index["centres"],
        segment=index["Seg"],
        position=index["position"],
        phase_direction=index["directions"][:, 0],
        read_direction=index["directions"][:, 1],
        slice_direction=index["directions"][:, 2],
        table_position=index["table"],
        **{column: index[name] for column, name in COUNTER_NAMES.items()},
    )


def sets_of(
    measurement: StoredMeasurement, index: Index, imaging: Indices, notes: Notes
) -> NDArray[np.uint16]:
    """Give the column `set`, with the free counters folded in where they tell repeats of a line apart.

    A sequence may count anything with them, such as inversion times, so such repeats must not be averaged.
    A free counter that only numbers the parts of one k-space is ignored.
    """
    used = list(COUNTER_NAMES.values())

    def distinct(names: list[str]) -> int:
        """Count the combinations of these counters among the imaging rows."""
        return len(np.unique(np.column_stack([index[name][imaging] for name in names]), axis=0))

    sets = index["Set"]
    for name in FREE_COUNTERS:
        values = np.unique(index[name][imaging])
        if len(values) < 2 or distinct([*used, name]) == distinct(used):
            continue
        used.append(name)
        if (int(sets.max()) + 1) * len(values) > MOST_SLICES:
            raise InputError(
                f"the free counters of {measurement.path} tell more than {MOST_SLICES} images apart.\n"
                "Export the scan again."
            )
        ranks = np.searchsorted(values, index[name]).clip(max=len(values) - 1)
        sets = (sets * len(values) + ranks).astype(np.uint16)
        notes.guesses.append(
            f"The free counter {name} tells {len(values)} images apart. They are on the fourth axis, where "
            f"`set` is {len(values)} times its former value plus the rank of {name}."
        )
    return sets


def _dwell_times(measurement: StoredMeasurement, index: Index) -> Real:
    """Give the dwell time of each readout in microseconds. Only a .seq file knows that of a Pulseq scan."""
    header = measurement.header
    stated = [header.number(f"sRXSPEC.alDwellTime[{echo}]") / 1000 for echo in range(MOST_DWELL_TIMES)]
    by_echo = np.clip([dwell or stated[0] for dwell in stated], 0, 1e6).astype(np.float32)
    dwells = by_echo[index["Eco"].clip(max=MOST_DWELL_TIMES - 1)]
    if header.from_pulseq:
        return np.zeros_like(dwells)
    noise = has_flag(index, "NOISEADJSCAN")
    if noise.any():
        dwells[noise] = _noise_dwell_us(measurement, index["SamplesInScan"][noise].clip(min=1))
    return dwells


def _noise_dwell_us(measurement: StoredMeasurement, samples: Indices) -> float | NDArray[np.float64]:
    """Give the dwell time of noise readouts, which no header states. The rules are siemens_to_ismrmrd's."""
    names = (measurement.name.lower(), measurement.header.sequence)
    if "XA" in measurement.header.derived_text("SoftwareVersions") or "adjcoilsens" in names:
        return 5.0
    if "adjquietcoilsens" in names:
        return 4.0
    # Within a scan, a noise readout has 130 Hz for each sample. From VD on, the raster is 0.1 µs.
    return 1e6 / 130 / samples if measurement.is_vb else np.floor(76800 / samples) / 10
