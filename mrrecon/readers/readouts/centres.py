"""Find the line or the partition that passes through the centre of k-space."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Indices
from mrrecon.readers.readouts.table import LINE, PARTITION, Readouts, most_common

# The counter of each axis, its noun, and the user counter in which the Siemens converter keeps the
# scanner's own centre.
AXES = ((LINE, "line", 5), (PARTITION, "partition", 6))
# A peak moves by a few lines with the shim. One that is farther off, and this much stronger, is the centre.
DRIFT, STRONGER = 4, 4
# A line whose peak is this many times those of the lines beside it holds a spike.
ISOLATED = 50


@dataclass(frozen=True)
class Centre:
    counter: int
    guesses: list[str]
    warnings: list[str]


def find_centre(readouts: Readouts, rows: Indices, axis: int, size: int, stated: int | None) -> Centre:
    """`axis` is 0 for lines and 1 for partitions."""
    _, noun, user = AXES[axis]
    first = size // 2 if stated is None else stated
    guesses = [f"The header names no centre {noun}, so {noun} {first} is the first guess."][: stated is None]
    peaks = line_peaks(readouts, rows, axis)

    def peak(line: int) -> float:
        distance = min(abs(other - line) for other in peaks)
        return max(value for other, value in peaks.items() if abs(other - line) == distance)

    rivals = {first} if stated else {first, size // 2, (min(peaks) + max(peaks) + 1) // 2}
    scanners = most_common(readouts.heads["user"][rows, user].astype(np.intp))
    # Other converters may put anything there, so their value must also be where the signal is.
    if scanners and (readouts.header.is_siemens or peaks.get(scanners, 0) > 0.5 * max(peaks.values())):
        rivals.add(scanners)
    strongest = max(_without_spikes(peaks), key=peaks.__getitem__)
    if all(abs(strongest - line) > DRIFT and peaks[strongest] > STRONGER * peak(line) for line in rivals):
        rivals.add(strongest)
    best = max(sorted(rivals, key=lambda line: line != first), key=peak)
    if len(rivals) == 1:
        return Centre(best, guesses, [])
    warning = (
        f"The centre of k-space is in doubt. {noun.title()} {best} is used: it has more signal than {noun} "
        f"{' or '.join(map(str, sorted(rivals - {best})))}. --centre-line overrides this."
    )
    return Centre(best, guesses, [warning])


def _without_spikes(peaks: dict[int, float]) -> list[int]:
    """List the lines whose peak shows in a neighbouring line too, as that of k-space does."""
    lines = np.array(sorted(peaks))
    heights = np.pad([peaks[line] for line in lines], 1)
    is_spike = heights[1:-1] > ISOLATED * np.maximum(heights[:-2], heights[2:])
    return lines[~is_spike].tolist() or lines.tolist()


def line_peaks(readouts: Readouts, rows: Indices, axis: int) -> dict[int, float]:
    """Find the largest sample of each line (axis 0) or partition (1), near the middle of the other axes."""
    counter, across = AXES[axis][0], AXES[1 - axis][0]
    slices, others = readouts.field("slice", rows), readouts.field(across, rows)
    middle = np.sort(slices)[len(slices) // 2]
    ranked = rows[np.lexsort((np.abs(others - np.median(others)), slices != middle))]
    values, firsts = np.unique(readouts.field(counter, ranked), return_index=True)
    with np.errstate(all="ignore"):
        largest = [np.abs(data.view(np.float32)).max(initial=0) for data in readouts.samples(ranked[firsts])]
    return dict(zip(values.tolist(), np.nan_to_num(largest, posinf=0).tolist(), strict=True))
