"""Virtual coils: linear combinations of the receiver's channels, as made by whitening and compression."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Complex, Mask, unit_norm

# With a larger share of sampled columns, picking them out costs more than it saves.
MOST_SAMPLED = 0.4


@dataclass(frozen=True)
class CoilMix:
    """A matrix `forward` (virtual, coils) that makes virtual coils, and its pseudo-inverse `back`.

    `back` (coils, virtual) restores the coils, but for what a mix with fewer virtual coils has dropped.
    """

    forward: Complex
    back: Complex

    @staticmethod
    def identity(coils: int) -> "CoilMix":
        return CoilMix(np.eye(coils, dtype=np.complex64), np.eye(coils, dtype=np.complex64))

    def then(self, second: "CoilMix") -> "CoilMix":
        """Give the mix that applies this one first, and `second` to its result."""
        return CoilMix(second.forward @ self.forward, self.back @ second.back)

    def apply(self, coils: Complex) -> Complex:
        """Turn k-space or images (coils, ...) into (virtual, ...)."""
        return np.tensordot(self.forward, coils, 1)

    def apply_to_sampled(self, kspace: Complex, mask: Mask) -> Complex:
        """Do what `apply` does for k-space that is zero outside its mask, but skip the empty columns."""
        is_sampled = mask.any(axis=0)
        if np.mean(is_sampled) > MOST_SAMPLED:
            return self.apply(kspace)
        # One empty column is mixed too, and then stands for all of them.
        sources = np.where(is_sampled, np.arange(mask.shape[1]), np.argmin(is_sampled))
        columns, places = np.unique(sources, return_inverse=True)
        return self.apply(kspace.take(columns, axis=2)).take(places, axis=2)

    def undo(self, virtual: Complex) -> Complex:
        """Turn k-space or images (virtual, ...) back into (coils, ...)."""
        return np.tensordot(self.back, virtual, 1)

    def undo_for_norm(self, virtual: Complex) -> Complex:
        """Give (virtual, ...) that has the root sum of squares of `undo(virtual)`, without the other coils.

        With back = Q·R and orthonormal columns in Q, that is R·virtual. Without whitening, R changes no norm.
        """
        if np.allclose(self.back.conj().T @ self.back, np.eye(len(virtual)), atol=1e-6):
            return virtual
        return np.tensordot(np.linalg.qr(self.back, mode="r"), virtual, 1)

    def unit_maps(self, maps: Complex) -> Complex:
        """Turn the user's coil maps into those of the virtual coils, with unit norm at each pixel.

        `maps` is (coils, rows, cols) or (sets, coils, rows, cols), and the result has the same axes.
        """
        # Squares of the file's values may not fit single precision.
        maps = maps / np.abs(maps).max()
        if maps.ndim == 3:
            return unit_norm(self.apply(maps))
        return np.stack([unit_norm(self.apply(map_set)) for map_set in maps])
