"""The last step of `nls` on k-space, which restores texture: the choice of its prior, and its weights.

In the formulas σ is the noise level, f the share of k-space that was sampled, and d the anatomy's fine
detail. benchmarks/quality.py measures what the step gains, and benchmarks/automatic.py how far its weight is
from the best one.
"""

from threading import Event

import numpy as np

from mrrecon.arrays import Complex, power_of
from mrrecon.calibration.uncertainty import SampleLevels
from mrrecon.scan import Slice
from mrrecon.solvers.criterion import Operator

# The values of the config key `refine_by`, with the default first.
PRIORS = ("groups", "blocks")
# The weight of the prior on groups, as a share of Bayes' σ²/2: with no samples, and with all. From few
# samples the image has lost much of its variance, so that Bayes' own weight would smooth it too much.
SPARSE_WEIGHT, FULL_WEIGHT = 0.5, 0.85
# The variance that the image may have lost to noise, as a share of σ², and to missing samples, as a share of
# (1 − f)·σ·d. Their sum is the least variance that a group is granted.
LOST_TO_NOISE, LOST_TO_SAMPLING = 0.03, 0.02
# The least variance that a cosine coefficient of a block is granted, as a share of σ²: with no samples, and
# with all.
SPARSE_VARIANCE_FLOOR, FULL_VARIANCE_FLOOR = 0.12, 0.04


def refine(
    prior: str,
    operator: Operator,
    data: Slice,
    image: Complex,
    misfit_gradient: Complex,
    levels: SampleLevels,
    strength: float,
    abandoned: Event,
) -> None:
    """Improve in place the `image` that was fitted to a slice, under one of `PRIORS`.

    `misfit_gradient` is 2Aᴴ(Ax − y) at that image. `strength` multiplies σ².
    An image that is too narrow for groups is refined by blocks, and so is one whose noise is not white, as
    groups would learn that noise as texture.
    """
    # These load numba, which is slow, so they wait until a slice is solved.
    from mrrecon.penalties.groups import has_room_for_groups
    from mrrecon.solvers import refinement
    from mrrecon.solvers.group_refinement import refine_by_groups
    from mrrecon.solvers.symmetry import mirror_missing_side

    variance, share = strength * levels.noise**2, levels.share
    if prior == "blocks" or not data.has_white_noise or not has_room_for_groups(image.shape[-2:]):
        floor = SPARSE_VARIANCE_FLOOR + share * (FULL_VARIANCE_FLOOR - SPARSE_VARIANCE_FLOOR)
        refinement.refine(
            operator, data.kspace, image, variance * levels.gain**2, variance * floor, abandoned
        )
        return
    # An image that has overflowed is reported by the caller.
    if not np.isfinite(image).all():
        return
    descent = misfit_gradient * np.float32(-0.5)
    if data.trajectory is None:
        unmirrored = image.copy()
        for layer in image.reshape(-1, *image.shape[-2:]):
            mirror_missing_side(layer, data.mask)
        if not np.array_equal(image, unmirrored):
            descent -= operator.normal(image - unmirrored)
    # Further sets of maps are zero but where the object folds over.
    further_sets = data.maps[1:] if data.maps is not None and image.ndim == 3 else ()
    supports = [None, *(power_of(maps) > 0 for maps in further_sets)]
    weight = (SPARSE_WEIGHT + share * (FULL_WEIGHT - SPARSE_WEIGHT)) * variance * levels.gain**2 / 2
    floor = LOST_TO_NOISE * variance + LOST_TO_SAMPLING * (1 - share) * levels.noise * levels.detail
    refine_by_groups(operator, image, descent, weight, floor, abandoned, supports)
