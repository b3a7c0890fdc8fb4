"""Describe the echo train of an EPI scan.

One block holds a shot: perhaps a navigator, which is an FID and says nothing of the ghost, and then
PVM_EpiNEchoes lines. The first line runs forwards. The ADC stays open throughout, so the ramps of the
gradient are sampled. There are no phase-correction lines, so the ghost is found from the image itself.
"""

import numpy as np
from numpy.typing import NDArray

from mrrecon.readers.raw.bruker.header import Header
from mrrecon.readers.raw.bruker.loops import Loops
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import EchoTrain
from mrrecon.readers.readouts.ramps import trapezoid_area


def require_plain_epi(header: Header, loops: Loops) -> None:
    """Refuse the variants of EPI whose layout is not documented, or whose calibration is not in the scan."""
    acceleration = max(*header.numbers("PVM_EncPpi", default=1), header.number("PVM_EncPpiAccel1", 1))
    refused = {
        "a 3D EPI scan": header.count("ACQ_dim") > 2,
        "an EPI scan with double sampling": header.is_on("PVM_EpiCombine"),
        "an accelerated EPI scan, without its reference lines": acceleration > 1,
        "an EPI scan with navigator scans of their own": header.number("PVM_EpiNInitNav", 0) > 0,
        "an EPI scan with several echo images": bool(loops.echo.any()),
        "an EPI scan with a special echo mode or partial echoes": header.number("PVM_EpiEchoMode", 0) != 0
        or header.number("PVM_EncPft", 1) > 1,
        "an EPI scan without phase encoding": header.is_on("PVM_EpiBlipsOff"),
    }
    for kind, applies in refused.items():
        if applies:
            raise header.unsupported(kind)


def echo_train(header: Header, samples: int, notes: Notes) -> EchoTrain:
    """Give the timing of the lines, and k for each of their `samples`."""
    spacing_ms = header.number("PVM_EpiEchoSpacing")
    if header.is_on("PVM_EpiTrajAdjYesNo") and header.is_on("PVM_EpiTrajAdjMeasured"):
        # The measurement may turn back in its last samples, where the gradient changes its sign.
        travelled = np.maximum.accumulate(header.numbers("PVM_EpiTrajAdjkx", samples))
    else:
        travelled = _nominal_path(header, samples, spacing_ms)
        notes.guesses.append("The EPI trajectory was not measured, so the nominal ramps are used.")
    if not samples / 4 < travelled[-1] - travelled[0] < 2 * samples:
        raise header.damaged("the EPI trajectory does not cross k-space")
    forward = travelled - (travelled[0] + travelled[-1]) / 2
    return EchoTrain(spacing_ms / 1e3, tuple(forward.tolist()), tuple((-forward).tolist()))


def _nominal_path(header: Header, samples: int, spacing_ms: float) -> NDArray[np.float64]:
    """Integrate the readout gradient up to each sample, in steps of k-space, one a sample at its top."""
    ramp_ms = header.number("PVM_EpiRampTime")
    if header.text("PVM_EpiRampForm") != "Line" or header.is_on("PVM_EpiRampComp"):
        raise header.unsupported(
            "an EPI scan with shaped or compensated ramps and no measured trajectory",
            "Run the trajectory adjustment before the scan.",
        )
    if not 0 <= 2 * ramp_ms < spacing_ms:
        raise header.damaged("PVM_EpiRampTime does not fit into PVM_EpiEchoSpacing")
    ramp = ramp_ms / spacing_ms * samples
    return trapezoid_area(np.arange(0.5, samples, dtype=np.float64), ramp, samples - 2 * ramp, ramp)
