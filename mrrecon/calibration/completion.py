"""Complete a calibration region from frames that each sample other lines, and may differ in any way.

There are three candidates. The frames' pooled lines are best if nothing changes. The same lines with a
weight for each frame are best if the whole image changes by one factor, as with a drifting phase. Otherwise
the centre is the principal component of a joint fit of maps and images. The simplest candidate that has no
more ghosts than the others is taken.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Mask, Shape, energy
from mrrecon.calibration.centre import AMPLE, NARROWEST
from mrrecon.calibration.ghosts import ghost_factors, soft_rank
from mrrecon.calibration.joint_frames import FrameFit, fit_frames
from mrrecon.calibration.repeats import Repeats, pooled
from mrrecon.findings import Finding
from mrrecon.fourier import resize
from mrrecon.scan import Slice

# The fit covers at most this many cells along each axis, in this many virtual coils.
FITTED_WIDTH, FITTED_COILS = 24, 12
# Between them, the frames must have sampled this share of those cells.
LEAST_COVERED = 0.7
# A fit is in doubt if it leaves more unexplained, or if frames that change this much have so close a twin.
MOST_UNEXPLAINED, CHANGING, CLOSE_TWIN = 0.06, 0.1, 10.0
# The pooled lines may be a shifted twin if their correlation with the fitted centre is below this.
TWIN_LIKENESS = 0.6
# The fit has failed if a better centre has a lower correlation with it than this.
FAILED_LIKENESS = 0.97
# A model removes some noise, and weights fit some. That alone lowers the rank by up to these shares.
MODEL_MARGIN, WEIGHT_MARGIN = 0.035, 0.005

POOLED = Finding("The coil maps of {where} come from the lines of several frames, taken together.")
FITTED = Finding(
    "The coil maps of {where} are fitted to {size:.0f} interleaved acquisitions, each with its own image."
)
DOUBTFUL = Finding(
    "The coil maps of {where} are in doubt, so the image may have ghosts or be shifted. There are no "
    "calibration lines, and the interleaved acquisitions differ too much, or are too few, to replace them. "
    "Give the maps with --maps, or acquire calibration lines.",
    is_warning=True,
)


def completed_centre(frames: Repeats, noise_scan: Complex | None) -> Slice | None:
    """Make one fully sampled centre from the frames. None if they leave too much of it unsampled."""
    covered = np.asarray(frames.masks.any(axis=0))
    shape = _covered_shape(covered)
    if shape is None or not (cropped := frames.cropped(shape)).kspace.any():
        return None
    masks, count = cropped.masks, len(cropped.masks)

    def result(centre: Complex, *findings: Finding) -> Slice:
        mask = covered if centre.shape[1:] != shape else np.ones(shape, bool)
        return Slice(centre * np.float32(frames.scale), mask, findings=findings)

    plain = pooled(cropped.kspace, masks)
    # Noise alone, as in the outer planes of a 3D scan, leaves nothing to fit.
    if energy(cropped.kspace) < 2 * frames.noise**2 * len(plain) * masks.sum() or not plain.any():
        return result(plain)

    virtual, mix = cropped.in_virtual_coils(noise_scan, FITTED_COILS)
    fit = fit_frames(virtual.kspace, masks, frames.noise)
    weights = _principal_weights(fit.kspace)
    fitted = np.stack(list(map(mix.undo, fit.kspace)))
    # What the fit left of the samples is added back, as it holds the coils and the detail that it lacks.
    left = _weighted(cropped.kspace - fitted * masks[:, None], masks, weights)
    modelled = np.tensordot(weights, fitted, 1) + left
    noise = frames.noise / sqrt(energy(cropped.kspace) / masks.mean() / count)

    def rank(centre: Complex) -> float:
        return soft_rank(mix.apply(centre), noise)

    def deghosted(centre: Complex) -> Complex:
        return centre * ghost_factors(mix.apply(centre), masks, noise)

    best, findings = deghosted(modelled), (replace(FITTED, size=count),)
    doubts = (DOUBTFUL,) if _is_doubtful(fit) else ()
    if not masks.any(axis=0).all():
        return result(best, *findings, *doubts)

    # A twin has the same rank as the truth, and only the fit can tell them apart.
    may_be_plain = _likeness(plain, best) > TWIN_LIKENESS
    starts = [_weighted(cropped.kspace, masks, weights), *([plain] if may_be_plain else [])]
    weighted = min(map(deghosted, starts), key=rank)
    if rank(weighted) > (1 + MODEL_MARGIN) * rank(best):
        return result(best, *findings, *doubts)
    # The fit has failed, as where the object folds over. The samples serve if one image describes them.
    if _likeness(weighted, best) < FAILED_LIKENESS:
        doubts = (DOUBTFUL,) if _changes_in_shape(cropped) else ()
    noise_share = noise**2 * plain.size
    if may_be_plain and rank(plain) < (1 + WEIGHT_MARGIN + noise_share) * rank(weighted):
        return result(pooled(frames.kspace, frames.masks), POOLED, *doubts)
    return result(weighted, *findings, *doubts)


def _principal_weights(kspace: Complex) -> Complex:
    """Return the weights, of unit norm, that give the frames' sum the most energy."""
    flat = kspace.reshape(len(kspace), -1)
    return np.linalg.eigh(flat.conj() @ flat.T)[1][:, -1]


def _weighted(kspace: Complex, masks: Mask, weights: Complex) -> Complex:
    """Pool frames that are multiples of one image, which is their sum with these weights."""
    # Lines that only faint frames have are not amplified.
    shares = np.tensordot(np.abs(weights) ** 2, masks, 1).clip(min=0.1 / len(masks))
    return np.tensordot(weights, kspace, 1) / shares


def _likeness(first: Complex, second: Complex) -> float:
    return float(abs(np.vdot(first, second))) / sqrt(energy(first) * energy(second))


def _changes_in_shape(frames: Repeats) -> bool:
    """Tell whether frames with the same lines differ by more than a factor and their noise."""
    for mask in np.unique(frames.masks, axis=0):
        alike = frames.kspace[(frames.masks == mask).all(axis=(1, 2))][..., mask]
        rest = energy(alike) - energy(np.tensordot(_principal_weights(alike), alike, 1))
        if rest > (1 - FAILED_LIKENESS) * energy(alike) + alike.size * frames.noise**2:
            return True
    return False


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
