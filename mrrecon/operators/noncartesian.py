"""Sampling along a trajectory, through any number of coils."""

from functools import cached_property, lru_cache
from math import prod, sqrt

import numpy as np

from mrrecon.arrays import Complex, Image, Mask, Real, Shape, inner
from mrrecon.operators.coils import CoilOperator
from mrrecon.operators.density import cell_areas
from mrrecon.operators.nufft import Nufft
from mrrecon.scan import Trajectory

# In cells. Samples that are taken while the gradients rest still count.
SHORTEST_STEP = 0.05
POWER_STEPS = 12
# The power iteration approaches its eigenvalue from below.
MARGIN = 1.2
# Of the mean density. AᴴA leaks into the gaps between shots, so a bound must not vanish there.
LEAST_DENSITY = 0.25


class NonCartesian(CoilOperator):
    """A = E S: coil maps, and the Fourier sum at each point of the trajectory that the mask keeps.

    E has the scale of the orthonormal FFT on the trajectory's grid, also on a wider canvas.
    K-space is (coils, shots, samples).
    """

    def __init__(self, trajectory: Trajectory, mask: Mask, maps: Complex | None = None) -> None:
        super().__init__(maps)
        self._mask, self._trajectory = mask, trajectory
        self._points = np.asarray(trajectory.points[mask], np.float32)
        self._cells = prod(trajectory.grid)
        gains = np.ones(len(self._points)) if trajectory.gains is None else trajectory.gains[mask]
        self._nufft = _shared_nufft(
            self._points.tobytes(),
            trajectory.extended_grid or trajectory.grid,
            (gains / sqrt(self._cells)).astype(np.float32).tobytes(),
        )

    @property
    def shares(self) -> Real:
        """The share of a cell of the grid that each sample covers, as (shots, samples).

        A shot covers a band that is one cell wide, however far off the next shot is.
        """
        points, shares = (
            self._trajectory.points * self._trajectory.grid,
            np.zeros(self._mask.shape, np.float32),
        )
        steps = np.linalg.norm(np.gradient(points, axis=1), axis=-1)[self._mask] if points.shape[1] > 1 else 1
        shares[self._mask] = np.minimum(self._areas, np.clip(steps, SHORTEST_STEP, 1))
        return shares

    def coil_images(self, kspace: Complex) -> Complex:
        # Gains of √shares are in the k-space already, and come once more with the adjoint.
        return self._spread(kspace * self.shares if self._trajectory.gains is None else kspace)

    def gridded(self, kspace: Complex) -> Complex:
        """Each sample fills its whole cell. Given weights are scaled to the cells of the inner half."""
        weights = self._areas
        if self._trajectory.density is not None:
            given, radius = self._trajectory.density[self._mask], np.linalg.norm(self._points, axis=1)
            inner_half = radius <= np.median(radius)
            weights = given * (weights[inner_half].sum() / (given[inner_half].sum() or 1))
        return self._nufft.adjoint(kspace[:, self._mask] * weights)

    @property
    def _areas(self) -> Real:
        return _shared_areas(self._points.tobytes()) * np.float32(self._cells)

    @cached_property
    def upper_spectrum(self) -> Real:
        """The smallest multiple of the sampling density that lies above AᴴA, with a margin."""
        density = self.nearest_spectrum + np.float32(LEAST_DENSITY) * self.nearest_spectrum.mean()
        sets = () if self._maps is None else self._maps.shape[:-3]
        parts = np.random.default_rng(0).standard_normal((*sets, *density.shape, 2), np.float32)
        vector: Image = parts.view(np.complex64)[..., 0]
        ratio = 1.0
        for _ in range(POWER_STEPS):
            product = self.normal(vector)
            following = self.basis.multiply(product, 1 / density)
            ratio = inner(following, product) / inner(vector, product)
            vector = following / np.float32(ratio)
        return density * np.float32(MARGIN * ratio)

    @property
    def _passband(self) -> Real:
        return self._nufft.passband

    def _sample(self, coils: Complex) -> Complex:
        kspace = np.zeros((len(coils), *self._mask.shape), np.complex64)
        kspace[:, self._mask] = self._nufft.forward(coils)
        return kspace

    def _spread(self, kspace: Complex) -> Complex:
        return self._nufft.adjoint(kspace[:, self._mask])

    def _convolve(self, image: Complex) -> Complex:
        return self._nufft.normal(image)


# Most slices repeat a trajectory, and so its kernel and its weights.
@lru_cache(maxsize=4)
def _shared_nufft(points: bytes, grid: Shape, gains: bytes) -> Nufft:
    return Nufft(np.frombuffer(points, np.float32).reshape(-1, 2), grid, np.frombuffer(gains, np.float32))


@lru_cache(maxsize=4)
def _shared_areas(points: bytes) -> Real:
    return cell_areas(np.frombuffer(points, np.float32).reshape(-1, 2))
