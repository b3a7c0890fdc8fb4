"""Refuse the Siemens scans that would give a wrong image: kinds that are not supported, and aborted ones."""

import re
from pathlib import Path

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.raw.siemens.encodings import THREE_DIMENSIONS
from mrrecon.readers.raw.siemens.header import Header
from mrrecon.readers.raw.siemens.index import Index, has_flag
from mrrecon.readers.readouts.messages import Notes

SPECTROSCOPY_NAMES = re.compile(r"(^|_)(svs|csi)(_|$)|^fid$")
# The share of k-space that each code of ucPhasePartialFourier and ucSlicePartialFourier acquires. With 32,
# the sequence chooses it.
PARTIAL_FOURIER = {1: 4 / 8, 2: 5 / 8, 4: 6 / 8, 8: 7 / 8, 32: 4 / 8}
# For the lines and the partitions: their counter, and the header's names for the planned number, for the
# whole matrix, for partial Fourier and for the acceleration.
PLANS = {
    "lines": ("Lin", "iNoOfFourierLines", "lPhaseEncodingLines", "ucPhasePartialFourier", "lAccelFactPE"),
    "partitions": ("Par", "iNoOfFourierPartitions", "lPartitions", "ucSlicePartialFourier", "lAccelFact3D"),
}
# A scan or a repetition is unfinished below this share of its lines. Interleaved patterns differ by less.
LEAST_ACQUIRED = 0.9


def require_supported(path: Path, header: Header) -> None:
    """Refuse, by its header alone, a kind of scan for which there is no reconstruction here."""
    if header.from_pulseq:
        return
    # The multiband sequences of the CMRR keep their factor among the free parameters.
    own_factor = max(header.count(f"{block}.alFree[13]") for block in ("sWipMemBlock", "sWiPMemBlock"))
    if header.count("sSpecPara.lVectorSize") or SPECTROSCOPY_NAMES.search(header.sequence):
        raise _unsupported(path, "spectroscopy", "Convert it with spec2nii, for a spectroscopy program.")
    if header.count("sSliceAcceleration.lMultiBandFactor") > 1 or (
        "mbep2d" in header.sequence and own_factor > 1
    ):
        raise multiband_error(path)
    if "resolve" in header.sequence:
        raise _unsupported(path, "a readout-segmented EPI scan (RESOLVE)", "Use the scanner's own images.")


def multiband_error(path: Path) -> InputError:
    """Word the refusal of a scan that excites several slices at once."""
    remedy = "Separate its slices first, and save those as plain HDF5."
    return _unsupported(path, "a simultaneous multi-slice scan", remedy)


def _unsupported(path: Path, kind: str, remedy: str) -> InputError:
    return InputError(f"{path} is {kind}, which is not supported.\n{remedy}")


def require_finished(path: Path, header: Header, index: Index, imaging: Indices, notes: Notes) -> None:
    """Refuse a scan that was aborted before its first repetition was complete.

    Its file is closed like any other, but no readout is flagged as the last. Some sequences never set that
    flag, so the readouts must also fall short of the protocol.
    """
    if has_flag(index, "LASTSCANINMEAS").any():
        return
    # The header of a Pulseq scan says something only if the interpreter has found the labels' centre.
    if header.from_pulseq and (has_flag(index, "LASTSCANINSLICE").any() or not index["centres"].any()):
        return

    def aborted(found: int, planned: float, noun: str) -> InputError:
        return InputError(
            f"{path} is an aborted scan: it ends after {found} of its {planned:.0f} {noun}.\n"
            "Repeat the scan, or export the one that was completed."
        )

    slices, planned_slices = len(np.unique(index["Sli"][imaging])), header.count("sSliceArray.lSize")
    if slices < planned_slices:
        raise aborted(slices, planned_slices, "slices")
    for noun, (counter, derived, matrix, partial, acceleration) in PLANS.items():
        if counter == "Par" and header.count("sKSpace.ucDimension") != THREE_DIMENSIONS:
            continue
        if counter == "Lin" and header.count("sKSpace.ucTrajectory") > 1:
            continue
        share = PARTIAL_FOURIER.get(header.count(f"sKSpace.{partial}"), 1)
        planned = min(header.derived(derived) or np.inf, share * header.count(f"sKSpace.{matrix}"))
        acquired = np.unique(index[counter][imaging]).astype(int)
        step = max(
            header.count(f"sPat.{acceleration}"), np.median(np.diff(acquired)) if acquired[1:].size else 1
        )
        # Acceleration may skip lines at both ends.
        if (span := int(np.ptp(acquired)) + 1) + 2 * step < planned:
            raise aborted(span, planned, noun)
        if len(acquired) + 1 < LEAST_ACQUIRED * planned / step:
            notes.warnings.append(
                f"The scan has {len(acquired)} of the {planned / step:.0f} {noun} in its protocol, and no "
                "readout is flagged as the last. If it was aborted, repeat it."
            )


def whole_repetitions(header: Header, index: Index, imaging: Indices, notes: Notes) -> Index:
    """Cut the index of a series that was stopped early after its last whole repetition, with a warning."""
    numbers, counts = np.unique(index["Rep"][imaging], return_counts=True)
    planned = header.count("lRepetitions") + 1
    # Some sequences repeat with another counter, or count something else with this one.
    if header.from_pulseq or not 1 < len(numbers) <= planned:
        return index
    last = imaging[index["Rep"][imaging] == numbers[-1]]
    is_cut = (
        counts[-1] < LEAST_ACQUIRED * counts[:-1].min()
        and last[0] == imaging[-len(last)]
        # The flag may come at the end of each repetition.
        and not has_flag(index[last[0] :], "LASTSCANINMEAS").any()
    )
    if is_cut or len(numbers) < planned:
        notes.warnings.append(
            f"The scan was stopped after {len(numbers) - int(is_cut)} of its {planned} repetitions. The "
            "image has only those."
        )
    return index[: last[0]] if is_cut else index
