"""The residual y − Ax of a solved slice, measured against the noise and against the signal.

y is the measured k-space, and Ax the k-space that the image predicts. A *cell* is one step of the grid's
k-space, 1/FOV, and a *readout* is a Cartesian line or a shot of a trajectory.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Image, Real, Shape, power_of
from mrrecon.fourier import positions
from mrrecon.operators.acquisition import operator_of
from mrrecon.scan import Slice, lines_are_rows

# The outer radii of the rings into which k-space is divided, in cells. The last ring has no end.
RINGS = (4, 12, 32, 64)
# The sidecar's picture has at most this many pixels along an axis.
PICTURE_SIZE = 128
# The picture is stored as bytes. Level 0 is for pixels without a sample, and level n stands for a residual of
# 2^((n − LEVEL_OF_NOISE) / LEVELS_PER_OCTAVE) times the noise, in amplitude.
LEVEL_OF_NOISE, LEVELS_PER_OCTAVE = 8, 4

# An energy for the part of each readout that lies in each ring, as (readouts, rings).
Table = NDArray[np.float64]


@dataclass(frozen=True)
class Energies:
    """Sums of |·|² over the coils and samples of each part of k-space, each as (readouts, rings)."""

    residual: Table
    data: Table
    # What noise of the assumed σ would have on average.
    noise: Table


@dataclass(frozen=True)
class Residual:
    """The residual of one slice, with the summaries of it that the checks and the sidecar need."""

    # The slice as the solver saw it, with its virtual coils and their maps.
    data: Slice
    # y − Ax, with the axes of `data.kspace`.
    samples: Complex
    # σ of one complex sample, in the units of the data.
    sigma: float

    @cached_property
    def power(self) -> Real:
        """The residual's power at each sample, summed over the coils, with the axes of the mask."""
        return power_of(self.samples)

    @cached_property
    def noise_power(self) -> Real:
        """The power that noise alone would have at each sample, summed over the coils; 0 outside the mask."""
        gains = None if self.data.trajectory is None else self.data.trajectory.gains
        power = self.data.mask * np.float32(len(self.samples) * self.sigma**2)
        return power if gains is None else power * gains**2

    @cached_property
    def fit(self) -> float:
        """The root mean square of the residual over that of the noise. About 1 is healthy."""
        return float(np.sqrt(self.power.sum() / self.noise_power.sum()))

    @cached_property
    def readout_axis(self) -> int:
        """The axis of the mask along which a readout runs. Lines are columns, unless the mask shows rows."""
        return int(self.data.trajectory is not None or lines_are_rows(self.data.mask))

    @cached_property
    def energies(self) -> Energies:
        """The energy of the residual, of the data and of the noise in each ring of each readout."""
        trajectory = self.data.trajectory
        rings = _rings_of_grid(self.data.grid) if trajectory is None else _rings(trajectory.points_in_cells)
        summed = "rij,ij->ir" if self.readout_axis else "rij,ij->jr"
        powers = (self.power, power_of(self.data.kspace), self.noise_power)
        return Energies(*(np.einsum(summed, rings, power).astype(float) for power in powers))

    def picture(self) -> NDArray[np.uint8]:
        """Draw the residual over the noise in centred k-space, in levels for `residual_over_noise`.

        Blocks of cells are pooled, so that the picture has at most PICTURE_SIZE pixels along each axis.
        """
        grid = self.data.grid if self.data.trajectory is None else self.data.trajectory.grid
        # The cells in one pixel of the picture, along each axis. −(−a // b) divides and rounds up.
        rows, cols = (-(-size // PICTURE_SIZE) for size in grid)
        shape = (-(-grid[0] // rows), -(-grid[1] // cols))

        def pooled(power: Real) -> Image:
            """Sum a power, with the axes of the mask, over the samples in each pixel of the picture."""
            if self.data.trajectory is not None:
                nearest = np.rint(self.data.trajectory.points_in_cells) + np.array(grid) // 2
                cells = nearest.astype(int) // (rows, cols)
                flat = np.ravel_multi_index(tuple(cells.reshape(-1, 2).T), shape, mode="clip")
                return np.bincount(flat, power.ravel(), shape[0] * shape[1]).reshape(shape)
            if grid[0] % rows or grid[1] % cols:
                power = np.pad(power, ((0, -grid[0] % rows), (0, -grid[1] % cols)))
            by_rows = np.ones(rows, np.float32) @ power.reshape(shape[0], rows, -1)
            return (by_rows.reshape(-1, cols) @ np.ones(cols, np.float32)).reshape(shape)

        residual, noise = pooled(self.power), pooled(self.noise_power)
        with np.errstate(all="ignore"):
            levels = LEVEL_OF_NOISE + LEVELS_PER_OCTAVE / 2 * np.log2(residual / noise)
            return np.where(noise > 0, np.rint(levels).clip(1, 255), 0).astype(np.uint8)


def residual_of(data: Slice, image: Complex) -> Complex:
    """Compute y − Ax, with the axes of `data.kspace`, for an image (rows, cols) or (sets, rows, cols)."""
    predicted = operator_of(data).forward(image)
    return np.subtract(data.kspace, predicted, out=predicted)


def residual_over_noise(levels: NDArray[np.uint8]) -> Real:
    """Turn the levels of a picture into the residual over the noise, with NaN where there is no sample."""
    return np.where(
        levels > 0, 2 ** ((levels.astype(np.float32) - LEVEL_OF_NOISE) / LEVELS_PER_OCTAVE), np.nan
    )


def _rings(cells: Image) -> Real:
    """Mark the samples of each ring with 1, as (rings, ...), given their places (..., 2) in cells."""
    numbers = np.searchsorted(RINGS, np.linalg.norm(cells, axis=-1), side="right")
    return np.equal.outer(np.arange(len(RINGS) + 1), numbers).astype(np.float32)


@lru_cache(maxsize=2)
def _rings_of_grid(grid: Shape) -> Real:
    """Mark the points of each ring of a centred Cartesian grid with 1, as (rings, rows, cols)."""
    return _rings(np.stack(np.meshgrid(*(positions(size) * size for size in grid), indexing="ij"), axis=-1))
