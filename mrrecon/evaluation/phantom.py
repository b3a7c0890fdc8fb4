"""A head and its receive coils, as functions of position.

Points are (..., 3), in millimetres from the isocentre, along left, posterior and superior.
"""

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Real

Points = NDArray[np.float64]

# Each ellipsoid is painted over those before it: centre and half axes in mm, proton density, T2 in ms.
# No mirror or turn maps the head onto itself, so a misplaced image shows.
TISSUES = (
    ((0, 0, 0), (72, 92, 84), 0.95, 70),  # scalp
    ((0, 0, 0), (66, 86, 78), 0.08, 20),  # skull
    ((0, 0, 0), (61, 81, 73), 0.75, 95),  # grey matter
    ((27, 2, 4), (25, 60, 54), 0.55, 70),  # left white matter
    ((-27, 2, 4), (25, 60, 54), 0.55, 70),  # right white matter
    ((12, -6, 6), (6, 28, 20), 1.0, 900),  # left ventricle
    ((-11, -2, 6), (4, 20, 16), 1.0, 900),  # right ventricle
    ((33, -28, 10), (8, 9, 22), 0.9, 160),  # a bright lesion, left and anterior
    ((-30, 32, -6), (5, 5, 24), 0.25, 30),  # a dark one, right and posterior
    ((30, 30, 0), (4, 4, 18), 0.63, 80),  # a faint one
    ((0, 52, -40), (38, 22, 18), 0.35, 60),  # cerebellum
)
# In a cine, the tissues with these indices, the ventricles, swell and shrink by this share of their size.
PULSING, PULSE_SHARE = (5, 6), 0.3
# The width w of a tissue's border. At a distance d outside it, the tissue fills (1 − tanh(d/w)) / 2.
EDGE_MM = 0.5
# The radius of the ring on which the coils lie, around the superior axis.
COIL_RING_MM = 135
# The distance from a coil at which its sensitivity has halved.
LOOP_MM = 60


def head(points: Points, echo_ms: float = 0.0, beat: float = 0.0) -> Real:
    """Evaluate the head's signal, proton density · exp(−TE/T2), at `points` (..., 3). Returns (...).

    `beat` is the time within a heartbeat, from 0 to 1. The ventricles have 1 + 0.3 sin(2π·beat) times their
    resting size, which is far more than real ones move, so that a cine has something to show.
    """
    image = np.zeros(points.shape[:-1])
    for number, (centre, resting_axes, density, t2_ms) in enumerate(TISSUES):
        half_axes = np.multiply(
            resting_axes, 1 + PULSE_SHARE * np.sin(2 * np.pi * beat) * (number in PULSING)
        )
        outside_mm = (np.linalg.norm((points - centre) / half_axes, axis=-1) - 1) * min(half_axes)
        cover = 0.5 - 0.5 * np.tanh(outside_mm / EDGE_MM)
        image += cover * (density * np.exp(-echo_ms / t2_ms) - image)
    return image.astype(np.float32)


def sensitivities(points: Points, coils: int) -> Complex:
    """Evaluate the complex sensitivities of loop coils around the head at `points` (..., 3), as (coils, ...).

    The coils are evenly spaced on a ring, 40 mm above and below the isocentre in turn. At a distance d from a
    coil, the magnitude is 4 / (1 + (d / LOOP_MM)²). The phase is the coil's angle on the ring, plus a linear
    ramp that runs mainly along the ring. This is a smooth model, and no solution of Biot and Savart's law.
    """
    maps = np.empty((coils, *points.shape[:-1]), np.complex64)
    for coil in range(coils):
        angle = 2 * np.pi * (coil + 0.25) / coils
        centre = np.array([COIL_RING_MM * np.cos(angle), COIL_RING_MM * np.sin(angle), 40 * (-1) ** coil])
        distance = np.linalg.norm(points - centre, axis=-1)
        phase_ramp = points @ (np.sin(angle), -np.cos(angle), 0.3) / COIL_RING_MM
        maps[coil] = np.exp(1j * (angle + phase_ramp)) * 4 / (1 + (distance / LOOP_MM) ** 2)
    return maps
