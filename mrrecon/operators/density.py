"""How much of k-space each sample of a trajectory stands for."""

import numpy as np

from mrrecon.arrays import Real

# Points that agree to this share of k-space, such as the centres of spokes, divide one cell between them.
SAME_POINT = 2.0**-18
FENCE_POSTS = 256
# The cells at the rim are open, so none of the outer ones may be larger than this percentile of them.
LARGEST_CELL = 95


def cell_areas(points: Real) -> Real:
    """The Voronoi cell of each of (count, 2) points, in (cycles per pixel)²."""
    from scipy.spatial import Delaunay

    rounded = np.rint(points / SAME_POINT).astype(float).view(complex)[:, 0]
    sites, owner, sharing = np.unique(rounded, return_inverse=True, return_counts=True)
    fence = (1.01 * np.abs(sites).max() + 4) * np.exp(2j * np.pi * np.arange(FENCE_POSTS) / FENCE_POSTS)
    fenced = np.concatenate([sites, fence])
    triangles = Delaunay(fenced.view(float).reshape(-1, 2)).simplices

    # Each side gives both its ends length²·cot(the opposite angle) / 8.
    areas = np.zeros(len(fenced))
    for turn in range(3):
        apex, left, right = np.roll(triangles, turn, axis=1).T
        angle = (fenced[left] - fenced[apex]).conj() * (fenced[right] - fenced[apex])
        part = np.abs(fenced[left] - fenced[right]) ** 2 * angle.real / np.abs(angle.imag).clip(min=1) / 8
        areas += np.bincount(left, part, len(fenced)) + np.bincount(right, part, len(fenced))
    cells, outer = areas[: len(sites)].clip(min=0), np.abs(sites) >= np.abs(sites).max() / 2
    cells[outer] = cells[outer].clip(max=np.percentile(cells[outer], LARGEST_CELL))
    return ((cells / sharing)[owner] * SAME_POINT**2).astype(np.float32)
