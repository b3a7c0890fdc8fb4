"""A scan as plain data, whatever file it came from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Mask, Shape


@dataclass(frozen=True)
class Slice:
    """Centred k-space (coils, rows, cols), zero wherever the mask (rows, cols) is False."""

    kspace: Complex
    mask: Mask
    maps: Complex | None = None


@dataclass(frozen=True)
class Geometry:
    """The way from the k-space grid to the image, and the image's place in the patient.

    K-space is padded or cropped to `padded_shape`, and its transform is cropped to `image_shape`.
    The affine maps (row, col, slice) to millimetres: RAS if `oriented`, otherwise voxel sizes only.
    """

    padded_shape: Shape
    image_shape: Shape
    affine: NDArray[np.float64]
    oriented: bool


def _no_references(volume: int, index: int) -> Iterable[Slice]:
    return ()


@dataclass(frozen=True)
class Scan:
    """One stack of slices, read on demand by (volume, slice) from any thread."""

    path: Path
    coils: int
    shape: Shape
    slices: int
    # What each index of the fourth axis stands for, such as {"contrast": 1, "repetition": 0}.
    volumes: tuple[Mapping[str, int], ...]
    geometry: Geometry
    read: Callable[[int, int], Slice]
    # Other k-space of the same slice and field of view, best first, from which to estimate the maps.
    references: Callable[[int, int], Iterable[Slice]] = _no_references
    # (coils, samples), scaled to the noise of one k-space sample.
    noise: Complex | None = None
    conjugated: bool = False
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def name_of(self, volume: int, index: int) -> str:
        return f"slice {index}{f' of volume {volume}' if len(self.volumes) > 1 else ''} of {self.path}"
