"""The keys of the sidecar that the Brain Imaging Data Structure (BIDS) defines, in its units."""

from collections.abc import Sequence
from typing import Any

from mrrecon.scan import Scan

# The range of each quantity that a scanner can have. Headers hold zeros and placeholders for what was never
# set, and some use another unit, such as microtesla. A missing key is better than a wrong one.
TESLA, SECONDS, DEGREES = (1e-6, 30), (1e-7, 1e4), (1e-3, 360)
LONGEST_NAME = 64


def bids_keys(scans: Sequence[Scan]) -> dict[str, Any]:
    """Give the BIDS keys of an image whose volumes are those of these scans, one scan after another.

    `EchoTime` and `FlipAngle` become lists with a value for each volume, if the volumes differ in them. Any
    other key is left out unless all the scans agree on it.
    """
    by_volume = [_keys_of_volume(scan, volume) for scan in scans for volume in range(len(scan.volumes))]
    keys = {}
    for key in by_volume[0]:
        values = [volume_keys[key] for volume_keys in by_volume]
        if None in values:
            continue
        if len(set(values)) == 1:
            keys[key] = values[0]
        elif key in ("EchoTime", "FlipAngle"):
            keys[key] = values
    return keys


def _keys_of_volume(scan: Scan, volume: int) -> dict[str, Any]:
    """Give every BIDS key for one volume of a scan, with None for a value that is unknown or impossible.

    In a series of repetitions, BIDS means by `RepetitionTime` the time from one volume to the next. If that
    is not the sequence's TR, then TR is `RepetitionTimeExcitation`.
    """
    stated = scan.parameters
    echo = scan.volumes[volume].get("contrast", 0)
    excitation = _within(stated.repetition_time_s, SECONDS)
    interval = _within(stated.volume_interval_s, SECONDS) if "repetition" in scan.volumes[volume] else None
    return {
        "Manufacturer": (stated.manufacturer or "")[:LONGEST_NAME] or None,
        "MagneticFieldStrength": _within(stated.field_strength_t, TESLA),
        "RepetitionTime": interval or excitation,
        "RepetitionTimeExcitation": excitation if interval and interval != excitation else None,
        "EchoTime": _within(stated.echo_times_s[echo], SECONDS) if echo < len(stated.echo_times_s) else None,
        "FlipAngle": _within(stated.flip_angle_deg, DEGREES),
        "InversionTime": _within(stated.inversion_time_s, SECONDS),
        "PhaseEncodingDirection": stated.phase_encoding_direction,
        "EffectiveEchoSpacing": _within(stated.effective_echo_spacing_s, SECONDS),
        "TotalReadoutTime": _within(stated.total_readout_time_s, SECONDS),
    }


def _within(value: float | None, bounds: tuple[float, float]) -> float | None:
    """Round a value to the 7 digits that a header's single precision has. None if it is out of bounds."""
    return float(f"{value:.7g}") if value is not None and bounds[0] <= value <= bounds[1] else None
