"""Tell apart the acquisitions of a Pulseq scan that visit the same place in k-space.

The labels ECO, REP, AVG, SET and PHS count where the sequence sets them. Beyond those, a place that is
visited again after the same excitation is the next echo, and after another excitation the next repetition.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.readers.raw.pulseq.acquisitions import Acquisitions
from mrrecon.readers.raw.pulseq.frame import Frame
from mrrecon.readers.raw.pulseq.lattice import combined, ranks
from mrrecon.readers.raw.pulseq.layout import Layout
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.protocol import CalibrationMode
from mrrecon.readers.readouts.repeats import disagreement
from mrrecon.readers.readouts.table import Readouts

LABELS = {"echo": "ECO", "repetition": "REP", "average": "AVG", "set": "SET", "cardiac_phase": "PHS"}
# A further visit makes a further image only if no more than this share of the places go without it. Otherwise
# it stays in the last image, where `readouts/repeats.py` warns if it differs from the visit before.
MOST_UNVISITED = 0.1


@dataclass(frozen=True)
class Counters:
    """The counters of each acquisition, by the names of their columns in the table of readouts."""

    columns: dict[str, Indices]
    # The repetitions that were counted from the visits, and not from a label or from the scanner's runs.
    visits: Indices


def count(scan: Acquisitions, frame: Frame, layout: Layout, runs: Indices) -> Counters:
    """Give each acquisition its counters. `runs` numbers the scanner's runs of the whole sequence."""
    columns = {name: scan.playout.label(label)[scan.adcs] for name, label in LABELS.items()}
    for name, values in columns.items():
        columns[name] = (values - values[scan.encoded].min()).clip(0, 0xFFFF)
    labelled = {name for name, values in columns.items() if values[scan.imaging].any()}
    if "echo" not in labelled and layout.echo is not None:
        columns["echo"] = layout.echo
    visits, segment = np.zeros((2, len(runs)), np.intp)
    is_separate = layout.encodings[0].calibration_mode is CalibrationMode.SEPARATE
    parts = [scan.imaging, np.setdiff1d(scan.encoded, scan.imaging)] if is_separate else [scan.encoded]
    for members in filter(len, parts):

        def groups(*further: Indices, members: Indices = members) -> Indices:
            """Number the members that share all their counters, and these further columns."""
            return combined(*(values[members] for values in (runs, frame.slice, *columns.values(), *further)))

        places = (layout.line, layout.partition)
        if "echo" not in labelled and layout.echo is None:
            columns["echo"][members] = _visits(groups(*places, scan.shot))
        if "repetition" not in labelled:
            visits[members] = _visits(groups(*places))
            columns["repetition"][members] = visits[members]
        segment[members] = ranks(groups(layout.partition), scan.shot[members])
    columns["repetition"] = columns["repetition"] + runs * (columns["repetition"][scan.encoded].max() + 1)
    columns["segment"] = segment
    _count_navigators(scan, frame, columns)
    return Counters(columns, visits)


def with_averages(readouts: Readouts, scan: Acquisitions, counters: Counters, notes: Notes) -> Readouts:
    """Turn unlabelled repetitions into averages if each line is repeated at once, with the same signal.

    The rows of `readouts` start with the acquisitions.
    """
    table, visits, imaging = readouts.table, counters.visits, scan.imaging
    if not visits[imaging].any():
        return readouts
    repeats = int(visits[imaging].max()) + 1
    members = imaging[table.slice[imaging] == table.slice[imaging[0]]]
    members = members[table.repetition[members] < repeats]
    others = ("line", "partition", "echo", "set", "cardiac_phase", "average")
    places = combined(*(getattr(table, name)[members] for name in others))
    firsts = members[np.unique(places, return_index=True)[1]][places]
    pairs = np.column_stack([firsts, members])[visits[members] > 0]
    delays = scan.playout.since_excitation(scan.adcs[pairs])
    is_at_once = len(pairs) and pairs[:, 1].min() < firsts.max() and np.ptp(delays, axis=1).max() < 1e-6
    if not is_at_once or disagreement(readouts, pairs, readouts.protocol.encodings[0].stated_centres):
        notes.guesses.append(
            f"The sequence covers k-space {repeats} times with no label to say why, so each time makes an "
            "image. The label AVG would average them."
        )
        return readouts
    notes.guesses.append(
        f"The sequence acquires each line {repeats} times in a row, and they agree, so they are averaged. "
        "The label REP would keep them apart."
    )
    repetition, visit = np.divmod(table.repetition, repeats)
    return replace(
        readouts, table=replace(table, repetition=repetition, average=table.average * repeats + visit)
    )


def _visits(places: Indices) -> Indices:
    """Count for each acquisition the earlier ones at its place, up to the number that most places have."""
    usual = int(np.quantile(np.bincount(places), MOST_UNVISITED, method="lower"))
    return np.minimum(ranks(places, np.arange(len(places))), usual - 1)


def _count_navigators(scan: Acquisitions, frame: Frame, columns: dict[str, Indices]) -> None:
    """Give each navigator the counters of the next line of its slice, or else of the last one."""
    navigators, lines = np.flatnonzero(scan.navigator), scan.encoded
    for number in np.unique(frame.slice[navigators]):
        own, served = (members[frame.slice[members] == number] for members in (navigators, lines))
        if len(served):
            after = np.searchsorted(served, own).clip(max=len(served) - 1)
            # One at the end of a shot belongs to that shot.
            before = served[(after - 1).clip(0)]
            models = np.where(scan.shot[before] == scan.shot[own], before, served[after])
            for values in columns.values():
                values[own] = values[models]
