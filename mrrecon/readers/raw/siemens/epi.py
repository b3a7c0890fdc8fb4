"""Recognise a Siemens EPI scan, and work out where the samples on its gradient's ramps lie in k-space."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.raw.siemens.header import Header
from mrrecon.readers.raw.siemens.index import Index, has_flag
from mrrecon.readers.readouts.protocol import EchoTrain, Encoding
from mrrecon.readers.readouts.ramps import trapezoid_area

# The codes of alRegridMode for straight ramps, and for ramps that are quarters of a sine wave.
TRAPEZOIDAL, SINUSOIDAL = 2, 4
# The code of ucSequenceType.
EPI_SEQUENCE = 4


def is_epi(header: Header, index: Index, imaging: Indices) -> bool:
    """Tell whether a Cartesian scan is echo-planar: by its header, or by lines that alternate in one image.

    Bipolar echoes differ from that, in that they reverse whole images.
    """
    if header.count("ucSequenceType") == EPI_SEQUENCE or header.derived("alRegridMode") >= TRAPEZOIDAL:
        return True
    for name in ("Sli", "Eco", "Phs", "Rep", "Set", "Ave", "Ida", "Idb", "Idc", "Idd", "Ide"):
        imaging = imaging[index[name][imaging] == index[name][imaging[0]]]
    return len(np.unique(has_flag(index, "REFLECT")[imaging])) > 1


def as_epi(path: Path, header: Header, encoding: Encoding, samples: int) -> Encoding:
    """Describe the echo train of an EPI scan whose readouts have this many samples.

    k is the gradient's integral up to the middle of each sample. Its area while the ADC is open spans the
    encoded matrix, and k = 0 lies at half of the whole lobe's area. The header's times are in microseconds.
    """
    spacing_s = max(header.derived("lEchoSpacing") or header.derived("EchoSpacing_us"), 0) * 1e-6
    mode = header.derived("alRegridMode")
    if mode < TRAPEZOIDAL:
        return replace(encoding, trajectory="epi", echo_train=EchoTrain(spacing_s))
    names = ("RampupTime", "FlattopTime", "RampdownTime", "DelaySamplesTime")
    up, flat, down, delay = (header.derived(f"alRegrid{name}") for name in names)
    duration, lobe = header.derived("aflRegridADCDuration"), up + flat + down
    is_possible = min(up, flat, down, delay) >= 0 and duration >= 1 and delay + duration <= 1.01 * lobe < 1e6
    if mode not in (TRAPEZOIDAL, SINUSOIDAL) or not is_possible or delay >= lobe / 2:
        raise InputError(
            f"the alRegrid values in the header of {path} describe no readout gradient that is known.\n"
            "Export the scan again."
        )
    area = trapezoid_area if mode == TRAPEZOIDAL else _sinusoid_area
    times = delay + (np.arange(samples) + 0.5) * duration / samples
    opened, closed, whole = area(np.array([delay, delay + duration, lobe]), up, flat, down)
    k = encoding.encoded.matrix[0] * (area(times, up, flat, down) - whole / 2) / (closed - opened)
    train = EchoTrain(spacing_s, tuple(k.tolist()), tuple((-k).tolist()), shifted_by_frequency=True)
    return replace(encoding, trajectory="epi", echo_train=train)


def _sinusoid_area(
    times: NDArray[np.float64], ramp_up: float, flat_top: float, ramp_down: float
) -> NDArray[np.float64]:
    """Integrate a gradient of height 1 as `trapezoid_area` does, with quarter sine waves as ramps."""
    rising = np.clip(times, 0, ramp_up) / (ramp_up or 1) * np.pi / 2
    falling = np.clip(times - ramp_up - flat_top, 0, ramp_down) / (ramp_down or 1) * np.pi / 2
    ramps = ramp_up * (1 - np.cos(rising)) + ramp_down * np.sin(falling)
    return 2 / np.pi * ramps + np.clip(times - ramp_up, 0, flat_top)
