"""Make sense of a trajectory: its axes, its third column, its unit, and the matrix that it suits.

Programs agree on none of these. The result is in cycles per pixel, so that k-space ends at ±0.5. A shot is
one readout, such as a spoke or a spiral interleaf. No benchmark sets the thresholds here; the cases that
they must get right are in tests/readers/encoding/test_trajectories.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, pi

import numpy as np

from mrrecon.arrays import Complex, Mask, Real, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.lazy_arrays import View
from mrrecon.readers.containers.named_axes import (
    BART,
    NamedArray,
    StoredArray,
    names_for_long_axes,
    require_finite,
)
from mrrecon.scan import Slice, Trajectory

# A unit is believed if the largest coordinate lies between these multiples of the edge of k-space. Measured
# trajectories overshoot the edge a little, and designed ones may stop short of it.
OVERSHOOT, SHORTFALL = 1.06, 0.7
# The edge of k-space in cycles per pixel, with a margin for rounding. Samples beyond it would wrap around,
# and are left out.
KSPACE_EDGE = 0.5005
# If more than this share of the samples lies beyond the edge, the unit or the matrix must be wrong.
MOST_OUTSIDE = 0.25
# When the matrix is guessed, a spiral is taken to be undersampled by no more than this factor.
MOST_SPIRAL_UNDERSAMPLING = 3


@dataclass(frozen=True)
class Units:
    """The unit of a trajectory's coordinates."""

    # The value of a coordinate at the edge of k-space, along the rows and along the columns.
    edge: tuple[float, float]
    # What messages call the unit, such as "radians, ±π".
    text: str
    # For grid units, which are cycles per field of view: the matrix whose edge that is.
    grid: Shape | None = None


def arrange_trajectory(stored: StoredArray) -> NamedArray:
    """Name the axes of a trajectory: coordinates, samples, and if it has them, shots and frames.

    The coordinates are an axis of length 2 or 3 at either end, or else the array is complex, kx + i·ky. The
    other axes are (frames, shots, samples), or the reverse in a column-major format. A frame is the
    trajectory of one slice, partition, repetition or echo.
    """
    if stored.is_complex and stored.format != BART and stored.read().imag.any():
        stored = _as_pairs(stored)
    shape = stored.shape
    long_axes = [axis for axis, size in enumerate(shape) if size > 1]
    ends = (long_axes[:1] + long_axes[-1:])[:: 1 if stored.is_column_major else -1]
    coordinates = next((axis for axis in ends if shape[axis] in (2, 3)), None)
    if coordinates is None or not 2 <= len(long_axes) <= 4:
        raise InputError(
            f"{stored} is {shape_text(shape)}.\n"
            "Give it as shots × samples × 2, with kx and ky on the last axis."
        )
    names = ["samples", "shots", "frames"][: len(long_axes) - 1][:: 1 if stored.is_column_major else -1]
    names.insert(long_axes.index(coordinates), "coordinates")
    by_convention = NamedArray(stored, names_for_long_axes(names, shape))
    # The distance from the centre of k-space changes along a shot, and hardly from shot to shot, since each
    # is the last one rotated. If it is the other way round, so are the two axes.
    radius = np.linalg.norm(points_of(by_convention, 0)[..., :2].astype(float), axis=-1)
    if radius.std(axis=0).mean() > 2 * radius.std(axis=1).mean():
        swapped = {"shots": "samples", "samples": "shots"}
        return NamedArray(stored, tuple(swapped.get(name, name) for name in by_convention.names))
    return by_convention


def points_of(trajectory: NamedArray, frame: int) -> Real:
    """Read one frame of a trajectory as (shots, samples, coordinates), in the file's own unit."""
    with np.errstate(all="ignore"):
        points = trajectory.read("shots", "samples", "coordinates", frames=frame).real.astype(np.float32)
    require_finite(points, str(trajectory.stored))
    return points


def _as_pairs(stored: StoredArray) -> StoredArray:
    """Turn a complex trajectory, kx + i·ky, into a real one with a further axis for (kx, ky)."""
    values = stored.read()
    pairs = np.stack([values.real, values.imag], axis=0 if stored.is_column_major else -1)
    return StoredArray(
        stored.path, stored.role, View(pairs.shape, pairs.dtype, pairs.__getitem__), stored.format
    )


def holds_weights(points: Real) -> bool:
    """Tell whether the third column of `points`, (..., samples, coordinates), is density weights and not kz.

    Weights are never negative and change along a shot, while the kz of a stack is constant along each shot.
    """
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
    """Find the unit of a trajectory from `extent`, the largest magnitude of its kx and ky.

    `given` is --trajectory-units, and decides unless it is None. Otherwise the unit is the one that puts the
    edge of k-space nearest to `extent`, by their ratio:
        cycles per pixel    ±0.5
        radians per pixel   ±π
        grid units          ±N/2, for each matrix in `grids`, or without any for the smallest even N that fits
        cycles per metre    ±500 / voxel size, if `voxel_mm` gives that along the rows and the columns
    A trajectory that fits none is refused. `name` is what messages call it.
    """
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
    # Up to ±4, grid units would mean a tiny matrix, and could not be told from radians.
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
    """Guess the square, even matrix whose field of view the spacing of a trajectory's samples supports.

    `points` is (shots, samples, 2), in cycles per pixel. By Nyquist, a spacing Δk supports 1/Δk pixels:
        along  = 1 / (90th percentile of the distance from a sample to the next)
        across = (length of all shots) / (π·k_max²), which is 1 / (mean distance between neighbouring turns)
    Shots whose mean length is below 2.2·k_max are straight spokes, and give `along`. Spirals are often
    oversampled along the shot, and give max(across, min(along, MOST_SPIRAL_UNDERSAMPLING·across)).
    """
    steps = np.linalg.norm(np.diff(points.astype(float), axis=1), axis=-1)
    size_along = 1 / max(float(np.percentile(steps, 90)), 1e-6) if steps.size else 0.0
    k_max = float(np.linalg.norm(points, axis=-1).max())
    size_across = steps.sum() / (pi * k_max**2)
    is_straight = steps.sum() < 2.2 * k_max * len(points)
    size = (
        size_along
        if is_straight
        else max(size_across, min(size_along, MOST_SPIRAL_UNDERSAMPLING * size_across))
    )
    return (2 * max(ceil(size / 2 - 0.01), 2),) * 2


class TrajectoryScaling:
    """Scales a scan's trajectory to cycles per pixel, and leaves out the samples beyond the edge of k-space.

    `guesses` and `warnings` have what the user is to be told about that.
    """

    def __init__(self, sample: Real, units: Units, grid: Shape, guessed: bool, name: str) -> None:
        """Check the `units` against a `sample` of the trajectory, (..., coordinates), in the file's own unit.

        `grid` is the image's (rows, cols). `guessed` says that the user did not give the unit, and `name` is
        what messages call the trajectory.
        """
        # `_scale` takes the file's coordinates to cycles per pixel.
        self._scale, self._grid = (0.5 / np.array(units.edge)).astype(np.float32), grid
        extents = np.abs(sample[..., :2] * self._scale).max(axis=-1)
        outside = float(np.mean(extents > KSPACE_EDGE))
        finding = f"in {units.text}, {outside:.1%} of {name} lies beyond the edge of k-space"
        if outside > MOST_OUTSIDE:
            raise InputError(f"{finding}.\nCheck --trajectory-units and --matrix.")
        guess = (
            f"The trajectory is in {units.text}, and reaches {2 * extents.max():.0%} of the way to the edge "
            "of k-space. --trajectory-units overrides this."
        )
        self.guesses = [guess] if guessed else []
        self.warnings = [f"I{finding[1:]}, and is left out."] if outside > 0 else []

    def slice_of(self, kspace: Complex, mask: Mask, points: Real, density: Real | None) -> Slice:
        """Make a slice with its trajectory in cycles per pixel, and samples beyond the edge masked out.

        `kspace` is (coils, shots, samples). `mask` and the `density` weights are (shots, samples). `points`
        is (shots, samples, coordinates), in the file's own unit.
        """
        cycles = points[..., :2] * self._scale
        kept = mask & (np.abs(cycles).max(axis=-1) <= KSPACE_EDGE)
        return Slice(kspace * kept, kept, trajectory=Trajectory(cycles, self._grid, density))
