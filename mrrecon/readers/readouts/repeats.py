"""Find readouts that claim the same line of the same image, and tell whether they may be averaged."""

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.readouts.protocol import Encoding
from mrrecon.readers.readouts.table import COUNTERS, PHASE_ENCODES, Flag, Readouts

# The number of pairs of readouts that are compared. Those nearest the centre hold most of the signal.
COMPARED_PAIRS = 32
# Repeats disagree if their difference exceeds this share of the echo's amplitude, and this many times that
# of the noise. tests/readers/readouts/test_headers.py has echoes that must disagree, and averages that must
# not.
LEAST_DIFFERENCE, ABOVE_NOISE = 0.05, 3


def require_line_counters(readouts: Readouts, rows: Indices, encoding: Encoding) -> None:
    """Refuse a Cartesian scan whose readouts all claim one line."""
    lines, words = readouts.column("line", rows), readouts.vocabulary
    if len(rows) > 1 and encoding.encoded.matrix[1] > 1 and not np.ptp(lines):
        raise InputError(
            f"{readouts.path} has no line counters: {words.line} is {lines[0]} in all {len(rows)} imaging "
            "readouts, so their places in k-space are unknown.\n"
            f"Set that counter in {words.exporter}, or give the scan's Pulseq file with --sequence."
        )


def repeated_pairs(readouts: Readouts, rows: Indices) -> Indices:
    """List (first, repeat) for each of `rows` that has all the counters of an earlier one, its average too.

    Returns (pairs, 2) row numbers of the table.
    """
    # The columns stay in their stored type, since all eight of them would be large as 64-bit numbers.
    counters = [getattr(readouts.table, name)[rows] for name in COUNTERS]
    order = np.lexsort(counters)
    starts = np.r_[True, np.any([np.diff(counter[order]) != 0 for counter in counters], axis=0)]
    firsts = order[starts][np.cumsum(starts) - 1]
    return rows[np.column_stack([firsts, order])[~starts]]


def disagreement(readouts: Readouts, pairs: Indices, centres: tuple[int, ...]) -> float:
    """Measure how much the (pairs, 2) rows nearest the centre of k-space differ, as a share of their echoes.

    `centres` has the centre line, and perhaps the partition. The echo of a pair a, b is the strongest
    sixteenth of its samples. Summed over the coils and over the echoes of all pairs,

        D = Σ |a − b|²,    S = Σ (|a|² + |b|²) / 2,    N = Σ median |a − b|²,

    where the median is along the whole readout, most of which is noise. The result is √(D / S), or 0 unless
    D > max(LEAST_DIFFERENCE² · S, ABOVE_NOISE² · N). Readouts of different lengths give 1.
    """
    distances = sum(
        np.abs(readouts.column(name, pairs[:, 0]) - centre)
        for name, centre in zip(PHASE_ENCODES, centres, strict=False)
    )
    pairs = pairs[np.argsort(distances, kind="stable")[:COMPARED_PAIRS]]
    flipped = readouts.flagged(Flag.REVERSED)
    signal = difference = noise = 0.0
    for pair in pairs:
        first, repeat = readouts.cleaned_samples(pair)
        if first.shape != repeat.shape:
            return 1.0
        if flipped[pair[0]] != flipped[pair[1]]:
            # How such readouts line up is for `reversal.py` to settle.
            continue
        power = (np.abs(first) ** 2 + np.abs(repeat) ** 2).sum(axis=0) / 2
        misfit = (np.abs(first - repeat) ** 2).sum(axis=0)
        echo = np.argsort(power)[-max(len(power) // 16, 1) :]
        signal += power[echo].sum()
        difference += misfit[echo].sum()
        noise += np.median(misfit) * len(echo)
    is_significant = difference > max(LEAST_DIFFERENCE**2 * signal, ABOVE_NOISE**2 * noise)
    return float(np.sqrt(difference / signal)) if is_significant else 0.0


def repeat_warnings(readouts: Readouts, rows: Indices, centres: tuple[int, ...]) -> list[str]:
    """Warn of repeats that no counter tells apart, unless they agree as averages would."""
    pairs = repeated_pairs(readouts, rows)
    if not len(pairs) or not (share := disagreement(readouts, pairs, centres)):
        return []
    return [
        f"{len(pairs)} readouts repeat a line with all its counters unchanged, yet differ from it by "
        f"{share:.0%}. They are averaged, which is wrong if they are other slices, echoes or frames. "
        f"Set the counter that tells them apart, and {readouts.vocabulary.export} the scan again."
    ]
