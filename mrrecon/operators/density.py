"""Voronoi density compensation: how much of k-space each sample of a trajectory stands for."""

import numpy as np

from mrrecon.arrays import Image, Real
from mrrecon.operators.spoke_areas import spoke_areas

# Points are rounded to this step, in cycles per pixel. Those that then coincide, such as the centres of
# spokes, divide one cell between them. It is far below any real spacing, and far above float32's rounding.
SAME_POINT = 2.0**-18
# The cells at the rim of a trajectory are unbounded. A ring of this many points just outside closes them.
GUARD_POINTS = 256
# Those cells can still be far too large. So beyond half the largest radius, areas are clipped at this
# percentile of the areas there.
LARGEST_CELL_PERCENTILE = 95


def cell_areas(points: Real) -> Real:
    """Compute the area of the Voronoi cell of each point: of the part of k-space that is nearest to it.

    points: (count, 2), in cycles per pixel. Returns (count,), in (cycles per pixel)².

    Radial spokes have a formula. Any other trajectory is triangulated, which takes far longer.
    """
    areas = spoke_areas(np.ascontiguousarray(points))
    if areas is None:
        return triangulated_areas(points)
    return _clipped_at_rim(areas, np.hypot(*points.T)).astype(np.float32)


def triangulated_areas(points: Real) -> Real:
    """Compute `cell_areas` for any points, from their Delaunay triangles, without building the cells.

    Each side of each triangle gives both its ends length² · cot(the opposite angle) / 8.
    """
    from scipy.spatial import Delaunay

    # A point is held as one complex number, in units of SAME_POINT.
    rounded = np.rint(points / SAME_POINT).astype(float).view(complex)[:, 0]
    sites, site_of_point, points_at_site = np.unique(rounded, return_inverse=True, return_counts=True)
    guard_ring = (1.01 * np.abs(sites).max() + 4) * np.exp(
        2j * np.pi * np.arange(GUARD_POINTS) / GUARD_POINTS
    )
    vertices = np.concatenate([sites, guard_ring])
    triangles = Delaunay(vertices.view(float).reshape(-1, 2)).simplices

    areas = np.zeros(len(vertices))
    for turn in range(3):
        apex, left, right = np.roll(triangles, turn, axis=1).T
        # conj(a)·b holds the dot and the cross product of two sides, and their ratio is the cotangent.
        dot_and_cross = (vertices[left] - vertices[apex]).conj() * (vertices[right] - vertices[apex])
        side_area = (
            np.abs(vertices[left] - vertices[right]) ** 2
            * dot_and_cross.real
            / np.abs(dot_and_cross.imag).clip(min=1)
            / 8
        )
        areas += np.bincount(left, side_area, len(vertices)) + np.bincount(right, side_area, len(vertices))
    cells = _clipped_at_rim(areas[: len(sites)].clip(min=0), np.abs(sites))
    return ((cells / points_at_site)[site_of_point] * SAME_POINT**2).astype(np.float32)


def _clipped_at_rim(areas: Image, radii: Image) -> Image:
    """Clip the areas beyond half the largest radius at their `LARGEST_CELL_PERCENTILE`."""
    outer = radii >= radii.max() / 2
    return np.where(outer, areas.clip(max=np.percentile(areas[outer], LARGEST_CELL_PERCENTILE)), areas)
