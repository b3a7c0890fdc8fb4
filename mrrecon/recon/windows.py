"""Divide a long series into overlapping windows, and fade from each window's result into the next one's.

A window's pictures are solved together, so they share a part of their error. Where one window simply followed
another, that part would jump, and show as a step in a time course.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from mrrecon.results import Result

# A series of up to this many pictures is one window. The time for each picture grows with the window.
LONGEST_WHOLE = 32
# The windows of a longer series begin at most this many pictures apart, and share the second number with the
# next. So a long series takes 1.3 times the work of one without overlaps.
STRIDE, OVERLAP = 20, 6


def series_among(counters: Sequence[Mapping[str, int]]) -> list[list[int]]:
    """Sort volumes into series, given the counters of each, such as its "contrast" and its "repetition".

    A few volumes are one series. More are divided into those that differ only in the counter with the most
    values, so that the windows fade along that.
    """
    if len(counters) <= LONGEST_WHOLE:
        return [list(range(len(counters)))]
    names = sorted({name for each in counters for name in each})
    longest = max(names, key=lambda name: len({each.get(name, 0) for each in counters}), default="")
    series: dict[tuple[int, ...], list[int]] = {}
    for volume, each in enumerate(counters):
        series.setdefault(tuple(each.get(name, 0) for name in names if name != longest), []).append(volume)
    return list(series.values())


def windows_of(length: int) -> list[slice]:
    """Cover a series of this length with windows of nearly one size, which overlap by OVERLAP pictures."""
    count = 1 if length <= LONGEST_WHOLE else ceil((length - OVERLAP) / STRIDE)
    starts = [number * (length - OVERLAP) // count for number in range(count + 1)]
    return [slice(starts[number], starts[number + 1] + OVERLAP) for number in range(count)]


def faded_in(before: Sequence[Result], results: Sequence[Result]) -> list[Result]:
    """Give a window's results, with the first OVERLAP faded in from the end of the window `before`."""
    shares = np.arange(1, OVERLAP + 1, dtype=np.float32) / (OVERLAP + 1)
    return [*map(_blend, before[-OVERLAP:], results, shares), *results[OVERLAP:]]


def _blend(old: Result, new: Result, share: np.float32) -> Result:
    """Mix two results for one picture, with this `share` of the new one. It keeps the findings of both."""
    from_old, from_new = (1 - share) * old.image, share * new.image
    phase, edges = new.phase, new.edges
    if old.phase is not None and phase is not None:
        phase = np.angle(from_old * np.exp(1j * old.phase) + from_new * np.exp(1j * phase))
    if old.edges is not None and edges is not None:
        edges = (1 - share) * old.edges + share * edges
    findings = tuple(dict.fromkeys(new.findings + old.findings))
    return replace(new, image=from_old + from_new, phase=phase, edges=edges, findings=findings)
