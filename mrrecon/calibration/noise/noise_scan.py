"""Check the level of a noise scan against the data, which may have another gain or bandwidth."""

from collections.abc import Sequence
from itertools import pairwise
from math import sqrt

import numpy as np

from mrrecon.arrays import power_of
from mrrecon.calibration.coils.calibration_region import central_samples
from mrrecon.calibration.noise.level import BAND_SHARE, noise_level_of
from mrrecon.fourier import to_image
from mrrecon.operators.acquisition import radii_of
from mrrecon.scan import Slice

# tests/calibration/noise/test_noise_scan.py checks these with honest and with wrongly scaled noise scans.
# A noise scan is contradicted if σ of the data differs from its own by more than this factor.
DISAGREEMENT = 1.5
# From one band of outer k-space to the next, signal falls by more than this factor, and noise does not.
WHITE = 1.3
# A white level below this share of outer k-space's whole level may be signal that the window has spread.
LEAKAGE = 0.15


def contradicting_level(measured: float, slices: Sequence[Slice], negligible: float) -> float | None:
    """Give the σ that whitened slices show, if it contradicts the noise scan's `measured` σ. Else None.

    Outer k-space holds signal and noise. So it shows a noise scan to be too loud whenever it is quieter,
    but too quiet only where it is as flat as noise. Levels below `negligible` do not change the image.
    All levels are in the units of the slices.
    """
    at_most = float(np.median([noise_level_of(data) for data in slices]))
    too_loud = measured > DISAGREEMENT * max(at_most, negligible)
    if not too_loud and at_most <= DISAGREEMENT * max(measured, negligible):
        return None
    white = min(float(np.median([_white_level(data) for data in slices])), at_most)
    white *= white > LEAKAGE * at_most
    if too_loud:
        return white or at_most
    return white if white > DISAGREEMENT * max(measured, negligible) else None


def contradiction_text(measured: float, in_data: float) -> str:
    """Tell, for the sidecar's guesses, that the noise scan's `measured` σ gave way to that `in_data`."""
    return (
        f"The noise scan is too {'loud' if measured > in_data else 'quiet'}, as with another gain or "
        f"bandwidth: the data show {in_data / measured:.3g} times its level. Only its correlations are used. "
        "--no-correct noise-level turns this off."
    )


def _white_level(data: Slice) -> float:
    """Give σ of the noise in outer k-space if two bands of it are equally strong, and zero if they are not.

    Each band is transformed to an image, or along its shots. Its level is read where the object's edges
    show least: in the combinations of coils that hold least signal, and in the quieter rows or columns.
    """
    centre = central_samples(data).astype(complex)
    weakest = np.linalg.eigh(centre @ centre.conj().T)[1][:, : (len(centre) + 2) // 3]
    kspace = np.tensordot(weakest.conj().T.astype(np.complex64), data.kspace, 1)
    radius, levels = radii_of(data), []
    axes = (-2, -1) if data.trajectory is None else (-1,)
    for inner, outer in pairwise(np.quantile(radius[data.mask], (1 - 2 * BAND_SHARE, 1 - BAND_SHARE, 1))):
        # A window with sharper ends would spread the edges over the quiet rows.
        window = data.mask * np.sin(np.interp(radius, (inner, outer), (0, np.pi))) ** 2
        if (covered := float(np.mean(window**2))) < 1e-6:
            return 0.0
        power = power_of(to_image(kspace * window.astype(np.float32), axes))
        quiet = min(float(np.quantile(power.mean(axis=axis), 0.25)) for axis in range(len(axes)))
        levels.append(sqrt(quiet / (len(kspace) * covered)))
    return levels[1] if levels[0] < WHITE * levels[1] else 0.0
