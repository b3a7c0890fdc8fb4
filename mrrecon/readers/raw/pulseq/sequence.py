"""Rewrite a table of readouts by the Pulseq sequence that acquired it, so that it sorts like any other."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.errors import InputError
from mrrecon.readers.raw.pulseq.acquisitions import (
    Acquisitions,
    is_echo_planar,
    leading_navigators,
    sort_acquisitions,
)
from mrrecon.readers.raw.pulseq.counters import count, with_averages
from mrrecon.readers.raw.pulseq.frame import SAME_SLICE, Frame, find_frame
from mrrecon.readers.raw.pulseq.lattice import combined
from mrrecon.readers.raw.pulseq.layout import Layout
from mrrecon.readers.raw.pulseq.lines import place_lines
from mrrecon.readers.raw.pulseq.orientation import orient
from mrrecon.readers.raw.pulseq.pairing import Pairing, pair, require_central_echo
from mrrecon.readers.raw.pulseq.playout import Playout
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.raw.pulseq.shots import place_shots
from mrrecon.readers.raw.pulseq.timing import measure_parameters
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.table import VOLUME_COUNTERS, Flag, Readouts, ReadoutTable
from mrrecon.storage.reading import reading

# A line that misses the grid by less than this share of a step is left where it is.
LEAST_SHIFT = 0.02
# A scan must come this near to k = 0, as a share of its reach. A dead time or a skipped line takes less.
FARTHEST_CENTRE = 0.2


def with_sequence(readouts: Readouts, path: Path) -> Readouts:
    """Replace the counters, flags, geometry, protocol and trajectory of a scan by those of its .seq file.

    The new table has a row for each ADC, and after those the noise readouts that the scanner added.
    """
    notes = Notes()
    notes.extend(readouts.notes)
    with reading(path), np.errstate(all="ignore"):
        playout = Playout(path)
        pairing = pair(readouts, playout)
        scan = sort_acquisitions(playout, pairing)
        frame = find_frame(scan)
        is_epi = frame.has_lines and is_echo_planar(scan, frame.axes)
        if is_epi:
            scan.navigator[leading_navigators(scan, frame.axes)] = True
        layout = place_lines(scan, frame, is_epi) if frame.has_lines else None
        if layout is None:
            layout = place_shots(scan, frame)
            if is_epi:
                notes.warnings.append("The lines of this EPI are not on a grid, so its ghost is not corrected.")
        counters = count(scan, frame, layout, pairing.runs)
        _require_centre(scan, pairing, combined(frame.slice, *(counters.columns[c] for c in VOLUME_COUNTERS)))
        notes.extend(layout.notes)
        if playout.was_edited:
            notes.warnings.append(
                f"{path.name} was changed or damaged after it was signed, so it may not be what the scanner "
                "ran. If the change is yours, delete its section [SIGNATURE]."
            )
        orientation = orient(scan, frame, layout.signs, pairing, notes)
        encodings = layout.encodings
        if not orientation.is_known and not frame.is_slab:
            encodings = [_with_spacing(encoding, scan, frame, notes) for encoding in encodings]
        flags = scan.flags() | layout.flags
        # A phase-correction line is no navigator in the table's sense.
        flags[flags & Flag.PHASE_CORRECTION.value != 0] &= ~Flag.NAVIGATOR.value
        rows, stored = pairing.first_rows, readouts.table
        table = ReadoutTable.from_columns(
            len(rows),
            flags=flags | stored.flags[rows] & Flag.COMPRESSED.value,
            encoding=layout.encoding,
            coils=stored.coils[rows],
            samples=playout.samples[scan.adcs],
            centre_sample=layout.centre_sample,
            dwell_us=playout.dwell[scan.adcs] * 1e6,
            trajectory_dimensions=0 if encodings[0].trajectory in ("cartesian", "epi") else 2,
            line=layout.line,
            partition=layout.partition,
            slice=frame.slice,
            position=orientation.position,
            read_direction=orientation.directions[:, 0],
            phase_direction=orientation.directions[:, 1],
            slice_direction=orientation.directions[:, 2],
            table_position=stored.table_position[rows],
            **counters.columns,
        )
        noise_rows = np.setdiff1d(np.flatnonzero(readouts.flagged(Flag.NOISE)), pairing.rows)
        samples = _Samples(pairing, playout, frame.axes, layout, _slab_phases(scan, frame, pairing), noise_rows)
        described = replace(
            readouts,
            protocol=replace(readouts.protocol, encodings=tuple(encodings), has_scanner_centres=False),
            table=_with_rows(table, stored, noise_rows),
            read_samples=samples.read,
            read_trajectory=samples.trajectory,
            require_samples=samples.require,
            vocabulary=replace(readouts.vocabulary, encoded_space="the gradients", recon_space="the FOV"),
            notes=notes,
        )
        described = with_averages(described, scan, counters, notes)
        parameters = measure_parameters(readouts.protocol.parameters, scan, described.table)
    return replace(described, protocol=replace(described.protocol, parameters=parameters))


def require_labels(readouts: Readouts) -> None:
    """Refuse a Pulseq scan that has come without its sequence, unless its lines are labelled.

    Without labels, the Siemens interpreter counts every readout as the next line, and records no centre.
    """
    if not readouts.protocol.from_pulseq:
        return
    rows = np.flatnonzero(~readouts.flagged(Flag.NOISE))
    lines = readouts.column("line", rows)
    counts_readouts = (np.diff(lines) % (1 << 16) == 1).all() and not readouts.table.scanner_centres[rows].any()
    if len(rows) and (counts_readouts or not np.ptp(lines)):
        raise InputError(
            f"{readouts.path} is a Pulseq scan without labels, so only its sequence knows where the readouts "
            f"lie in k-space.\nPut the .seq file beside it as {readouts.path.stem}.seq, or name it with "
            "--sequence."
        )


@dataclass(frozen=True)
class _Samples:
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


def _require_centre(scan: Acquisitions, pairing: Pairing, images: Indices) -> None:
    """Check that the middle image's path, and its signal, pass through k = 0. `images` numbers each one's."""
    members = scan.imaging
    members = members[images[members] == np.sort(images[members])[len(members) // 2]]
    distances, outlines = scan.distances(members), scan.playout.outline[scan.adcs[members]]
    reach = np.linalg.norm(outlines, axis=-1).max()
    if distances.min() > FARTHEST_CENTRE * reach:
        raise InputError(
            f"the readouts of {scan.playout.path} never come near the centre of k-space, as when an echo is "
            "stimulated or a pulse's use is mistaken.\n"
            "Write the sequence in version 1.5, which states the use of each pulse."
        )
    require_central_echo(pairing, scan.playout, members, distances)


def _slab_phases(scan: Acquisitions, frame: Frame, pairing: Pairing) -> Complex | None:
    """Give the factors exp(2πi·kz·z) that centre each slab's image on its offset z, or None for no need.

    A sequence that does this itself gives its ADC another phase than the excitation's.
    """
    playout, adcs = scan.playout, scan.adcs
    if not frame.is_slab or np.abs(frame.offsets).max() < SAME_SLICE:
        return None
    receiver = np.exp(2j * (playout.phase[adcs] - playout.pulses.phase[playout.excitation[adcs]]))[scan.imaging]
    first_slab = frame.slice[scan.imaging] == np.abs(frame.offsets).argmax()
    if first_slab.any() and abs(receiver[first_slab].mean()) < 0.9:
        return None
    turns = playout.outline[adcs, 2] @ frame.axes[2] * frame.offsets[frame.slice] * ~scan.noise
    sign = -1 if pairing.readouts.protocol.needs_conjugation else 1
    return np.exp(sign * 2j * np.pi * turns).astype(np.complex64)


def _with_spacing(encoding: Encoding, scan: Acquisitions, frame: Frame, notes: Notes) -> Encoding:
    """Make slices that have no place in the patient as thick as they are apart, so the affine has that."""
    gaps = np.diff(frame.offsets[np.unique(frame.slice[scan.imaging])])
    if not len(gaps):
        return encoding
    if np.ptp(gaps) > SAME_SLICE:
        notes.warnings.append("The slices are unevenly spaced, and the image gives them their mean spacing.")
    fov = (*encoding.recon.fov_mm[:2], round(1e3 * float(gaps.mean()), 3))
    return replace(encoding, recon=replace(encoding.recon, fov_mm=fov))


def _with_rows(table: ReadoutTable, other: ReadoutTable, rows: Indices) -> ReadoutTable:
    """Append some rows of another table."""
    if not len(rows):
        return table
    names = [column.name for column in fields(table)]
    return ReadoutTable(*(np.concatenate([getattr(table, n), getattr(other, n)[rows]]) for n in names))
