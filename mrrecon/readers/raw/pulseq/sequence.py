"""Rewrite a table of readouts by the Pulseq sequence that acquired it, so that it sorts like any other."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from mrrecon.arrays import Indices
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
from mrrecon.readers.raw.pulseq.lines import place_lines
from mrrecon.readers.raw.pulseq.orientation import orient
from mrrecon.readers.raw.pulseq.pairing import Pairing, pair, require_central_echo
from mrrecon.readers.raw.pulseq.playout import Playout
from mrrecon.readers.raw.pulseq.samples import Samples, slab_phases
from mrrecon.readers.raw.pulseq.shots import place_shots
from mrrecon.readers.raw.pulseq.timing import measure_parameters
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.table import VOLUME_COUNTERS, Flag, Readouts, ReadoutTable
from mrrecon.storage.reading import reading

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
                notes.warnings.append(
                    "The lines of this EPI are not on a grid, so its ghost is not corrected."
                )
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
        samples = Samples(pairing, playout, frame.axes, layout, slab_phases(scan, frame, pairing), noise_rows)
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
