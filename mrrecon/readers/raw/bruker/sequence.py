"""Gather TR, TE and the like for the sidecar. Nothing that concerns the subject or the study is read."""

import numpy as np

from mrrecon.parameters import SequenceParameters
from mrrecon.readers.raw.bruker.header import Header
from mrrecon.readers.raw.bruker.loops import Loops

# γ/2π in MHz per tesla. The files state the resonance frequency, and not the field.
GYROMAGNETIC = {"1H": 42.577, "2H": 6.536, "13C": 10.708, "19F": 40.078, "23Na": 11.262, "31P": 17.235}
# What sequences call their excitation pulse, which is a struct with the flip angle as its third field.
EXCITATIONS = ("ExcPulse1", "ExcPulse", "ExcPul")
MILLISECOND = 1e-3


def sequence_parameters(header: Header, loops: Loops) -> SequenceParameters:
    """Read the settings of the scanner and the sequence, in SI units."""
    # A sequence with several TRs, as for a T1 map, has no one value to state.
    times = np.unique(header.numbers("ACQ_repetition_time", default=0))
    repetition_time = float(times[0]) * MILLISECOND if len(times) == 1 else None
    # PVM_EchoTime is the spacing of the echoes in RARE and EPI, and not the time of the central one.
    echo_times = header.numbers("EffectiveTE" if "EffectiveTE" in header else "ACQ_echo_time", default=0)
    gamma = GYROMAGNETIC.get(header.text("NUC1"))
    # ACQ_flip_angle can be that of the refocusing pulse.
    angles = [pulse[2] for name in EXCITATIONS for pulse in header.structs(name) if len(pulse) > 2]
    angle = angles[0] if angles else header.number("ACQ_flip_angle", 0)
    # Every sequence has an inversion time, which is 0 without an inversion.
    inversions = np.unique(header.numbers("ACQ_inversion_time", default=0))
    return SequenceParameters(
        manufacturer="Bruker",
        field_strength_t=round(header.number("BF1", 0) / gamma, 3) if gamma else None,
        repetition_time_s=repetition_time,
        volume_interval_s=_volume_interval(header, loops, repetition_time) if repetition_time else None,
        echo_times_s=tuple((echo_times * MILLISECOND).tolist()),
        flip_angle_deg=angle if isinstance(angle, int | float) else None,
        inversion_time_s=float(inversions[0]) * MILLISECOND if len(inversions) == 1 else None,
    )


def _volume_interval(header: Header, loops: Loops, repetition_time: float) -> float | None:
    """Give the seconds from one repetition to the next, apart from any wait for a trigger."""
    if "PVM_ScanTime" in header:
        return header.number("PVM_ScanTime") * MILLISECOND / loops.repetitions
    # ParaVision 5 states the scan time only in words. In RARE, MSME and FLASH, a TR has a train of each
    # slice.
    if loops.train > 1 and "PVM_RareFactor" not in header:
        return None
    return repetition_time * loops.shape[1] * header.number("NA", 1) * header.number("NAE", 1)
