"""Find k-space for the coil maps of a slice among the other frames of its series.

A frame is one volume of the scan: a repetition, a cardiac phase, a set or an echo. All frames of a slice
see the same coils, so they share one calibration region. tests/calibration/frames checks each way to it.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mrrecon.arrays import Mask, root_sum_of_squares
from mrrecon.calibration.caching import computed_once
from mrrecon.calibration.coils.calibration_region import WIDEST_REGION, calibration_shape
from mrrecon.calibration.frames.completion import POOLED, completed_centre
from mrrecon.calibration.repeats import Repeats, gather_centres, pooled
from mrrecon.errors import InputError
from mrrecon.findings import Finding
from mrrecon.fourier import resize, to_image
from mrrecon.scan import AMPLE_CENTRE, Scan, Slice

# At most this many frames are pooled or fitted. Frames are added to a fit until each cell has been sampled
# this many times. Both bound the time of the fit.
MOST_FRAMES, MOST_HITS = 16, 3
# A volume of a 3D scan is transformed whole before one plane can be read, so only this many are looked at.
MOST_SLABS = 48
# The object lies across a border of the field of view if that has this share of the image's mean power.
BRIGHT_BORDER = 0.3

BORROWED = Finding("The coil maps of {where} come from the fully sampled centre of another volume.")


def with_frame_references(scan: Scan) -> Scan:
    """Return a scan whose `references` for each slice end with a centre of k-space made from its frames.

    That centre is costly, and is computed only if no earlier candidate has an ample calibration region.
    """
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
    """Make a centre of k-space for slice `index` from all its frames. None if none of them has signal.

    In order of preference, it is the pooled lines of repetitions that agree, the centre of a frame that has
    an ample one, a centre completed from interleaved frames, or the fullest frame's, however narrow.
    """
    by_counter = _volumes_by_counter(scan)
    is_repeated = len(by_counter.get("repetition", ())) > 1
    read = scan.read_unmasked if is_repeated and scan.read_unmasked else scan.read
    window = (min(scan.grid[0], WIDEST_REGION), min(scan.grid[1], WIDEST_REGION))

    volumes = [volume for series in by_counter.values() for volume in series[:MOST_FRAMES]]
    volumes = list(dict.fromkeys([*volumes, *range(len(scan.volumes))]))
    masks: dict[int, Mask] = {}
    for volume in volumes[:MOST_SLABS] if scan.is_slab else volumes:
        # A frame that cannot be read stops the run when the run reaches it.
        with suppress(InputError):
            if (frame := read(volume, index)).kspace.any():
                masks[volume] = resize(frame.mask, window)
    if not masks:
        return None
    by_counter = {
        name: [volume for volume in series if volume in masks] for name, series in by_counter.items()
    }

    def centres(chosen: Sequence[int]) -> Repeats | None:
        return gather_centres((read(volume, index) for volume in chosen), WIDEST_REGION)

    widths = {volume: min(calibration_shape(mask)) for volume, mask in masks.items()}
    fullest = max(widths, key=widths.__getitem__)
    repeats = centres(by_counter["repetition"][:MOST_FRAMES]) if is_repeated else None
    still = None if repeats is None else _pooled_if_still(repeats)
    if still is not None and (widths[fullest] >= AMPLE_CENTRE or not _may_be_shifted(still, masks[fullest])):
        return still
    if widths[fullest] < AMPLE_CENTRE:
        frames = centres(_interleaved(masks, list(by_counter.values())))
        if frames is not None and (centre := completed_centre(frames, scan.noise)) is not None:
            return centre
    return Slice(resize(read(fullest, index).kspace, window), masks[fullest], findings=(BORROWED,))


def _pooled_if_still(repeats: Repeats) -> Slice | None:
    """Pool frames that fill the centre between them, if their repeated lines agree. Otherwise give None."""
    covered = np.asarray(repeats.masks.any(axis=0))
    if not (repeats.overlap and repeats.agree and min(calibration_shape(covered)) >= AMPLE_CENTRE):
        return None
    kspace = pooled(repeats.kspace, repeats.masks) * np.float32(repeats.scale)
    return Slice(kspace, covered, findings=(POOLED,))


def _may_be_shifted(centre: Slice, mask: Mask) -> bool:
    """Tell whether the image of a pooled `centre` lies across a border, along an undersampled axis.

    `mask` is that of one frame. With every R-th line sampled, a phase that advances by 2π/R from frame to
    frame leaves repeated lines alike, but shifts the pooled image by 1/R of the field of view.
    """
    power = root_sum_of_squares(to_image(centre.kspace / np.abs(centre.kspace).max())) ** 2
    axes = [axis for axis in (0, 1) if np.diff(mask, axis=axis).any()]
    return any(power.take(0, axis).mean() > BRIGHT_BORDER * power.mean() for axis in axes)


def _volumes_by_counter(scan: Scan) -> dict[str, list[int]]:
    """List, for each counter such as "repetition", the first volume and those that differ in that alone."""
    first = scan.volumes[0]
    return {
        name: [number for number, other in enumerate(scan.volumes) if {**other, name: first[name]} == first]
        for name in first
    }


def _interleaved(masks: dict[int, Mask], by_counter: list[list[int]]) -> list[int]:
    """Choose a few frames that cover the centre between them, or none if one frame covers nearly as much.

    `masks` has the central mask of each volume. Each list of `by_counter` holds volumes that differ in only
    one counter. They are the most alike, so the first such list that covers 95% of what all frames do is
    preferred.
    """

    def covered(volumes: Sequence[int]) -> int:
        """Count the cells that at least one of these volumes has sampled."""
        return int(np.any([masks[volume] for volume in volumes], axis=0).sum())

    whole = covered(list(masks))
    if whole < 1.2 * max(mask.sum() for mask in masks.values()):
        return []
    series = next((series for series in by_counter if covered(series) >= 0.95 * whole), sorted(masks))
    chosen: list[int] = []
    hits = np.zeros(masks[series[0]].shape, int)
    for wanted in range(1, MOST_HITS + 1):
        for volume in series:
            if len(chosen) < MOST_FRAMES and volume not in chosen and (hits[masks[volume]] < wanted).any():
                chosen.append(volume)
                hits += masks[volume]
    return sorted(chosen)
