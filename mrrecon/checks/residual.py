"""The residual y − Ax of a solved slice, measured against the noise and against the signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Image, Real, Shape, power_of
from mrrecon.fourier import positions
from mrrecon.operators.acquisition import operator_of
from mrrecon.operators.coils import through_maps
from mrrecon.scan import Slice

# The outer radii of the rings into which k-space is divided, in cells. The last ring has no end.
RINGS = (4, 12, 32, 64)
# The sidecar's picture has at most this many pixels along an axis.
PICTURE = 128
# Level 0 of the picture is for cells without a sample. Level n stands for 2^((n − 8) / 4) times the noise.
LEVEL_OF_NOISE, LEVELS_PER_OCTAVE = 8, 4

Table = NDArray[np.float64]


@dataclass(frozen=True)
class Energies:
    """Sums over the coils and samples of each part of k-space, as (readouts, rings)."""

    residual: Table
    data: Table
    noise: Table


@dataclass(frozen=True)
class Residual:
    # What the solver saw.
    data: Slice
    # y − Ax, with the axes of the data.
    samples: Complex
    # σ of one complex sample, in the units of the data.
    sigma: float

    @cached_property
    def power(self) -> Real:
        """The residual's power at each sample, summed over the coils."""
        return power_of(self.samples)

    @cached_property
    def noise_power(self) -> Real:
        """The power that noise alone would have at each sample, summed over the coils."""
        gains = None if self.data.trajectory is None else self.data.trajectory.gains
        power = self.data.mask * np.float32(len(self.samples) * self.sigma**2)
        return power if gains is None else power * gains**2

    @cached_property
    def fit(self) -> float:
        """The root mean square of the residual over that of the noise."""
        return float(np.sqrt(self.power.sum() / self.noise_power.sum()))

    @cached_property
    def readout_axis(self) -> int:
        """The axis of the mask along which a line or a shot runs."""
        mask = self.data.mask
        whole_rows = not np.diff(mask, axis=1).any() and np.diff(mask, axis=0).any()
        return int(self.data.trajectory is not None or whole_rows)

    @cached_property
    def energies(self) -> Energies:
        """The energy of the residual, of the data and of the noise in each ring of each readout."""
        rings = _rings_of_grid(self.data.grid) if self.data.trajectory is None else _rings(self._cells)
        summed = "rij,ij->ir" if self.readout_axis else "rij,ij->jr"
        powers = (self.power, power_of(self.data.kspace), self.noise_power)
        return Energies(*(np.einsum(summed, rings, power).astype(float) for power in powers))

    def picture(self) -> NDArray[np.uint8]:
        """Draw the residual over the noise, on a coarse grid of k-space and in logarithmic levels."""
        grid = self.data.grid if self.data.trajectory is None else self.data.trajectory.grid
        rows, cols = (-(-size // PICTURE) for size in grid)
        shape = (-(-grid[0] // rows), -(-grid[1] // cols))

        def pooled(power: Real) -> Image:
            if self.data.trajectory is not None:
                cells = (np.rint(self._cells) + np.array(grid) // 2).astype(int) // (rows, cols)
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

    @property
    def _cells(self) -> Image:
        """The place (shots, samples, 2) of each sample of a trajectory, in cells from the centre."""
        assert self.data.trajectory is not None
        return self.data.trajectory.points * self.data.trajectory.grid


def residual_of(data: Slice, image: Complex) -> Complex:
    """Compute y − Ax, with the axes of the data."""
    if data.trajectory is not None:
        return data.kspace - operator_of(data).forward(image)
    # Phase ramps before and after the FFT centre it, which spares two shifted copies of every coil.
    before, after = _centring_ramps(data.grid)
    predicted = fft.fft2(through_maps(data.maps, image * before), norm="ortho", overwrite_x=True)
    predicted *= after if data.mask.all() else after * data.mask
    return np.subtract(data.kspace, predicted, out=predicted)


@lru_cache(maxsize=2)
def _centring_ramps(grid: Shape) -> tuple[Complex, Complex]:
    """Give the factors a and b for which the centred transform of x is b · fft2(a · x)."""

    def ramp(turns: Sequence[Image]) -> Complex:
        return np.exp(2j * np.pi * np.add.outer(*turns)).astype(np.complex64)

    before = [np.arange(size) * (size // 2) / size for size in grid]
    return ramp(before), ramp([positions(size) * (size // 2) for size in grid])


def times_noise(levels: NDArray[np.uint8]) -> Real:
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
    return _rings(np.stack(np.meshgrid(*(positions(size) * size for size in grid), indexing="ij"), axis=-1))
