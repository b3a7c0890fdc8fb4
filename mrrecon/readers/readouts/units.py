"""Bring a header's lengths to millimetres, where they can only be meant in another unit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mrrecon.readers.raw.ismrmrd.header import Encoding, Space

# No scanner's field of view is wider than 0.65 m, and that of MR microscopy is a millimetre or more.
# So a number below the first limit is in metres, and one above the second is in micrometres.
WIDEST_IN_METRES, NARROWEST_IN_MICROMETRES = 0.65, 5000
# A field of view outside this range, in millimetres, is reported even where its unit is not clear.
PLAUSIBLE_MM = (0.65, 2000)
UNIT_NAMES = {1e3: "metres", 1e-3: "micrometres"}
TURN_OFF = "--no-correct header turns this off."


@dataclass(frozen=True)
class Rescaled:
    encoding: Encoding
    # From the header's unit to millimetres.
    factor: float = 1.0
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def in_millimetres(encoding: Encoding, corrects: bool) -> Rescaled:
    """Rescale the fields of view of an encoding space, or only warn of absurd ones if `corrects` is off."""
    # Oversampling may double the encoded field of view along both axes.
    factors = [_factor(encoding.recon, 1), _factor(encoding.encoded, 2)] if corrects else [1.0, 1.0]
    if factors[0] == 1 and np.isclose(encoding.recon.fov_mm[1], encoding.encoded.fov_mm[1], rtol=0.9):
        factors[1] = 1.0
    elif factors[1] == 1 and 0.1 < encoding.encoded.fov_mm[1] / (encoding.recon.fov_mm[1] or np.inf) < 10:
        factors[1] = factors[0]
    recon, encoded = map(_scaled, (encoding.recon, encoding.encoded), factors)
    size = f"{recon.fov_mm[0]:.4g}×{recon.fov_mm[1]:.4g} mm"
    factor = next((one for one in factors if one != 1), 1.0)
    guesses, warnings = [], []
    if factor != 1:
        guesses.append(
            f"The header's field of view is taken to be in {UNIT_NAMES[factor]}, which makes it {size}. "
            f"{TURN_OFF}"
        )
    if all(recon.fov_mm[:2]) and not PLAUSIBLE_MM[0] <= min(recon.fov_mm[:2]) <= PLAUSIBLE_MM[1]:
        warnings.append(
            f"The field of view of {size} is unlikely, so the voxel size may be wrong. "
            "Check that fieldOfView_mm in the header is in millimetres."
        )
    return Rescaled(replace(encoding, recon=recon, encoded=encoded), factor, tuple(guesses), tuple(warnings))


def _factor(space: Space, oversampling: float) -> float:
    narrower, wider = sorted(space.fov_mm[:2])
    if 0 < narrower < WIDEST_IN_METRES * oversampling and wider < 2 * WIDEST_IN_METRES * oversampling:
        return 1e3
    return 1e-3 if narrower > NARROWEST_IN_MICROMETRES else 1.0


def _scaled(space: Space, factor: float) -> Space:
    if factor == 1:
        return space
    width, height, depth = space.fov_mm
    if depth:
        # The thickness may be in millimetres already. A slice is about as thick as two pixels are wide.
        thickness = depth / space.matrix[2] / (2 * factor * height / space.matrix[1])
        depth *= min((factor, 1.0), key=lambda one: abs(np.log(one * thickness)))
    return replace(space, fov_mm=(width * factor, height * factor, depth))


def position_factor(positions: NDArray[np.float64], thickness_mm: float, fov_factor: float) -> float:
    """Find the factor that brings the (slices, 3) positions of a scan to millimetres.

    Neighbouring slices lie about a thickness apart. A single slice is taken to have the unit of the field
    of view, whose factor is `fov_factor`, if that leaves it inside a scanner.
    """
    if not np.isfinite(positions).all() or not positions.any():
        return 1.0
    reach = np.abs(positions).max()
    factor = 1e3 if reach < WIDEST_IN_METRES else 1e-3 if reach > PLAUSIBLE_MM[1] else 1.0
    distances = np.linalg.norm(positions - positions[0], axis=1)
    if not distances.any():
        return factor if factor == fov_factor else 1.0
    spacing = distances[distances > 0].min() / thickness_mm
    return factor if 0.3 < factor * spacing < 20 else 1.0


def position_guesses(factor: float) -> list[str]:
    """Word the correction that `position_factor` has found, if any."""
    return [] if factor == 1 else [f"The slice positions are taken to be in {UNIT_NAMES[factor]}. {TURN_OFF}"]
