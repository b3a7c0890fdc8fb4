"""Read TR, TE and the like from the header of a Siemens measurement, whose times are in microseconds."""

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.parameters import SequenceParameters
from mrrecon.readers.raw.siemens.header import Header
from mrrecon.readers.raw.siemens.index import Index

# The codes of sPrepPulses.ucInversion for no inversion pulse. The protocol keeps a TI all the same.
NO_INVERSION = (0, 4)
# The time stamps of readouts count ticks of this many seconds, and start again at midnight.
TICK_S = 2.5e-3
TICKS_IN_A_DAY = round(24 * 3600 / TICK_S)
# Volumes that are more than this many TR apart take several excitations each.
SEVERAL_SHOTS = 1.5


def parameters_of(header: Header, index: Index, imaging: Indices, is_epi: bool) -> SequenceParameters:
    """Gather the parameters for the sidecar. The timing in the header of a Pulseq scan is not the scan's."""
    field = header.derived("flMagneticFieldStrength") or header.number("sProtConsistencyInfo.flNominalB0")
    if header.from_pulseq:
        return SequenceParameters("Siemens", field or None)
    repetition_time = header.number("alTR[0]") / 1e6
    interval = _volume_interval(index, imaging) if is_epi else 0
    inverts = header.count("sPrepPulses.ucInversion") not in NO_INVERSION
    # MP2RAGE has two inversion times, and neither holds for the whole output.
    inverts &= header.count("lInvContrasts") <= 1
    return SequenceParameters(
        manufacturer="Siemens",
        field_strength_t=field or None,
        repetition_time_s=repetition_time or None,
        volume_interval_s=interval if interval > SEVERAL_SHOTS * repetition_time else None,
        # The protocol keeps the times of echoes that are turned off.
        echo_times_s=tuple(
            header.number(f"alTE[{echo}]") / 1e6 for echo in range(header.count("lContrasts") or 1)
        ),
        flip_angle_deg=header.number("adFlipAngleDegree[0]") or None,
        inversion_time_s=(header.number("alTI[0]") / 1e6 or None) if inverts else None,
    )


def _volume_interval(index: Index, imaging: Indices) -> float:
    """Measure the mean time from the start of one repetition to the next, in seconds. It is 0 for one."""
    _, firsts = np.unique(index["Rep"][imaging], return_index=True)
    starts: Indices = index["TimeStamp"][imaging[firsts]].astype(np.intp)
    ticks = np.diff(starts) % TICKS_IN_A_DAY
    return round(float(ticks.mean()) * TICK_S, 4) if len(ticks) else 0.0
