"""Find k-space for the coil maps of a slice among the other frames of its series.

A frame is one volume of the scan: a repetition, a cardiac phase, a set or an echo. All frames of a slice
see the same coils, so they share one calibration region.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mrrecon.arrays import Mask, root_sum_of_squares
from mrrecon.calibration.caching import computed_once
from mrrecon.calibration.centre import AMPLE, WIDEST, calibration_shape
from mrrecon.calibration.completion import POOLED, completed_centre
from mrrecon.calibration.repeats import Repeats, gather_centres, pooled
from mrrecon.errors import InputError
from mrrecon.findings import Finding
from mrrecon.fourier import resize, to_image
from mrrecon.scan import Scan, Slice

# At most this many frames are pooled or fitted, and a fit takes each line from at most this many.
MOST_FRAMES, MOST_HITS = 16, 3
# A volume of a 3D scan is transformed whole before one plane can be read, so only this many are looked at.
MOST_SLABS = 48
# The border of the field of view is lit if it has this share of the image's mean power.
LIT = 0.3

BORROWED = Finding("The coil maps of {where} come from the fully sampled centre of another volume.")


def with_frame_references(scan: Scan) -> Scan:
    """Return a scan whose references end with what its frames give. That is computed only if it is used."""
    if len(scan.volumes) == 1 or not scan.cartesian:
        return scan
    # Slices are reconstructed volume by volume, so each one's small centre is kept until the end.
    centre_of = computed_once(partial(_shared_centre, scan), scan.slices)

    def references(volume: int, index: int) -> Iterator[Slice]:
        yield from scan.references(volume, index)
        if (centre := centre_of(index)) is not None:
            yield centre

    return replace(scan, references=references)


def _shared_centre(scan: Scan, index: int) -> Slice | None:
    """Pool repetitions that agree, or else borrow one frame's full centre, or else fit the frames."""
    runs = _runs(scan)
    is_repeated = len(runs.get("repetition", ())) > 1
    read = scan.read_unmasked if is_repeated and scan.read_unmasked else scan.read
    window = (min(scan.grid[0], WIDEST), min(scan.grid[1], WIDEST))

    volumes = [volume for run in runs.values() for volume in run[:MOST_FRAMES]]
    volumes = list(dict.fromkeys([*volumes, *range(len(scan.volumes))]))
    masks: dict[int, Mask] = {}
    for volume in volumes[:MOST_SLABS] if scan.is_slab else volumes:
        # A frame that cannot be read stops the run in its turn.
        with suppress(InputError):
            if (frame := read(volume, index)).kspace.any():
                masks[volume] = resize(frame.mask, window)
    if not masks:
        return None
    runs = {name: [volume for volume in run if volume in masks] for name, run in runs.items()}

    def centres(chosen: Sequence[int]) -> Repeats | None:
        return gather_centres((read(volume, index) for volume in chosen), WIDEST)

    widths = {volume: min(calibration_shape(mask)) for volume, mask in masks.items()}
    fullest = max(widths, key=widths.__getitem__)
    repeats = centres(runs["repetition"][:MOST_FRAMES]) if is_repeated else None
    still = None if repeats is None else _pooled_if_still(repeats)
    if still is not None and (widths[fullest] >= AMPLE or not _may_be_shifted(still, masks[fullest])):
        return still
    if widths[fullest] < AMPLE:
        frames = centres(_interleaved(masks, list(runs.values())))
        if frames is not None and (centre := completed_centre(frames, scan.noise)) is not None:
            return centre
    return Slice(resize(read(fullest, index).kspace, window), masks[fullest], findings=(BORROWED,))


def _pooled_if_still(repeats: Repeats) -> Slice | None:
    """Pool frames that fill the centre between them, if the lines that they repeat do not change."""
    covered = np.asarray(repeats.masks.any(axis=0))
    if not (repeats.overlap and repeats.agree and min(calibration_shape(covered)) >= AMPLE):
        return None
    kspace = pooled(repeats.kspace, repeats.masks) * np.float32(repeats.scale)
    return Slice(kspace, covered, findings=(POOLED,))


def _may_be_shifted(centre: Slice, mask: Mask) -> bool:
    """Tell whether the pooled image lies across a border, along an axis on which a frame's mask has gaps.

    A phase that comes round in step with the lines leaves repeated lines alike, but shifts that image.
    """
    power = root_sum_of_squares(to_image(centre.kspace / np.abs(centre.kspace).max())) ** 2
    axes = [axis for axis in (0, 1) if np.diff(mask, axis=axis).any()]
    return any(power.take(0, axis).mean() > LIT * power.mean() for axis in axes)


def _runs(scan: Scan) -> dict[str, list[int]]:
    """List, for each counter, the volumes that differ from the first in that counter alone."""
    first = scan.volumes[0]
    return {
        name: [number for number, other in enumerate(scan.volumes) if {**other, name: first[name]} == first]
        for name in first
    }


def _interleaved(masks: dict[int, Mask], runs: list[list[int]]) -> list[int]:
    """Choose a few frames that cover the centre between them, or none if one frame covers as much.

    Frames that differ in only one counter are preferred, since they are the most alike.
    """

    def covered(volumes: Sequence[int]) -> int:
        return int(np.any([masks[volume] for volume in volumes], axis=0).sum())

    whole = covered(list(masks))
    if whole < 1.2 * max(mask.sum() for mask in masks.values()):
        return []
    run = next((run for run in runs if covered(run) >= 0.95 * whole), sorted(masks))
    chosen: list[int] = []
    hits = np.zeros(masks[run[0]].shape, int)
    for wanted in range(1, MOST_HITS + 1):
        for volume in run:
            if len(chosen) < MOST_FRAMES and volume not in chosen and (hits[masks[volume]] < wanted).any():
                chosen.append(volume)
                hits += masks[volume]
    return sorted(chosen)
