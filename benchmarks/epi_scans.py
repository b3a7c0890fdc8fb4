"""Simulate EPI scans sample by sample from the signal equation, as tables of readouts with known faults.

The simulation shares no code with the correction. It integrates its own gradient, and sums over an object
that is finer than the image.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.readers.readouts.protocol import CalibrationMode, EchoTrain, Encoding, ScanProtocol, Space
from mrrecon.readers.readouts.table import Flag, Readouts, ReadoutTable

Array = NDArray[Any]
# The gradient's lobe and the window of the samples in its middle, in microseconds.
RAMP_US, FLAT_US, WINDOW_US = 120, 360, 540
SPACING_US = 2 * RAMP_US + FLAT_US
REFERENCE_LINES, SLICE_MM = 24, 5.0


@dataclass(frozen=True)
class EpiScan:
    """An axial EPI scan of the head phantom, with twofold oversampling of the readout."""

    size: int = 48
    coils: int = 4
    # The head is about 150 mm wide and 190 mm long, so it fills a smaller field of view.
    fov_mm: float = 240.0
    # The centre of the field of view along the read and the phase direction.
    centre_mm: tuple[float, float] = (0, 0)
    slices: int = 1
    partitions: int = 1
    repetitions: int = 1
    averages: int = 1
    echoes: int = 1
    shots: int = 1
    acceleration: int = 1
    # "", "epi" or "flash".
    reference: str = ""
    # The lines that partial Fourier leaves out at the start of each train.
    skipped: int = 0
    # Whether the train runs towards lower lines.
    descending: bool = False
    ramps: bool = True
    navigators: bool = True
    # The faults: how late the samples are, in dwell times, and the phase of forward against reversed lines.
    delay: float = 0.7
    phase: float = 0.4
    # By how much that phase grows with each repetition, and by how much the phase-correction lines miss it.
    drift: float = 0.0
    navigator_bias: float = 0.0
    # The change of the receiver's gain across the field of view.
    gain_slope: float = 0.0
    # The phase that the first coil adds between the directions, and that the last takes away.
    coil_phase: float = 0.0
    # The largest random phase, and delay in dwell times, of a shot.
    shot_phase: float = 0.0
    shot_delay: float = 0.0
    off_resonance_hz: float = 0.0
    # Whether the scanner moves the field of view along the readout by a constant frequency.
    shifted_by_frequency: bool = False
    # σ of a sample, for an object of about 1.
    noise: float = 0.01
    seed: int = 0

    def k_at(self, times: Array) -> Array:
        """Give k of a forward readout in cells, at times in dwells from the first sample."""
        fine = np.linspace(-100, SPACING_US + 100, 8001)
        gradient = (
            np.minimum(np.minimum(fine, SPACING_US - fine) / RAMP_US, 1) if self.ramps else fine * 0 + 1
        )
        area = np.cumsum(gradient) - gradient / 2
        start = (SPACING_US - WINDOW_US) / 2
        first, middle, last = np.interp([start, SPACING_US / 2, start + WINDOW_US], fine, area)
        areas = np.interp(start + (times + 0.5) * self.dwell_us, fine, area)
        return (areas - middle) / (last - first) * self.size

    @property
    def dwell_us(self) -> float:
        return WINDOW_US / (2 * self.size)

    @cached_property
    def _fine(self) -> Array:
        """The places of the object's points along either axis, in fields of view from its centre."""
        return np.arange(-2 * self.size, 2 * self.size) / (2 * self.size)

    @cached_property
    def _hybrid(self) -> Array:
        """The object's coil images, transformed along the phase axis: (planes, lines, coils, x)."""
        planes = max(self.slices, self.partitions)
        x, y = (self._fine * self.fov_mm + centre for centre in self.centre_mm)
        points = np.stack(np.meshgrid(x, y, np.arange(planes) * SLICE_MM, indexing="ij"), axis=-1)
        images = sensitivities(points, self.coils) * head(points) * (np.abs(self._fine) < 0.7)[:, None, None]
        encoding = np.exp(-2j * np.pi * np.outer(self._fine, np.arange(self.size) - self.size // 2))
        return np.tensordot(images, encoding, (2, 0)).transpose(2, 3, 0, 1) / (4 * self.size)

    def truth(self, index: int = 0) -> Array:
        """Give the faultless k-space (coils, samples, lines) of a slice, on the scale of `Scan.read`."""
        k = np.arange(self.size) - self.size // 2
        inside = (self._fine >= -0.5) & (self._fine < 0.5)
        encoding = np.exp(-2j * np.pi * np.outer(self._fine, k)) * inside[:, None]
        return 2**0.5 * (self._hybrid[index] @ encoding).transpose(1, 2, 0)

    def _train(self, lines: Array, hybrid: Array, phase: float, delay: float) -> list[tuple[int, int, Array]]:
        """Play out one shot, and give the flags, line and samples of each readout."""
        times, centre, readouts = np.arange(2 * self.size), self.size // 2, []
        k = self.k_at(times + self.delay + delay)
        lag = k - self.k_at(np.array(self.size)) - np.diff(k).max() * (times - self.size)
        encodings = {}
        for sign in (1, -1):
            encodings[sign] = np.exp(-2j * np.pi * sign * np.outer(self._fine, k))
            encodings[sign] *= np.exp(sign * self.gain_slope * self._fine)[:, None]
            if self.shifted_by_frequency:
                encodings[sign] *= np.exp(-2j * np.pi * sign * lag * self.centre_mm[0] / self.fov_mm)
        steps = [(-3 + n, centre, Flag.PHASE_CORRECTION) for n in range(3 * self.navigators)]
        for echo, line, flag in [*steps, *((echo, line, Flag(0)) for echo, line in enumerate(lines))]:
            sign = -1 if echo % 2 else 1
            seconds = (echo * SPACING_US + times * self.dwell_us) * 1e-6
            own = np.linspace(self.coil_phase, -self.coil_phase, self.coils)[:, None]
            turn = sign * (phase + own + self.navigator_bias * bool(flag)) / 2
            factors = np.exp(1j * turn - 2j * np.pi * self.off_resonance_hz * seconds)
            readouts.append(
                (int(flag | Flag.REVERSED * (sign < 0)), line, hybrid[line] @ encodings[sign] * factors)
            )
        return readouts

    def readouts(self) -> Readouts:
        """Acquire the scan. The segment counter follows the readout direction, as on a Siemens scanner."""
        rng, size, rows = np.random.default_rng(self.seed), self.size, []

        def acquire(
            lines: Array, shots: int, hybrid: Array, phase: float, flag: int, **counters: int
        ) -> None:
            """Append the readouts of one image, in interleaved shots."""
            for shot in range(shots):
                turn, delay = rng.uniform(-1, 1, 2) * (self.shot_phase, self.shot_delay)
                for flags, line, data in self._train(lines[shot::shots], hybrid, phase, delay):
                    segment = 2 * shot + bool(flags & Flag.REVERSED)
                    columns = {"flags": flags | flag, "line": line, "segment": segment} | counters
                    rows.append((data * np.exp(1j * turn), columns))

        central = np.arange(REFERENCE_LINES) + (size - REFERENCE_LINES) // 2
        for index in range(self.slices if self.reference else 0):
            if self.reference == "epi":
                acquire(
                    central,
                    self.acceleration,
                    self._hybrid[index],
                    self.phase,
                    Flag.CALIBRATION_ONLY,
                    slice=index,
                )
                continue
            encoding = np.exp(-1j * np.pi * np.outer(self._fine, np.arange(-size, size)))
            for line in central:
                columns = {"flags": int(Flag.CALIBRATION_ONLY), "line": int(line), "slice": index}
                rows.append((self._hybrid[index, line] @ encoding, columns))
        lines = np.arange(size // 2 % self.acceleration, size, self.acceleration)
        lines = lines[lines < size - self.skipped][::-1] if self.descending else lines[lines >= self.skipped]
        names = ("repetition", "average", "slice", "partition", "echo")
        lengths = (self.repetitions, self.averages, self.slices, self.partitions, self.echoes)
        for values in product(*map(range, lengths)):
            counters = dict(zip(names, values, strict=True))
            hybrid = self._hybrid[counters["slice"]]
            if self.partitions > 1:
                z = np.arange(self.partitions) - self.partitions // 2
                weights = np.exp(-2j * np.pi * z * z[counters["partition"]] / self.partitions)
                hybrid = np.tensordot(weights, self._hybrid, 1) / self.partitions**0.5
            phase = self.phase + self.drift * counters["repetition"]
            acquire(lines, self.shots, hybrid * 0.7 ** counters["echo"], phase, 0, **counters)
        rows[:0] = [(np.zeros_like(rows[0][0]), {"flags": Flag.NOISE})] * 16
        samples = np.array([data for data, _ in rows])
        samples += self.noise * (rng.normal(size=(*samples.shape, 2)) @ (1, 1j)) / 2**0.5
        table = {
            name: np.array([row.get(name, 0) for _, row in rows])
            for name in ("flags", "line", "segment", *names)
        }
        return self._described(samples.astype(np.complex64), table)

    def _described(self, samples: Array, columns: dict[str, Array]) -> Readouts:
        """Add the protocol and the geometry to the samples (readouts, coils, samples) and their counters."""
        size, depth = self.size, SLICE_MM * self.partitions
        k = 2 * self.k_at(np.arange(2 * size)) if self.ramps else np.empty(0)
        encoding = Encoding(
            encoded=Space((2 * size, size, self.partitions), (2 * self.fov_mm, self.fov_mm, depth)),
            recon=Space((size, size, self.partitions), (self.fov_mm, self.fov_mm, depth)),
            trajectory="epi",
            centres=(size // 2, self.partitions // 2),
            calibration_mode=CalibrationMode.SEPARATE,
            echo_train=EchoTrain(SPACING_US / 1e6, tuple(k), tuple(-k), self.shifted_by_frequency),
        )
        heights = SLICE_MM * (columns["slice"] + self.partitions // 2)
        table = ReadoutTable.from_columns(
            len(samples),
            coils=self.coils,
            samples=2 * size,
            centre_sample=size,
            dwell_us=self.dwell_us,
            position=np.column_stack([np.tile(self.centre_mm, (len(samples), 1)), heights]),
            read_direction=(1, 0, 0),
            phase_direction=(0, 1, 0),
            slice_direction=(0, 0, 1),
            **columns,
        )
        return Readouts(
            Path("epi"), "simulated", ScanProtocol((encoding,)), table, lambda rows: iter(samples[rows])
        )
