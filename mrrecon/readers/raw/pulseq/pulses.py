"""The RF pulses of a Pulseq sequence: when each acts, what it is for, and which slice it selects."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy import fft

from mrrecon.arrays import Indices, Mask
from mrrecon.readers.raw.pulseq.gradients import Gradients
from mrrecon.readers.raw.pulseq.seq_file import Doubles, SeqFile, Table

# In degrees. A pulse whose use is not stated excites up to this flip angle, and refocuses above it. This is
# the rule of the Pulseq toolboxes, with room for rounding.
LARGEST_EXCITATION = 90.5
# In degrees: the least flip angle of a pulse that is taken for an inversion without being called one.
LEAST_INVERSION = 150
# The points at which a pulse is sampled for its spectrum, and the factor by which they are zero-padded.
SPECTRUM_POINTS, SPECTRUM_PADDING = 1024, 64
# Two peaks of a spectrum are separate slices if it falls below this share of its height between them.
BAND_GAP = 0.1


@dataclass(frozen=True)
class Envelope:
    """What follows from the shape of a pulse. Times are in seconds from its start."""

    centre: float
    duration: float
    # The flip angle in degrees for an amplitude of 1 Hz, on resonance.
    flip_per_hz: float
    # The full width at half maximum of its spectrum in Hz, and the number of separate bands in that.
    bandwidth: float
    bands: int


@dataclass(frozen=True)
class Pulses:
    """Every pulse that the sequence plays, in order."""

    block: Indices
    # In seconds from the start of the block: the instant at which the pulse acts, and its end.
    centre: Doubles
    end: Doubles
    flip_deg: Doubles
    phase: Doubles
    excites: Mask
    refocuses: Mask
    # Whether it is called an inversion, or is not called anything and could be one.
    may_invert: Mask
    # The same number for pulses of the same shape and amplitude.
    kind: Indices
    # (pulses, 3): the unit normal of its slice, and the slice's offset in metres. Zero if it selects none.
    normal: Doubles
    offset: Doubles
    # In metres, or zero if unknown.
    thickness: Doubles
    # The number of slices that it excites at once.
    bands: Indices


def read_pulses(file: SeqFile, blocks: Table, gradients: Gradients) -> Pulses:
    """Describe the pulses. Under a gradient G, one of frequency offset f selects the plane G·r = f."""
    table, block = file.table("RF"), np.flatnonzero(blocks["rf"])
    event = table.rows_of(blocks["rf"][block])
    shapes = np.column_stack([table[name] for name in ("magnitude_shape", "phase_shape", "time_shape")])
    distinct, shape_of_event = np.unique(shapes, axis=0, return_inverse=True)
    envelopes, shape = [_envelope(file, row) for row in distinct], shape_of_event.ravel()[event]

    def of_envelope(name: str) -> Doubles:
        return np.array([getattr(envelope, name) for envelope in envelopes], float)[shape]

    start, duration = table["delay"][event] * 1e-6, of_envelope("duration")
    centre = start + (table["centre"][event] * 1e-6 if file.minor_version >= 5 else of_envelope("centre"))
    amplitude = np.abs(table["amplitude"][event])
    flip, use = amplitude * of_envelope("flip_per_hz"), table["use"][event]
    unstated = np.isin(use, (0, ord("u")))
    excites = (use == ord("e")) | (unstated & (flip <= LARGEST_EXCITATION))
    if not excites.any():
        excites = unstated

    # The gradient is taken just before the centre, which may be the very end of the pulse.
    times = np.column_stack([centre - 1e-7, centre, start, start + duration])
    areas = gradients.areas(block, times)
    gradient = (areas[:, 1] - areas[:, 0]) / 1e-7
    strength = np.linalg.norm(gradient, axis=1)
    inverse = np.divide(1, strength, out=np.zeros_like(strength), where=strength > 1)
    # The spectrum is the slice profile only if the gradient is constant.
    drift = np.linalg.norm(areas[:, 3] - areas[:, 2] - gradient * duration[:, None], axis=1)
    is_plain = drift < 0.1 * strength * duration
    normal = gradient * inverse[:, None]
    return Pulses(
        block=block,
        centre=centre,
        end=start + duration,
        flip_deg=flip,
        phase=table["phase"][event],
        excites=excites,
        refocuses=(use == ord("r")) | (unstated & ~excites),
        may_invert=(use == ord("i")) | (unstated & ~excites & (flip > LEAST_INVERSION)),
        kind=np.unique(shape + 1j * amplitude, return_inverse=True)[1],
        normal=normal,
        offset=normal * (table["frequency"][event] * inverse)[:, None],
        thickness=of_envelope("bandwidth") * inverse * is_plain,
        bands=np.where(is_plain, of_envelope("bands"), 1).astype(np.intp),
    )


def _envelope(file: SeqFile, shapes: Doubles) -> Envelope:
    """Measure a pulse from the numbers of its magnitude, phase and time shapes."""
    from pypulseq.calc_rf_center import calc_rf_center

    raster = file.raster_s("RadiofrequencyRasterTime", 1e-6)
    signal = file.shape(shapes[0]) * np.exp(2j * np.pi * file.shape(shapes[1]))
    if shapes[2] > 0:
        times = file.shape(shapes[2]) * raster
        duration, area = times[-1], np.trapezoid(signal, times)
    else:
        times = (np.arange(len(signal)) + 0.5) * raster
        duration, area = len(signal) * raster, signal.sum() * raster
    if not duration > 0:
        raise ValueError("an RF pulse takes no time")
    centre, _ = calc_rf_center(SimpleNamespace(signal=signal, t=times))
    even = np.interp((np.arange(SPECTRUM_POINTS) + 0.5) * duration / SPECTRUM_POINTS, times, signal)
    spectrum = fft.fftshift(np.abs(fft.fft(even, SPECTRUM_POINTS * SPECTRUM_PADDING)))
    strong = spectrum > spectrum.max() / 2
    bands = len(np.unique(np.cumsum(spectrum < BAND_GAP * spectrum.max())[strong]))
    bandwidth = np.count_nonzero(strong) / (SPECTRUM_PADDING * duration)
    return Envelope(float(centre), float(duration), float(360 * abs(area)), float(bandwidth), bands)
