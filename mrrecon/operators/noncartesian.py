"""Sampling along a trajectory, through any number of coils."""

from functools import cached_property, lru_cache
from math import prod, sqrt

import numpy as np

from mrrecon.arrays import Complex, Image, Mask, Real, Shape, inner
from mrrecon.operators.coils import CoilOperator
from mrrecon.operators.density import cell_areas
from mrrecon.operators.nufft import Nufft
from mrrecon.scan import Trajectory

# The least length of its shot that a sample covers, in cells, so that samples that are taken while the
# gradients rest still count.
SHORTEST_STEP = 0.05
# The steps of the power iteration in `upper_spectrum`. Each costs one AᴴA.
POWER_STEPS = 12
# The power iteration approaches its eigenvalue from below, so its result is raised by this factor.
# tests/operators/test_noncartesian.py checks the bound against dense matrices.
SAFETY_FACTOR = 1.2
# This share of the mean sampling density is added everywhere in `upper_spectrum`. AᴴA leaks into the gaps
# between shots, so a bound must not vanish there.
LEAST_DENSITY = 0.25


class NonCartesian(CoilOperator):
    """A = E S: the coil maps S, and the Fourier sum E at each point k of the trajectory that the mask keeps.

        (E z)(k) = g(k) / √N · Σ_n z[n] exp(−2πi k·n)

    n is a pixel's index from the centre, k is in cycles per pixel, and g is the trajectory's `gains`, or 1. N
    is the number of pixels of its `grid`, so E has the scale of the orthonormal FFT on that grid, even if the
    image has the wider `extended_grid`.

    mask: (shots, samples). maps: (coils, rows, cols), (sets, coils, rows, cols), or None for one uniform
    coil. An image is (rows, cols) or (sets, rows, cols), and k-space is (coils, shots, samples).
    """

    def __init__(self, trajectory: Trajectory, mask: Mask, maps: Complex | None = None) -> None:
        super().__init__(maps)
        self._mask, self._trajectory = mask, trajectory
        self._points = np.asarray(trajectory.points[mask], np.float32)
        self._cell_count = prod(trajectory.grid)
        gains = np.ones(len(self._points)) if trajectory.gains is None else trajectory.gains[mask]
        self._nufft = _shared_nufft(
            self._points.tobytes(),
            trajectory.extended_grid or trajectory.grid,
            (gains / sqrt(self._cell_count)).astype(np.float32).tobytes(),
        )

    def normal(self, image: Complex) -> Complex:
        """Compute the image AᴴA x = Σ_coils conj(S) · EᴴE (S x), where EᴴE is a Toeplitz convolution."""
        if self._prepared is None:
            return self._nufft.normal(image)
        return self._nufft.convolution.through_coils(image, self._prepared.for_planes)

    @property
    def shares(self) -> Real:
        """The area of k-space that each sample covers, from 0 to 1 cell of the grid, as (shots, samples).

        It is the sample's Voronoi area, but at most its step along the shot times one cell: a shot covers a
        band that is one cell wide, however far off the next shot is.
        """
        points, shares = self._trajectory.points_in_cells, np.zeros(self._mask.shape, np.float32)
        steps = np.linalg.norm(np.gradient(points, axis=1), axis=-1)[self._mask] if points.shape[1] > 1 else 1
        shares[self._mask] = np.minimum(self._areas, np.clip(steps, SHORTEST_STEP, 1))
        return shares

    def coil_images(self, kspace: Complex) -> Complex:
        """Grid each coil, with `shares` as the density compensation, into (coils, rows, cols).

        The gaps between shots stay empty, as in zero filling.
        """
        # Gains of √shares are in the k-space already, and come once more with the adjoint.
        return self._sample_adjoint(kspace * self.shares if self._trajectory.gains is None else kspace)

    def gridded(self, kspace: Complex) -> Complex:
        """Grid each coil, with the full Voronoi areas as the density compensation, into (coils, rows, cols).

        If the trajectory has weights of its own, they are used instead. They are scaled to have the sum of
        the Voronoi areas over the half of the samples that is nearest to the centre.
        """
        weights = self._areas
        if self._trajectory.density is not None:
            given, radius = self._trajectory.density[self._mask], np.linalg.norm(self._points, axis=1)
            inner_half = radius <= np.median(radius)
            weights = given * (weights[inner_half].sum() / (given[inner_half].sum() or 1))
        return self._nufft.adjoint(kspace[:, self._mask] * weights)

    @property
    def _areas(self) -> Real:
        """The Voronoi area of each sample that the mask keeps, in cells of the grid."""
        return _shared_areas(self._points.tobytes()) * np.float32(self._cell_count)

    @cached_property
    def upper_spectrum(self) -> Real:
        """The Fourier diagonal (rows, cols) of a matrix that is at least AᴴA, with zero frequency first.

        For the circulant matrix P whose spectrum is the sampling density, c·P is at least AᴴA once c reaches
        the largest eigenvalue of P⁻¹AᴴA. A power iteration finds that, from a fixed random start.
        """
        density = self.nearest_spectrum + np.float32(LEAST_DENSITY) * self.nearest_spectrum.mean()
        sets = () if self._maps is None else self._maps.shape[:-3]
        parts = np.random.default_rng(0).standard_normal((*sets, *density.shape, 2), np.float32)
        vector: Image = parts.view(np.complex64)[..., 0]
        eigenvalue, compensate = 1.0, self.basis.multiplier(1 / density)
        for _ in range(POWER_STEPS):
            product = self.normal(vector)
            next_vector = compensate(product)
            eigenvalue = inner(next_vector, product) / inner(vector, product)
            vector = next_vector / np.float32(eigenvalue)
        return density * np.float32(SAFETY_FACTOR * eigenvalue)

    @property
    def _passband(self) -> Real:
        """The sampling density on the grid: the diagonal of F EᴴE Fᴴ, with zero frequency first."""
        return self._nufft.passband

    def _sample(self, coils: Complex) -> Complex:
        """Apply E to coil images (coils, rows, cols). Returns (coils, shots, samples), 0 where unsampled."""
        kspace = np.zeros((len(coils), *self._mask.shape), np.complex64)
        kspace[:, self._mask] = self._nufft.forward(coils)
        return kspace

    def _sample_adjoint(self, kspace: Complex) -> Complex:
        """Apply Eᴴ to k-space (coils, shots, samples). Returns (coils, rows, cols)."""
        return self._nufft.adjoint(kspace[:, self._mask])


@lru_cache(maxsize=4)
def _shared_nufft(points: bytes, grid: Shape, gains: bytes) -> Nufft:
    """Build a `Nufft`, or reuse one: most slices repeat a trajectory, and so its Toeplitz kernel.

    The float32 points (count, 2) and gains (count,) come as bytes, which can be the key of a cache.
    """
    return Nufft(np.frombuffer(points, np.float32).reshape(-1, 2), grid, np.frombuffer(gains, np.float32))


@lru_cache(maxsize=4)
def _shared_areas(points: bytes) -> Real:
    """Compute or reuse the Voronoi areas, in (cycles per pixel)², of float32 points (count, 2) as bytes."""
    return cell_areas(np.frombuffer(points, np.float32).reshape(-1, 2))
