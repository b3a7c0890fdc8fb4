"""Find readouts that claim the same line of the same image, and tell whether they may be averaged."""

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.readers.raw.ismrmrd.header import Encoding
from mrrecon.readers.readouts.table import COUNTERS, LINE, PARTITION, Flag, Readouts

# The pairs of readouts that are compared.
COMPARED = 32
# Repeats disagree if their difference exceeds this share of the echo, and this many times the noise.
LEAST_DIFFERENCE, ABOVE_NOISE = 0.05, 3


def require_line_counters(readouts: Readouts, rows: Indices, encoding: Encoding) -> None:
    """Refuse a Cartesian scan whose readouts all claim one line."""
    lines = readouts.field(LINE, rows)
    if len(rows) > 1 and encoding.encoded.matrix[1] > 1 and not np.ptp(lines):
        raise InputError(
            f"{readouts.path} has no line counters: {LINE} is {lines[0]} in all {len(rows)} imaging "
            "readouts, so their places in k-space are unknown.\n"
            "Set that counter in the converter, or label the lines in the sequence."
        )


def repeated_pairs(readouts: Readouts, rows: Indices) -> Indices:
    """List (first, repeat) for each row that has all the counters of an earlier one, its average too."""
    counters = [readouts.heads[name][rows] for name in COUNTERS]
    order = np.lexsort(counters)
    starts = np.r_[True, np.any([np.diff(counter[order]) != 0 for counter in counters], axis=0)]
    firsts = order[starts][np.cumsum(starts) - 1]
    return rows[np.column_stack([firsts, order])[~starts]]


def disagreement(readouts: Readouts, pairs: Indices, centres: tuple[int, ...]) -> float:
    """Measure how much the pairs nearest the centre of k-space differ, as a share of their echoes.

    The result is 0 if the difference is slight, or if noise explains it. The noise is the median
    difference along a readout, most of which lies far from the echo.
    """
    distances = sum(
        np.abs(readouts.field(name, pairs[:, 0]) - centre)
        for name, centre in zip((LINE, PARTITION), centres, strict=False)
    )
    pairs = pairs[np.argsort(distances, kind="stable")[:COMPARED]]
    flipped = readouts.flagged(Flag.REVERSED)
    signal = difference = noise = 0.0
    for pair in pairs:
        one, other = readouts.trimmed(pair)
        if one.shape != other.shape:
            return 1.0
        if flipped[pair[0]] != flipped[pair[1]]:
            # How such readouts line up is settled later, by their own convention.
            continue
        power = (np.abs(one) ** 2 + np.abs(other) ** 2).sum(axis=0) / 2
        misfit = (np.abs(one - other) ** 2).sum(axis=0)
        echo = np.argsort(power)[-max(len(power) // 16, 1) :]
        signal += power[echo].sum()
        difference += misfit[echo].sum()
        noise += np.median(misfit) * len(echo)
    is_real = difference > max(LEAST_DIFFERENCE**2 * signal, ABOVE_NOISE**2 * noise)
    return float(np.sqrt(difference / signal)) if is_real else 0.0


def repeat_warnings(readouts: Readouts, rows: Indices, centres: tuple[int, ...]) -> list[str]:
    """Warn of repeats that no counter tells apart, unless they agree as averages would."""
    pairs = repeated_pairs(readouts, rows)
    if not len(pairs) or not (share := disagreement(readouts, pairs, centres)):
        return []
    return [
        f"{len(pairs)} readouts repeat a line with all its counters unchanged, yet differ from it by "
        f"{share:.0%}. They are averaged, which is wrong if they are other slices, echoes or frames. "
        "Set the counter that tells them apart, and convert the scan again."
    ]
