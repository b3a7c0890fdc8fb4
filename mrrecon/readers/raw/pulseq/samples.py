"""Read the samples and the trajectory of a Pulseq scan's acquisitions from the readouts of its file."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions
from mrrecon.readers.raw.pulseq.frame import SAME_SLICE, Frame
from mrrecon.readers.raw.pulseq.layout import Layout
from mrrecon.readers.raw.pulseq.pairing import Pairing
from mrrecon.readers.raw.pulseq.playout import Playout
from mrrecon.readers.raw.pulseq.seq_file import Doubles

# A line that misses the grid by less than this share of a step is left where it is.
LEAST_SHIFT = 0.02


@dataclass(frozen=True)
class Samples:
    """Reads the rows of the new table from those of the file."""

    pairing: Pairing
    playout: Playout
    axes: Doubles
    layout: Layout
    # A factor for each acquisition, or None.
    phases: Complex | None
    # The rows of the file that follow the acquisitions in the new table.
    noise_rows: Indices

    def read(self, rows: Indices) -> Iterator[Complex]:
        """Yield the (coils, samples) of each row, with a Cartesian line running forwards and on the grid."""
        length = len(self.pairing.adcs)
        acquired = self.pairing.samples(rows[rows < length])
        noise = self.pairing.readouts.samples(self.noise_rows[rows[rows >= length] - length])
        for row in rows.tolist():
            if row >= length:
                yield next(noise)
                continue
            data = next(acquired)
            if self.layout.flipped[row]:
                data = data[:, ::-1]
            if abs(miss := self.layout.misses[row]) > LEAST_SHIFT:
                ramp = np.exp(-2j * np.pi * miss * fft.fftfreq(data.shape[1])).astype(np.complex64)
                with np.errstate(all="ignore"):
                    data = fft.ifft(fft.fft(data) * ramp)
            yield data if self.phases is None else data * self.phases[row]

    def trajectory(self, rows: Indices) -> Iterator[Real]:
        """Yield k (samples, 2) along the read and the phase axis for each row, in cycles per metre."""
        for adc in self.pairing.adcs[rows]:
            yield (self.playout.path_of(adc) @ self.axes[:2].T).astype(np.float32)

    def require(self, rows: Indices) -> None:
        """Refuse rows whose samples the file does not hold."""
        self.pairing.readouts.require_samples(self.pairing.rows_of(rows[rows < len(self.pairing.adcs)]))


def slab_phases(scan: Acquisitions, frame: Frame, pairing: Pairing) -> Complex | None:
    """Give the factors exp(2πi·kz·z) that centre each slab's image on its offset z, or None for no need.

    A sequence that does this itself gives its ADC another phase than the excitation's.
    """
    playout, adcs = scan.playout, scan.adcs
    if not frame.is_slab or np.abs(frame.offsets).max() < SAME_SLICE:
        return None
    receiver = np.exp(2j * (playout.phase[adcs] - playout.pulses.phase[playout.excitation[adcs]]))[
        scan.imaging
    ]
    first_slab = frame.slice[scan.imaging] == np.abs(frame.offsets).argmax()
    if first_slab.any() and abs(receiver[first_slab].mean()) < 0.9:
        return None
    turns = playout.outline[adcs, 2] @ frame.axes[2] * frame.offsets[frame.slice] * ~scan.noise
    sign = -1 if pairing.readouts.protocol.needs_conjugation else 1
    return np.exp(sign * 2j * np.pi * turns).astype(np.complex64)
