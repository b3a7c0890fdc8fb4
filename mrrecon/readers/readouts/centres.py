"""Find the line or the partition that passes through the centre of k-space."""

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.readers.readouts.messages import Notes
from mrrecon.readers.readouts.table import PHASE_ENCODES, Readouts, most_common

# The lines by which an imperfect shim may move the peak of k-space from its centre.
PEAK_DRIFT = 4
# A peak that is farther off than that is taken for the centre only if it is this many times as strong as
# the lines that the file names.
STRONGER = 4
# A line whose peak is this many times those of the lines beside it holds a spike. The true peak of k-space
# spreads over its neighbours.
SPIKE_RATIO = 50


def find_centre(
    readouts: Readouts, rows: Indices, axis: int, size: int, stated: int | None, notes: Notes
) -> int:
    """Find the value of the counter `line` (axis 0) or `partition` (axis 1) at the centre of k-space.

    Headers can be wrong, so the candidate with the largest sample wins, and a warning says if there were
    several. The candidates are:
    - the header's `stated` centre, which wins a tie;
    - if that is None or 0, the middle of the `size` encoded lines and the middle of the acquired ones;
    - the scanner's own record of the centre;
    - the strongest line, if it is far from all of these and much stronger.
    """
    noun = PHASE_ENCODES[axis]
    first = size // 2 if stated is None else stated
    if stated is None:
        notes.guesses.append(f"The header names no centre {noun}, so {noun} {first} is the first guess.")
    peaks = line_peaks(readouts, rows, axis)

    def peak_near(line: int) -> float:
        """Give the peak of a line, or that of the nearest acquired line if it was skipped."""
        distance = min(abs(other - line) for other in peaks)
        return max(value for other, value in peaks.items() if abs(other - line) == distance)

    candidates = {first} if stated else {first, size // 2, (min(peaks) + max(peaks) + 1) // 2}
    recorded = most_common(readouts.table.scanner_centres[rows, axis].astype(np.intp))
    # Where that column may hold anything, its value must also be where the signal is.
    is_credible = readouts.protocol.has_scanner_centres or peaks.get(recorded, 0) > 0.5 * max(peaks.values())
    if recorded and is_credible:
        candidates.add(recorded)
    strongest = max(_without_spikes(peaks), key=peaks.__getitem__)
    if all(
        abs(strongest - line) > PEAK_DRIFT and peaks[strongest] > STRONGER * peak_near(line)
        for line in candidates
    ):
        candidates.add(strongest)
    best = max(sorted(candidates, key=lambda line: line != first), key=peak_near)
    if len(candidates) > 1:
        notes.warnings.append(
            f"The centre of k-space is in doubt. {noun.title()} {best} is used: it has more signal than "
            f"{noun} {' or '.join(map(str, sorted(candidates - {best})))}. --centre-line overrides this."
        )
    return best


def line_peaks(readouts: Readouts, rows: Indices, axis: int) -> dict[int, float]:
    """Map each acquired line (axis 0) or partition (axis 1) to its largest real or imaginary part.

    One readout is read for each: from the middle slice, and nearest the middle of the other phase encoding.
    """
    slices, across = readouts.column("slice", rows), readouts.column(PHASE_ENCODES[1 - axis], rows)
    middle = np.sort(slices)[len(slices) // 2]
    ranked = rows[np.lexsort((np.abs(across - np.median(across)), slices != middle))]
    lines, firsts = np.unique(readouts.column(PHASE_ENCODES[axis], ranked), return_index=True)
    with np.errstate(all="ignore"):
        largest = [
            np.abs(np.ascontiguousarray(data).view(np.float32)).max(initial=0)
            for data in readouts.samples(ranked[firsts])
        ]
    return dict(zip(lines.tolist(), np.nan_to_num(largest, posinf=0).tolist(), strict=True))


def _without_spikes(peaks: dict[int, float]) -> list[int]:
    """List the lines whose peak shows in a neighbouring line too, as that of k-space does, or else all."""
    lines = np.array(sorted(peaks))
    heights = np.pad([peaks[line] for line in lines], 1)
    is_spike = heights[1:-1] > SPIKE_RATIO * np.maximum(heights[:-2], heights[2:])
    return lines[~is_spike].tolist() or lines.tolist()
