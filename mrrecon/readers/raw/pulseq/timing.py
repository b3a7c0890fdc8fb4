"""Measure TR, TE, TI and the flip angle of a Pulseq sequence. The scanner's header has only placeholders."""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.parameters import SequenceParameters
from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions, nearest_points
from mrrecon.readers.raw.pulseq.lattice import combined
from mrrecon.readers.raw.pulseq.playout import Playout
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.readouts.table import ReadoutTable

# Times are equal within this many seconds, the raster of the gradients. Flip angles are within 0.1°.
SAME_TIME, SAME_FLIP = 1e-5, 0.1
# The most images of each echo whose timing is compared.
COMPARED_IMAGES = 32


def measure_parameters(
    header: SequenceParameters, scan: Acquisitions, table: ReadoutTable
) -> SequenceParameters:
    """Measure the first slice, and keep only the scanner's own facts from the header.

    A value that differs between the images is left out. So are all times if the operator could change them.
    """
    playout, members = scan.playout, scan.imaging
    members = members[table.slice[members] == table.slice[members[0]]]
    excitations = np.unique(playout.excitation[scan.adcs[members]])
    flip = _common(playout.pulses.flip_deg[excitations], SAME_FLIP)
    parameters = SequenceParameters(
        manufacturer=header.manufacturer,
        field_strength_t=header.field_strength_t,
        flip_angle_deg=flip and round(flip, 1),
    )
    if playout.has_soft_delays:
        return parameters

    # The acquisition of each image that comes nearest to the centre of k-space, and the first in a tie.
    images = combined(
        *(column[members] for column in (table.repetition, table.set, table.cardiac_phase, table.echo))
    )
    order = np.lexsort((scan.distances(members).round(1), images))
    central = members[order[np.unique(images[order], return_index=True)[1]]]
    echo_times = []
    for echo in range(int(table.echo[central].max()) + 1):
        adcs = scan.adcs[central[table.echo[central] == echo][:COMPARED_IMAGES]]
        echo_times.append(_common(np.array([_echo_time(playout, adc) for adc in adcs]), SAME_TIME))
    inversions = [_inversion_time(playout, adc) for adc in scan.adcs[central[:COMPARED_IMAGES]]]
    # Most excitations set TR, since a sequence may pause between its segments.
    gaps = np.diff(playout.pulse_times[excitations])
    starts = members[np.unique(table.repetition[members], return_index=True)[1]]
    interval = _common(np.diff(playout.start[scan.adcs[starts]]), SAME_TIME)
    return replace(
        parameters,
        repetition_time_s=round(float(np.quantile(gaps, 0.5, method="lower")), 7) if len(gaps) else None,
        volume_interval_s=interval if interval and interval > 0 else None,
        echo_times_s=tuple(time or np.nan for time in echo_times) if any(echo_times) else (),
        inversion_time_s=_common(np.array(inversions), SAME_TIME),
    )


def _echo_time(playout: Playout, adc: int) -> float:
    """Give the time from the excitation to the instant at which an ADC is nearest to k = 0."""
    share, points = nearest_points(playout.path_of(adc))
    nearest = int(np.linalg.norm(points, axis=1).argmin())
    within = (nearest + share[nearest] + 0.5) * playout.dwell[adc]
    return float(playout.since_excitation(np.array([adc]))[0] + within)


def _inversion_time(playout: Playout, adc: int) -> float:
    """Give the time from the last inversion of an ADC's slice to its excitation, or NaN if there is none."""
    pulses, excitation = playout.pulses, playout.excitation[adc]
    # A pulse of a kind that ever comes just before an ADC refocuses.
    inverts = pulses.may_invert & ~np.isin(
        pulses.kind, pulses.kind[playout.last_pulse[playout.last_pulse >= 0]]
    )
    apart = np.linalg.norm(pulses.offset - pulses.offset[excitation], axis=1)
    inverts &= (apart <= pulses.thickness / 2) | (pulses.thickness == 0)
    earlier: Indices = np.flatnonzero(inverts[:excitation])
    return (
        float(playout.pulse_times[excitation] - playout.pulse_times[earlier[-1]]) if len(earlier) else np.nan
    )


def _common(values: Doubles, tolerance: float) -> float | None:
    """Give the value that all of these share, to seven decimals, or None if they share none."""
    return round(float(values[0]), 7) if len(values) and np.ptp(values) <= tolerance else None
