"""Choose the virtual coils of a slice, and their maps."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from mrrecon.arrays import Complex, unit_norm
from mrrecon.calibration.centre import NARROWEST, calibration_region, calibration_shape, central_samples
from mrrecon.calibration.compression import compression
from mrrecon.calibration.espirit import espirit
from mrrecon.calibration.mixing import CoilMix
from mrrecon.errors import InputError, shape_text
from mrrecon.scan import Slice


def calibrate_coils(
    stored: Slice, references: Iterable[Slice], whitening: CoilMix, noise: float, name: str
) -> tuple[CoilMix, Complex | None]:
    """The maps have unit norm at each pixel. One virtual coil needs none."""
    centre = whitening.apply(central_samples(stored.kspace, stored.mask))
    mix = whitening.then(compression(centre, noise))
    if stored.maps is not None:
        return mix, unit_norm(mix.apply(stored.maps / np.abs(stored.maps).max()))
    if len(mix.forward) == 1:
        return mix, None
    region = calibration_region(chain([stored], references))
    if region is None:
        raise InputError(
            f"{name} has no calibration region: its fully sampled centre is "
            f"{shape_text(calibration_shape(stored.mask))}, and coil maps need {NARROWEST}×{NARROWEST}.\n"
            "Give the maps with --maps, or see the aliased image with -c zero-filled."
        )
    return mix, espirit(mix.apply(region), (stored.mask.shape[0], stored.mask.shape[1]))
