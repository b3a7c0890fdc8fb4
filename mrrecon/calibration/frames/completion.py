"""Complete a calibration region from frames that each sample other lines, and may differ in any way.

There are three candidates:

- *plain*: the frames' pooled lines, which are best if nothing changes;
- *weighted*: the same lines with a complex weight for each frame, which are best if the whole image changes
  by one factor, as with a drifting phase;
- *modelled*: the principal component of a joint fit of maps and images.

The simplest candidate that has no more ghosts than the others, by its `soft_rank`, is taken. Regular sampling
also allows *twins*: solutions that give the same samples, but are shifted by a part of the field of view.
No benchmark sets the constants. tests/calibration/frames checks the images, and which candidate is taken.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from mrrecon.arrays import Complex, Mask, Shape, energy
from mrrecon.calibration.frames.ghosts import ghost_factors, soft_rank
from mrrecon.calibration.frames.joint_fit import FrameFit, fit_frames
from mrrecon.calibration.repeats import Repeats, pooled
from mrrecon.findings import Finding
from mrrecon.fourier import resize
from mrrecon.scan import AMPLE_CENTRE, NARROWEST_CENTRE, Slice

# The fit covers at most this many cells along each axis, in this many virtual coils.
FITTED_WIDTH, FITTED_COILS = 24, 12
# Between them, the frames must have sampled this share of those cells. The fit fills in the rest.
LEAST_COVERED = 0.7
# Limits on the fields of a `FrameFit`, which `_is_doubtful` applies: the share of the images' energy that is
# unexplained, the change from frame to frame, and the lead in cost over the best twin.
MOST_UNEXPLAINED, CHANGING, CLOSE_TWIN = 0.06, 0.1, 10.0
# The pooled lines may be a shifted twin if their correlation with the fitted centre is below this.
TWIN_CORRELATION = 0.6
# The fit has failed if a centre with no more ghosts has a lower correlation with it than this.
FAILED_CORRELATION = 0.97
# A model removes some noise, and weights fit some. That alone lowers the soft rank by up to these shares.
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
    """Make one centre of k-space from the frames, for ESPIRiT. None if they leave too much of it unsampled.

    `noise_scan` (coils, samples) whitens the coils for the fit. The centre is in the frames' own coils, and
    is multiplied by their scale again. Its findings say how it was made, and whether it is in doubt.
    """
    covered = np.asarray(frames.masks.any(axis=0))
    shape = _covered_shape(covered)
    if shape is None or not (cropped := frames.cropped(shape)).kspace.any():
        return None
    masks, count = cropped.masks, len(cropped.masks)

    def result(centre: Complex, *findings: Finding) -> Slice:
        """Wrap a centre as a slice. A cropped one is complete, and a wider one keeps the frames' mask."""
        mask = covered if centre.shape[1:] != shape else np.ones(shape, bool)
        return Slice(centre * np.float32(frames.scale), mask, findings=findings)

    plain = pooled(cropped.kspace, masks)
    # Noise alone, as in the outer planes of a 3D scan, leaves nothing to fit.
    if energy(cropped.kspace) < 2 * frames.noise**2 * len(plain) * masks.sum() or not plain.any():
        return result(plain)

    mix = cropped.virtual_coils(noise_scan, FITTED_COILS)
    fit = fit_frames(cropped.mixed(mix).kspace, masks, frames.noise)
    weights = _principal_weights(fit.kspace)
    fitted = np.stack(list(map(mix.undo, fit.kspace)))
    # The residual is added back, as it holds the weak coils and the detail that the fit lacks.
    residual = _weighted(cropped.kspace - fitted * masks[:, None], masks, weights)
    modelled = np.tensordot(weights, fitted, 1) + residual
    relative_noise = frames.noise / sqrt(energy(cropped.kspace) / masks.mean() / count)

    def rank(centre: Complex) -> float:
        """Measure the ghosts of a candidate (coils, height, width). Lower is better."""
        return soft_rank(mix.apply(centre), relative_noise)

    def deghosted(centre: Complex) -> Complex:
        """Scale each frame's lines of a candidate by the factor that leaves the fewest ghosts."""
        return centre * ghost_factors(mix.apply(centre), masks, relative_noise)

    best, findings = deghosted(modelled), (replace(FITTED, size=count),)
    doubts = (DOUBTFUL,) if _is_doubtful(fit) else ()
    # Only the fit can fill cells that no frame has sampled.
    if not masks.any(axis=0).all():
        return result(best, *findings, *doubts)

    # A twin has the same rank as the truth, and only the fit can tell them apart.
    may_be_plain = _correlation(plain, best) > TWIN_CORRELATION
    starts = [_weighted(cropped.kspace, masks, weights), *([plain] if may_be_plain else [])]
    weighted = min(map(deghosted, starts), key=rank)
    if rank(weighted) > (1 + MODEL_MARGIN) * rank(best):
        return result(best, *findings, *doubts)
    # The fit has failed, as where the object folds over. The samples serve if one image describes them.
    if _correlation(weighted, best) < FAILED_CORRELATION:
        doubts = (DOUBTFUL,) if _changes_in_shape(cropped) else ()
    noise_share = relative_noise**2 * plain.size
    if may_be_plain and rank(plain) < (1 + WEIGHT_MARGIN + noise_share) * rank(weighted):
        return result(pooled(frames.kspace, frames.masks), POOLED, *doubts)
    return result(weighted, *findings, *doubts)


def _principal_weights(kspace: Complex) -> Complex:
    """Give the weights (frames,), of unit norm, under which the sum of (frames, ...) has the most energy."""
    flat = kspace.reshape(len(kspace), -1)
    return np.linalg.eigh(flat.conj() @ flat.T)[1][:, -1]


def _weighted(kspace: Complex, masks: Mask, weights: Complex) -> Complex:
    """Pool frames (frames, coils, height, width) that are multiples of one k-space, by least squares.

    Each cell is Σ_t w_t·y_t / Σ_t |w_t|², over the frames t whose `masks` have it, with the `weights` w.
    """
    # Lines that only faint frames have are not amplified.
    shares = np.tensordot(np.abs(weights) ** 2, masks, 1).clip(min=0.1 / len(masks))
    return np.tensordot(weights, kspace, 1) / shares


def _correlation(first: Complex, second: Complex) -> float:
    """Give |⟨a, b⟩| / (‖a‖·‖b‖) for two centres: 1 if they differ only by a factor, and 0 if unrelated."""
    return float(abs(np.vdot(first, second))) / sqrt(energy(first) * energy(second))


def _changes_in_shape(frames: Repeats) -> bool:
    """Tell whether frames with the same lines differ by more than a factor and their noise."""
    for mask in np.unique(frames.masks, axis=0):
        alike = frames.kspace[(frames.masks == mask).all(axis=(1, 2))][..., mask]
        rest = energy(alike) - energy(np.tensordot(_principal_weights(alike), alike, 1))
        if rest > (1 - FAILED_CORRELATION) * energy(alike) + alike.size * frames.noise**2:
            return True
    return False


def _covered_shape(covered: Mask) -> Shape | None:
    """Choose the (height, width) of the centre to complete, from the cells that any frame has `covered`.

    It is the widest that is mostly sampled, or wholly so if it is narrower than `AMPLE_CENTRE`. It ends where
    partial Fourier sampling does. Returns None if even the narrowest calibration region is not covered.
    """
    if not covered.any():
        return None
    limits = []
    for size, cells in zip(covered.shape, np.nonzero(covered), strict=True):
        below, above = size // 2 - int(cells.min()), int(cells.max()) - size // 2
        limits.append(min(size, 2 * below + 1, 2 * above + 2))
    if any(limit < min(size, NARROWEST_CENTRE) for limit, size in zip(limits, covered.shape, strict=True)):
        return None
    for width in range(FITTED_WIDTH, NARROWEST_CENTRE - 1, -2):
        shape = (min(limits[0], width), min(limits[1], width))
        if resize(covered, shape).mean() >= (LEAST_COVERED if width >= AMPLE_CENTRE else 1):
            return shape
    return None


def _is_doubtful(fit: FrameFit) -> bool:
    """Tell whether wrong maps may fit the frames as well as the fitted ones do.

    They may if the frames change and a twin fits nearly as well, or if the images seem to keep ghosts. Either
    takes regular sampling, which alone has twins, and so a finite `lead`.
    """
    has_close_twin = fit.change > CHANGING and fit.lead < CLOSE_TWIN
    return has_close_twin or (np.isfinite(fit.lead) and fit.unexplained > MOST_UNEXPLAINED)
