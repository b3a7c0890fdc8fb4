"""Play a Pulseq sequence through, to find the time, the slice and the k-space path of each ADC.

With M(t) the area of the gradients since the start, k(t) = M(t) + d. An excitation at time t sets k to zero,
so d ← −M(t), and a refocusing pulse turns k into −k, so d ← −2·M(t) − d. k is in cycles per metre along the
sequence's x, y and z. pypulseq's `calculate_kspace` gives the same for all samples at once. Here a few points
of each ADC are kept, and the rest is worked out on demand, so memory does not grow with the samples.
"""

from pathlib import Path

import numpy as np

from mrrecon.arrays import Indices, Mask
from mrrecon.errors import InputError
from mrrecon.readers.raw.pulseq.extensions import Extensions
from mrrecon.readers.raw.pulseq.gradients import Gradients
from mrrecon.readers.raw.pulseq.pulses import read_pulses
from mrrecon.readers.raw.pulseq.seq_file import Doubles, SeqFile, Table

# The places along an ADC, from its first sample to its last, at which its outline has k. The inner ones are
# clear of an EPI's blips, and unevenly spaced, so that no periodic path looks straight.
OUTLINE = np.array([0, 0.25, 0.41, 0.75, 1])
# A field of view above this cannot be in metres. Early sequences state it in millimetres.
LARGEST_FOV_M = 2.0


class Playout:
    """A sequence as the scanner plays it. Arrays have a value for each ADC, and times are in seconds."""

    def __init__(self, path: Path) -> None:
        file = SeqFile(path)
        self.path, self.signature, self.was_edited = path, file.signature, file.was_edited
        blocks, events = file.table("BLOCKS"), file.table("ADC")
        self._extensions = Extensions(file, blocks)
        self.has_soft_delays = self._extensions.has_soft_delays
        self._gradients = Gradients(file, blocks, *self._extensions.rotations())
        self.pulses = pulses = read_pulses(file, blocks, self._gradients)
        self._block = np.flatnonzero(blocks["adc"])
        if not len(self._block) or not pulses.excites.any():
            raise InputError(
                f"{path} has no {'excitation' if len(self._block) else 'ADC'}, so it acquires no image.\n"
                "Give --sequence the .seq file that the scanner ran."
            )
        event = events.rows_of(blocks["adc"][self._block])
        self.samples = events["samples"][event].astype(np.intp)
        self.dwell, self._delay = events["dwell"][event] * 1e-9, events["delay"][event] * 1e-6
        self.frequency, self.phase = events["frequency"][event], events["phase"][event]
        if self.samples.min() < 1 or self.dwell.min() <= 0:
            raise ValueError("an ADC has no samples or no dwell time")
        # Along x, y and z, and across one slice, in metres. Zero where the sequence does not say.
        self.fov = _metres(np.r_[file.definition("FOV"), 0, 0, 0][:3])
        self.slice_thickness = float(np.r_[file.definition("SliceThickness"), 0][0])

        block_starts = np.r_[0, np.cumsum(self._durations(file, blocks))]
        self.pulse_times = block_starts[pulses.block] + pulses.centre
        # When the ADC opens.
        self.start = block_starts[self._block] + self._delay
        # The index among `pulses` of the last one before each ADC, and of the last excitation. −1 for none.
        self.last_pulse = np.searchsorted(self.pulse_times, self.start + self.dwell / 2) - 1
        excitations = np.maximum.accumulate(np.where(pulses.excites, np.arange(len(pulses.block)), -1))
        self.excitation = np.append(excitations, -1)[self.last_pulse]
        areas = np.cumsum(np.vstack([np.zeros(3), self._gradients.whole_areas()]), axis=0)
        at_pulses = areas[pulses.block] + self._gradients.areas(pulses.block, pulses.centre[:, None])[:, 0]
        offsets = _offsets(at_pulses, pulses.excites, pulses.refocuses)
        self._k_at_block = areas[self._block] + offsets[self.last_pulse + 1]
        # (ADCs, 5, 3): k at the places of `OUTLINE`.
        self.outline = self.k_at(np.arange(len(self)), (self.samples[:, None] - 1) * OUTLINE)

    def __len__(self) -> int:
        return len(self._block)

    def k_at(self, adcs: Indices, samples: Doubles) -> Doubles:
        """Give k (ADCs, n, 3) at (ADCs, n) indices of samples. A sample lies amid its dwell time."""
        times = self._delay[adcs, None] + (samples + 0.5) * self.dwell[adcs, None]
        return self._k_at_block[adcs, None] + self._gradients.areas(self._block[adcs], times)

    def path_of(self, adc: int) -> Doubles:
        """Give k (samples, 3) for every sample of one ADC."""
        return self.k_at(np.array([adc]), np.arange(self.samples[adc], dtype=float)[None])[0]

    def label(self, name: str) -> Indices:
        """Give the value of a label, such as "REP", at each ADC. It is zero if the sequence never sets it."""
        return self._extensions.label(name, self._block)

    def since_excitation(self, adcs: Indices) -> Doubles:
        """Give the time from the excitation to the opening of each of these ADCs."""
        return self.start[adcs] - self.pulse_times[self.excitation[adcs]]

    def _durations(self, file: SeqFile, blocks: Table) -> Doubles:
        """Give the duration of each block. Before version 1.4, it lasts until its last event ends."""
        if file.minor_version >= 4:
            durations = blocks["duration"] * file.raster_s("BlockDurationRaster", 1e-5)
            if durations.min() < 0:
                raise ValueError("a block has a negative duration")
            return durations
        durations, delays, waits = (
            self._gradients.ends(),
            file.table("DELAYS"),
            np.flatnonzero(blocks["delay"]),
        )
        for members, ends in (
            (waits, delays["delay"][delays.rows_of(blocks["delay"][waits])] * 1e-6),
            (self.pulses.block, self.pulses.end),
            (self._block, self._delay + self.samples * self.dwell),
        ):
            durations[members] = np.maximum(durations[members], ends)
        return durations


def _offsets(areas: Doubles, excites: Mask, refocuses: Mask) -> Doubles:
    """Give d (pulses + 1, 3) before the first pulse and after each, from the area M at each pulse."""
    offsets = np.zeros((len(areas) + 1, 3))
    offsets[1:] = -areas
    for pulse in np.flatnonzero(~excites):
        offsets[pulse + 1] = -2 * areas[pulse] - offsets[pulse] if refocuses[pulse] else offsets[pulse]
    return offsets


def _metres(fov: Doubles) -> Doubles:
    """Bring a field of view to metres."""
    return fov / 1000 if fov.max() > LARGEST_FOV_M else fov
