"""Bring a header's lengths to millimetres, where they can only be meant in another unit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mrrecon.readers.readouts.messages import HEADER_CORRECTION_OFF
from mrrecon.readers.readouts.protocol import Encoding, Space

# No scanner's field of view is wider than 0.65 m, and that of MR microscopy is a millimetre or more.
# So a number below the first limit is in metres, and one above the second is in micrometres.
WIDEST_IN_METRES, NARROWEST_IN_MICROMETRES = 0.65, 5000
# A field of view outside this range, in millimetres, is reported even where its unit is not clear.
PLAUSIBLE_MM = (0.65, 2000)
# By the factor that brings each to millimetres.
UNIT_NAMES = {1e3: "metres", 1e-3: "micrometres"}


@dataclass(frozen=True)
class Rescaled:
    """An encoding space in millimetres, with what the user should be told about the change."""

    encoding: Encoding
    # From the header's unit to millimetres.
    factor: float
    guesses: tuple[str, ...]
    warnings: tuple[str, ...]


def in_millimetres(encoding: Encoding, corrects: bool) -> Rescaled:
    """Rescale the fields of view of an encoding space, or only warn of absurd ones if `corrects` is off."""
    recon, encoded = encoding.recon, encoding.encoded
    recon_factor = _fov_factor(recon, 1) if corrects else 1.0
    # Oversampling may double the encoded field of view along both axes.
    encoded_factor = _fov_factor(encoded, 2) if corrects else 1.0
    # Spaces whose numbers are of like size share a unit, and the recon space is the better guide to it.
    if recon_factor == 1 and np.isclose(recon.fov_mm[1], encoded.fov_mm[1], rtol=0.9):
        encoded_factor = 1.0
    elif encoded_factor == 1 and 0.1 < encoded.fov_mm[1] / (recon.fov_mm[1] or np.inf) < 10:
        encoded_factor = recon_factor
    recon, encoded = _scaled(recon, recon_factor), _scaled(encoded, encoded_factor)
    factor = recon_factor if recon_factor != 1 else encoded_factor

    size = f"{recon.fov_mm[0]:.4g}×{recon.fov_mm[1]:.4g} mm"
    guesses, warnings = [], []
    if factor != 1:
        guesses.append(
            f"The header's field of view is taken to be in {UNIT_NAMES[factor]}, which makes it {size}. "
            f"{HEADER_CORRECTION_OFF}"
        )
    if all(recon.fov_mm[:2]) and not PLAUSIBLE_MM[0] <= min(recon.fov_mm[:2]) <= PLAUSIBLE_MM[1]:
        warnings.append(
            f"The field of view of {size} is unlikely, so the voxel size may be wrong. "
            f"Check that {encoding.fov_name} in the header is in millimetres."
        )
    return Rescaled(replace(encoding, recon=recon, encoded=encoded), factor, tuple(guesses), tuple(warnings))


def _fov_factor(space: Space, oversampling: float) -> float:
    """Give the factor to millimetres for a field of view in the plane: 1000, 0.001, or 1 if it is plausible.

    `oversampling` is how many times wider than an image's this field of view may be.
    """
    narrower, wider = sorted(space.fov_mm[:2])
    if 0 < narrower < WIDEST_IN_METRES * oversampling and wider < 2 * WIDEST_IN_METRES * oversampling:
        return 1e3
    return 1e-3 if narrower > NARROWEST_IN_MICROMETRES else 1.0


def _scaled(space: Space, factor: float) -> Space:
    """Multiply the field of view in the plane by `factor`, and the thickness too if that suits it better.

    The thickness may be in millimetres already. It gets the unit that brings a slice nearest to two pixels.
    """
    if factor == 1:
        return space
    width, height, depth = space.fov_mm
    if depth:
        relative = depth / space.matrix[2] / (2 * factor * height / space.matrix[1])
        depth *= min((factor, 1.0), key=lambda scale: abs(np.log(scale * relative)))
    return replace(space, fov_mm=(width * factor, height * factor, depth))


def position_factor(positions: NDArray[np.float64], thickness_mm: float, fov_factor: float) -> float:
    """Find the factor that brings the (slices, 3) positions of a scan to millimetres.

    Their size suggests a unit. It is accepted if the nearest slice to the first then lies between 0.3 and 20
    thicknesses from it. For a single slice it must be the unit of the field of view, whose factor is
    `fov_factor`.
    """
    if not np.isfinite(positions).all() or not positions.any():
        return 1.0
    farthest = np.abs(positions).max()
    factor = 1e3 if farthest < WIDEST_IN_METRES else 1e-3 if farthest > PLAUSIBLE_MM[1] else 1.0
    distances = np.linalg.norm(positions - positions[0], axis=1)
    if not distances.any():
        return factor if factor == fov_factor else 1.0
    spacing = distances[distances > 0].min() / thickness_mm
    return factor if 0.3 < factor * spacing < 20 else 1.0


def position_guesses(factor: float) -> list[str]:
    """Word the correction that `position_factor` has found, if any."""
    if factor == 1:
        return []
    return [f"The slice positions are taken to be in {UNIT_NAMES[factor]}. {HEADER_CORRECTION_OFF}"]
