"""Find k-space for the coil maps of a slice among the other frames of its series.

A frame is one volume of the scan: a repetition, a cardiac phase, a set or an echo. All frames of a slice
see the same coils, so they share one calibration region.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mrrecon.arrays import Complex, Mask, Shape, energy
from mrrecon.calibration.caching import computed_once
from mrrecon.calibration.centre import AMPLE, NARROWEST, WIDEST, calibration_shape
from mrrecon.calibration.joint_frames import FrameFit, fit_frames
from mrrecon.calibration.repeats import Repeats, gather_centres, pooled
from mrrecon.errors import InputError
from mrrecon.findings import Finding
from mrrecon.fourier import resize
from mrrecon.scan import Scan, Slice

# At most this many frames are pooled or fitted, and a fit takes each line from at most this many.
MOST_FRAMES, MOST_HITS = 16, 3
# A volume of a 3D scan is transformed whole before one plane can be read, so only this many are looked at.
MOST_SLABS = 48
# The fit covers at most this many cells along each axis, in this many virtual coils.
FITTED_WIDTH, FITTED_COILS = 24, 12
# Between them, the frames must have sampled this share of those cells.
LEAST_COVERED = 0.7
# A fit is in doubt if it leaves more unexplained, or if frames that change this much have so close a twin.
MOST_UNEXPLAINED, CHANGING, CLOSE_TWIN = 0.06, 0.1, 10.0

POOLED = Finding("The coil maps of {where} come from the lines of several repetitions, taken together.")
BORROWED = Finding("The coil maps of {where} come from the fully sampled centre of another volume.")
FITTED = Finding(
    "The coil maps of {where} are fitted to {size:.0f} interleaved acquisitions, each with its own image."
)
DOUBTFUL = Finding(
    "The coil maps of {where} are in doubt, so the image may have ghosts or be shifted. There are no "
    "calibration lines, and the interleaved acquisitions differ too much, or are too few, to replace them. "
    "Give the maps with --maps, or acquire calibration lines.",
    is_warning=True,
)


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
    if is_repeated and (repeats := centres(runs["repetition"][:MOST_FRAMES])) is not None:
        covered = np.asarray(repeats.masks.any(axis=0))
        if repeats.overlap and repeats.agree and min(calibration_shape(covered)) >= AMPLE:
            kspace = pooled(repeats.kspace, repeats.masks) * np.float32(repeats.scale)
            return Slice(kspace, covered, findings=(POOLED,))
    if widths[fullest] < AMPLE:
        frames = centres(_interleaved(masks, list(runs.values())))
        if frames is not None and (centre := completed_centre(frames, scan.noise)) is not None:
            return centre
    return Slice(resize(read(fullest, index).kspace, window), masks[fullest], findings=(BORROWED,))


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


def completed_centre(frames: Repeats, noise_scan: Complex | None) -> Slice | None:
    """Make one fully sampled centre from frames that sample different lines and may differ in any way.

    A joint fit completes each frame. The centre is the first principal component of those, plus what the
    fit left of the samples, so that frames that are all the same give just their pooled lines.
    Returns None if the frames leave too much of the centre unsampled.
    """
    shape = _covered_shape(np.asarray(frames.masks.any(axis=0)))
    if shape is None or not (frames := frames.cropped(shape)).kspace.any():
        return None
    full, masks = np.ones(shape, bool), frames.masks
    virtual, mix = frames.in_virtual_coils(noise_scan, FITTED_COILS)
    findings = [replace(FITTED, size=len(masks))]
    # Noise alone, as in the outer planes of a 3D scan, leaves nothing to fit.
    if energy(frames.kspace) < 2 * frames.noise**2 * frames.kspace.shape[1] * masks.sum():
        return Slice(pooled(frames.kspace, masks) * np.float32(frames.scale), full)

    fit = fit_frames(virtual.kspace, masks, frames.noise)
    fitted = np.stack(list(map(mix.undo, fit.kspace)))
    flat = fit.kspace.reshape(len(masks), -1)
    weights = np.linalg.eigh(flat.conj() @ flat.T)[1][:, -1]
    left = np.tensordot(weights, frames.kspace - fitted * masks[:, None], 1)
    # Lines that only faint frames have are not amplified.
    shares = np.tensordot(np.abs(weights) ** 2, masks, 1).clip(min=0.5 / len(masks))
    centre = np.tensordot(weights, fitted, 1) + left / shares
    if _is_doubtful(fit):
        findings.append(DOUBTFUL)
    return Slice(centre * np.float32(frames.scale), full, findings=tuple(findings))


def _covered_shape(covered: Mask) -> Shape | None:
    """Find the widest centre that is mostly sampled, and that ends where partial Fourier sampling does."""
    if not covered.any():
        return None
    limits = []
    for size, cells in zip(covered.shape, np.nonzero(covered), strict=True):
        below, above = size // 2 - int(cells.min()), int(cells.max()) - size // 2
        limits.append(min(size, 2 * below + 1, 2 * above + 2))
    if any(limit < min(size, NARROWEST) for limit, size in zip(limits, covered.shape, strict=True)):
        return None
    for width in range(FITTED_WIDTH, NARROWEST - 1, -2):
        shape = (min(limits[0], width), min(limits[1], width))
        if resize(covered, shape).mean() >= (LEAST_COVERED if width >= AMPLE else 1):
            return shape
    return None


def _is_doubtful(fit: FrameFit) -> bool:
    """Tell whether wrong maps may fit as well. Only regular sampling, which has twins, allows that."""
    has_close_twin = fit.change > CHANGING and fit.lead < CLOSE_TWIN
    return has_close_twin or (np.isfinite(fit.lead) and fit.unexplained > MOST_UNEXPLAINED)
