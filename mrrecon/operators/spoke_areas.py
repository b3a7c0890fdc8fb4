"""The Voronoi areas of radial spokes, which need no triangulation.

A *ray* is half a spoke, from the centre outwards. If all rays have their samples on the same rings, a cell is
bounded by the two bisectors between its ray and the next ones, and by two lines across the ray, half-way to
the next rings. So it is a trapezium.
"""

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices, Real

# Points share a ray if their angles differ by less than this, in radians, and a ring if their radii do, in
# cycles per pixel. Both are far above float32's rounding.
SAME_RAY, SAME_RING = 1e-5, 2e-6
# The widest gap between two rays, in radians. Beside a wider one, the rim of k-space cuts many cells short.
WIDEST_GAP = 0.2


def spoke_areas(points: Real) -> NDArray[np.float64] | None:
    """Compute the Voronoi area of each point (count, 2), or give None unless they lie on rays and rings.

        area = (outer² − inner²) / 2 · (tan(α / 2) + tan(β / 2))

    α and β are the angles to the next rays, and `inner` and `outer` the radii half-way to the next rings. The
    last ring reaches as far out as in. Points that coincide share their cell. Only the last ring may have
    gaps, as it does when spokes have an even number of samples and one of them is at the centre.
    """
    places = points.astype(float).view(complex)[:, 0]
    is_central = np.abs(places) < SAME_RING
    outside = places[~is_central]
    if not len(outside):
        return None
    ring_of, radii = _groups(np.abs(outside), SAME_RING)
    # The angle is measured from a point's own, with a margin, so that no ray lies where it wraps around.
    ray_of, angles = _groups((np.angle(outside / outside[0]) + SAME_RAY) % (2 * np.pi), SAME_RAY)
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    if len(radii) < 3 or gaps.max() > WIDEST_GAP or (len(radii) - 1) * len(angles) > len(outside):
        return None
    cell_of = ring_of * len(angles) + ray_of
    counts = np.bincount(cell_of, minlength=len(radii) * len(angles))
    if not counts[: -len(angles)].all():
        return None

    widths = np.tan(gaps / 2) + np.tan(np.roll(gaps, 1) / 2)
    first, last = radii[0] / 2 * is_central.any(), 1.5 * radii[-1] - 0.5 * radii[-2]
    borders = np.concatenate([[first], (radii[1:] + radii[:-1]) / 2, [last]])
    areas = np.full(len(places), first**2 / 2 * widths.sum() / max(is_central.sum(), 1))
    areas[~is_central] = np.diff(borders**2 / 2)[ring_of] * widths[ray_of] / counts[cell_of]
    return areas


def _groups(values: NDArray[np.float64], tolerance: float) -> tuple[Indices, NDArray[np.float64]]:
    """Group values that follow each other within `tolerance`. Returns each one's group, and their starts."""
    ordered = np.sort(values)
    starts = ordered[np.diff(ordered, prepend=-np.inf) > tolerance]
    return np.searchsorted(starts, values, side="right") - 1, starts
