"""Pair the readouts of a scan with the ADCs of its sequence, and refuse a sequence that does not belong."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Indices
from mrrecon.errors import InputError, counted
from mrrecon.readers.raw.pulseq.playout import Playout
from mrrecon.readers.raw.pulseq.seq_file import Doubles
from mrrecon.readers.readouts.table import Flag, Readouts

# Readouts that a scanner or a converter may add to those of the sequence.
ADDED = Flag.NOISE | Flag.FEEDBACK | Flag.SURFACE_COIL_CORRECTION | Flag.PHASE_STABILISATION | Flag.DUMMY
# The readouts of one image that are searched for the echo: this many spread over it, and the most central.
SPREAD_READOUTS, CENTRAL_READOUTS = 384, 16
# The outer part of k-space begins at this share of the way to its edge.
OUTER = 0.25
# A sequence is refused if three readouts have this many times the power out there that any has further in.
STRONGER = 4


@dataclass(frozen=True)
class Pairing:
    """The acquisitions of a scan, in order. Each is one ADC, and one or more readouts of the file."""

    readouts: Readouts
    # The ADC of each acquisition. They repeat if the scanner ran the sequence several times.
    adcs: Indices
    # The number of the run.
    runs: Indices
    # Acquisition n is the rows `rows[bounds[n] : bounds[n + 1]]` of the file's table.
    rows: Indices
    bounds: Indices

    @property
    def first_rows(self) -> Indices:
        """The first row of the file's table for each acquisition."""
        return self.rows[self.bounds[:-1]]

    def rows_of(self, acquisitions: Indices) -> Indices:
        """List the rows of the file's table that make up these acquisitions, in order."""
        starts = self.bounds[acquisitions]
        counts = self.bounds[acquisitions + 1] - starts
        return self.rows[np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())]

    def samples(self, acquisitions: Indices) -> Iterator[Complex]:
        """Yield the (coils, samples) of each acquisition, with its segments joined."""
        stored = self.readouts.samples(self.rows_of(acquisitions))
        for count in (self.bounds[acquisitions + 1] - self.bounds[acquisitions]).tolist():
            yield next(stored) if count == 1 else np.hstack([next(stored) for _ in range(count)])


def pair(readouts: Readouts, playout: Playout) -> Pairing:
    """Match readouts and ADCs in their order. An interpreter may split a long ADC into several readouts."""
    table, signature = readouts.table, readouts.protocol.sequence_signature
    filled = (table.samples > 0) & (table.coils > 0)
    choices = (np.flatnonzero(filled), np.flatnonzero(filled & ~readouts.flagged(ADDED)))
    pairing = next(filter(None, (_pair_rows(readouts, playout, rows) for rows in choices)), None)
    if pairing is None:
        raise _count_error(readouts, playout, choices[1])
    if len(signature) == len(playout.signature) and signature != playout.signature:
        raise foreign_error(
            readouts, playout, f"its signature is {playout.signature}, but the scanner ran {signature}"
        )
    # The dwell time in a Siemens header is that of the interpreter's protocol, which it does not play.
    if readouts.protocol.vendor != "Siemens":
        stated, played = table.dwell_us[pairing.first_rows], playout.dwell[pairing.adcs] * 1e6
        for wrong in np.flatnonzero((stated > 0) & ~np.isclose(stated, played, rtol=0.01))[:1]:
            cause = f"its dwell time is {played[wrong]:g} µs, and that of the scan {stated[wrong]:g} µs"
            raise foreign_error(readouts, playout, cause)
    return pairing


def require_central_echo(pairing: Pairing, playout: Playout, image: Indices, distances: Doubles) -> None:
    """Refuse a sequence by which the signal of an image would lie far from the centre of k-space.

    `image` has its acquisitions, and `distances` tells how near each comes to the centre. Power is counted
    from the fourth strongest sample of a readout, so that spikes do not pass for echoes.
    """
    spread = image[:: -(-len(image) // SPREAD_READOUTS)]
    chosen = np.union1d(spread, image[np.argsort(distances, kind="stable")[:CENTRAL_READOUTS]])
    edge = np.linalg.norm(playout.outline[pairing.adcs[chosen]], axis=-1).max()
    inner: list[float] = []
    outer: list[float] = []
    for adc, data in zip(pairing.adcs[chosen], pairing.samples(chosen), strict=True):
        power = (np.abs(np.where(np.isfinite(data), data, 0).astype(complex)) ** 2).sum(axis=0)
        is_outer = np.linalg.norm(playout.path_of(adc), axis=1) > OUTER * edge
        inner.append(np.sort(np.r_[np.zeros(4), power[~is_outer]])[-4])
        outer.append(np.sort(np.r_[np.zeros(4), power[is_outer]])[-4])
    if len(outer) > 2 and np.sort(outer)[-3] > STRONGER * np.max(inner) > 0:
        cause = "the scan's echoes are not where the sequence crosses the centre of k-space"
        raise foreign_error(pairing.readouts, playout, cause)


def foreign_error(readouts: Readouts, playout: Playout, cause: str) -> InputError:
    """Word the refusal of a sequence that is not the scan's."""
    return InputError(
        f"{playout.path} does not belong to {readouts.path}: {cause}.\n"
        "Give --sequence the .seq file that the scanner ran."
    )


def _pair_rows(readouts: Readouts, playout: Playout, rows: Indices) -> Pairing | None:
    """Pair these rows with a whole number of runs of the sequence, or give None if they do not fit.

    The label ONCE is 1 for what only the first run plays, and 2 for what only the last one does.
    """
    ends, once = np.cumsum(readouts.column("samples", rows)), playout.label("ONCE")
    if not len(rows):
        return None
    further, rest = divmod(int(ends[-1] - playout.samples.sum()), int(playout.samples[once == 0].sum()) or 1)
    if further < 0 or rest or len(playout) + further * (int((once == 0).sum()) or 1) > len(rows):
        return None
    runs = [
        np.flatnonzero(((once != 1) | (run == 0)) & ((once != 2) | (run == further)))
        for run in range(further + 1)
    ]
    adcs = np.concatenate(runs)
    wanted = np.cumsum(playout.samples[adcs])
    last = np.searchsorted(ends, wanted).clip(max=len(rows) - 1)
    if (ends[last] != wanted).any() or wanted[-1] != ends[-1]:
        return None
    bounds = np.r_[0, last + 1]
    # The segments of one ADC are alike.
    for column in ("samples", "coils"):
        values = readouts.column(column, rows)
        if (values != np.repeat(values[bounds[:-1]], np.diff(bounds))).any():
            return None
    return Pairing(readouts, adcs, np.repeat(np.arange(len(runs)), list(map(len, runs))), rows, bounds)


def _count_error(readouts: Readouts, playout: Playout, rows: Indices) -> InputError:
    """Word the refusal of a scan whose readouts, at `rows`, are not the sequence's in number or length."""

    def described(samples: Indices) -> str:
        lengths = " to ".join(map(str, np.unique([samples.min(), samples.max()]))) if len(samples) else "no"
        return f"{counted(len(samples), 'readout')} of {lengths} samples"

    held = readouts.column("samples", rows)
    error = foreign_error(
        readouts, playout, f"it acquires {described(playout.samples)}, but the scan has {described(held)}"
    )
    if len(held) < len(playout) and np.isin(held, playout.samples).all():
        return InputError(f"{error} If this is the one, the scan was aborted or its file is truncated.")
    return error
