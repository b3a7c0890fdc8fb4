"""Make sense of a trajectory: its axes, its third column, its unit, and the matrix that it suits."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, pi

import numpy as np

from mrrecon.arrays import Complex, Mask, Real, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.lazy_arrays import View
from mrrecon.readers.containers.named_axes import BART, Arranged, StoredArray, require_finite, spread
from mrrecon.scan import Slice, Trajectory

# Measured trajectories overshoot the edge of k-space a little, and designed ones may stop short of it.
OVERSHOOT, SHORTFALL = 1.06, 0.7
# Samples up to here count as on the edge. Beyond it they would wrap, and are left out.
EDGE = 0.5005
MOST_OUTSIDE = 0.25
# A spiral is taken to be undersampled by no more than this.
SPARSEST_SPIRAL = 3


@dataclass(frozen=True)
class Units:
    # What a stored coordinate is at the edge of k-space, along the rows and the columns.
    edge: tuple[float, float]
    text: str
    # The matrix that grid units count.
    grid: Shape | None = None


def arrange_trajectory(stored: StoredArray) -> Arranged:
    """With the axes shots, samples, coordinates and perhaps frames."""
    if stored.is_complex and stored.format != BART and stored.read().imag.any():
        stored = _as_pairs(stored)
    shape = stored.shape
    long = [axis for axis, size in enumerate(shape) if size > 1]
    ends = (long[:1] + long[-1:])[:: 1 if stored.is_column_major else -1]
    coordinates = next((axis for axis in ends if shape[axis] in (2, 3)), None)
    if coordinates is None or not 2 <= len(long) <= 4:
        raise InputError(
            f"{stored} is {shape_text(shape)}.\n"
            "Give it as shots × samples × 2, with kx and ky on the last axis."
        )
    others = ["samples", "shots", "frames"][: len(long) - 1][:: 1 if stored.is_column_major else -1]
    others.insert(long.index(coordinates), "coordinates")
    found = Arranged(stored, spread(others, shape))
    # A shot moves in and out, and the next one is the same shot turned.
    radius = np.linalg.norm(points_of(found, 0)[..., :2].astype(float), axis=-1)
    if radius.std(axis=0).mean() > 2 * radius.std(axis=1).mean():
        swapped = {"shots": "samples", "samples": "shots"}
        return Arranged(stored, tuple(swapped.get(name, name) for name in found.names))
    return found


def points_of(trajectory: Arranged, frame: int) -> Real:
    """(shots, samples, coordinates), as stored."""
    with np.errstate(all="ignore"):
        points = trajectory.read("shots", "samples", "coordinates", frames=frame).real.astype(np.float32)
    require_finite(points, str(trajectory.stored))
    return points


def _as_pairs(stored: StoredArray) -> StoredArray:
    """From kx + i·ky."""
    values = stored.read()
    pairs = np.stack([values.real, values.imag], axis=0 if stored.is_column_major else -1)
    return StoredArray(
        stored.path, stored.role, View(pairs.shape, pairs.dtype, pairs.__getitem__), stored.format
    )


def holds_weights(points: Real) -> bool:
    """Whether a third column is density weights. Those are never negative, and change along a shot."""
    if points.shape[-1] < 3 or not points.size:
        return False
    third = points[..., 2]
    return bool(third.min() >= 0 and np.ptp(third, axis=-1).max() > 1e-3 * third.max())


def find_units(
    extent: float,
    given: str | float | None,
    grids: Sequence[Shape],
    name: str,
    voxel_mm: Sequence[float] = (),
) -> Units:
    """`extent` is the largest coordinate. `grids` are the matrices that grid units may count, if known."""
    if extent <= 0:
        raise InputError(f"{name} is all zeros. Give the real one with --trajectory.")
    if isinstance(given, float):
        return Units((given, given), f"units of ±{given:g}")
    size = 2 * ceil(extent / 1.001)
    fixed = {"cycles": Units((0.5, 0.5), "cycles per pixel, ±0.5"), "radians": Units((pi, pi), "radians, ±π")}
    on_grid = [
        Units((rows / 2, cols / 2), f"grid units of a {rows}×{cols} matrix", (rows, cols))
        for rows, cols in grids or [(size, size)]
    ]
    if given in fixed or (given is None and extent <= 0.5 * OVERSHOOT):
        return fixed[str(given or "cycles")]
    candidates = on_grid if given else [fixed["radians"], *(on_grid if extent > 4 else [])]
    if voxel_mm and not given:
        candidates.append(Units((500 / voxel_mm[0], 500 / voxel_mm[1]), "cycles per metre"))
    best = min(candidates, key=lambda units: abs(np.log(extent / max(units.edge))))
    if not given and not SHORTFALL <= extent / max(best.edge) <= OVERSHOOT:
        halves = " or ".join(f"±{edge:g}" for edge in dict.fromkeys(max(grid) / 2 for grid in grids))
        raise InputError(
            f"{name} reaches {extent:.4g}, which is not ±0.5, ±π or {halves or 'half a matrix'}.\n"
            "Give --trajectory-units the value that stands for the edge of k-space."
        )
    return best


def fitting_matrix(points: Real) -> Shape:
    """For (shots, samples, 2) in cycles per pixel: the field of view that their spacing supports."""
    steps = np.linalg.norm(np.diff(points.astype(float), axis=1), axis=-1)
    along = 1 / max(float(np.percentile(steps, 90)), 1e-6) if steps.size else 0.0
    reach = float(np.linalg.norm(points, axis=-1).max())
    across = steps.sum() / (pi * reach**2)
    is_straight = steps.sum() < 2.2 * reach * len(points)
    size = along if is_straight else max(across, min(along, SPARSEST_SPIRAL * across))
    return (2 * max(ceil(size / 2 - 0.01), 2),) * 2


class Shots:
    """Brings stored shots to the grid."""

    def __init__(self, sample: Real, units: Units, grid: Shape, guessed: bool, name: str) -> None:
        """`sample` (..., coordinates) is enough of the trajectory to judge it by."""
        self._scale, self._grid = (0.5 / np.array(units.edge)).astype(np.float32), grid
        reach = np.abs(sample[..., :2] * self._scale).max(axis=-1)
        outside = float(np.mean(reach > EDGE))
        finding = f"in {units.text}, {outside:.1%} of {name} lies beyond the edge of k-space"
        if outside > MOST_OUTSIDE:
            raise InputError(f"{finding}.\nCheck --trajectory-units and --matrix.")
        self.guesses = [
            f"The trajectory is in {units.text}, and reaches {2 * reach.max():.0%} of the way to the edge of "
            "k-space. --trajectory-units overrides this."
        ][:guessed]
        self.warnings = [f"I{finding[1:]}, and is left out."][: outside > 0]

    def slice_of(self, kspace: Complex, mask: Mask, points: Real, density: Real | None) -> Slice:
        """`points` are as stored."""
        cycles = points[..., :2] * self._scale
        kept = mask & (np.abs(cycles).max(axis=-1) <= EDGE)
        return Slice(kspace * kept, kept, trajectory=Trajectory(cycles, self._grid, density))
