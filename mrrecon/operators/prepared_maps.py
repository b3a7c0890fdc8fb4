"""What operators compute from their coil maps alone, once for all operators that have the same maps."""

from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Real, power_of

if TYPE_CHECKING:
    from mrrecon.convolution.row_coils import RowCoils

# Maps are smooth, so their power spectrum along one axis is averaged over this many lines, or up to twice as
# many. Only the preconditioner depends on it.
SPECTRUM_LINES = 48


class PreparedMaps:
    """The layouts and norms of maps S (coils, rows, cols) or (sets, coils, rows, cols), made on demand."""

    def __init__(self, maps: Complex) -> None:
        # Holding the array keeps its `id`, by which `prepared` finds this object, from being reused.
        self._given = maps
        # The maps as (sets, coils, rows, cols).
        self.sets = maps.reshape(-1, *maps.shape[-3:]).astype(np.complex64, copy=False)
        self._row_coils: dict[int, RowCoils] = {}
        self._line_spectra: dict[int, Real] = {}

    def for_lines(self, axis: int) -> "RowCoils":
        """Give the layout for a `LineConvolution` along this axis of the image."""
        from mrrecon.convolution.row_coils import row_coils

        if axis not in self._row_coils:
            self._row_coils[axis] = row_coils(self.sets, axis)
        return self._row_coils[axis]

    @cached_property
    def for_planes(self) -> Real:
        """The layout for a `PlaneConvolution`."""
        from mrrecon.convolution.planes import plane_coils

        return plane_coils(self.sets)

    @cached_property
    def powers(self) -> Real:
        """Σ_coils |S|², as (sets, rows, cols)."""
        return np.stack([power_of(maps) for maps in self.sets])

    @cached_property
    def peak_power(self) -> float:
        """‖S‖², the largest Σ_coils |S|² of any pixel. With sets, Gershgorin's upper bound on ‖S‖²."""
        bounds = self.powers.copy()
        for a, b in zip(*np.triu_indices(len(self.sets), 1), strict=True):
            overlap = sum(one.conj() * other for one, other in zip(self.sets[a], self.sets[b], strict=True))
            bounds[[a, b]] += np.abs(overlap)
        return float(bounds.max())

    @cached_property
    def spectrum(self) -> Real:
        """The first set's power spectrum (rows, cols), summed over coils, with zero frequency first."""
        return power_of(fft.fft2(self.sets[0], norm="forward"))

    def line_spectrum(self, axis: int) -> Real:
        """Give `spectrum` along one axis, summed over the other. That needs no FFT along the other."""
        if axis not in self._line_spectra:
            lines = self.sets[0] if axis else self.sets[0].swapaxes(1, 2)
            step = max(lines.shape[1] // SPECTRUM_LINES, 1)
            spectra = power_of(fft.fft(lines[:, step // 2 :: step], norm="forward"))
            self._line_spectra[axis] = spectra.mean(axis=0)
        return self._line_spectra[axis]


_IN_USE: WeakValueDictionary[int, PreparedMaps] = WeakValueDictionary()


def prepared(maps: Complex) -> PreparedMaps:
    """Prepare maps, or share the work of a living operator that was given this very array.

    The frames of a series thus pay once for their common maps. The array must not change while it is in use.
    """
    return _IN_USE.setdefault(id(maps), PreparedMaps(maps))
