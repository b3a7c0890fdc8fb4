"""A scan as plain data, whatever file it came from."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Mask, Real, Shape
from mrrecon.findings import Finding


@dataclass(frozen=True)
class Trajectory:
    """`points` (shots, samples, 2) are in cycles per pixel of `grid`, along its rows and its columns."""

    points: Real
    grid: Shape
    # (shots, samples), at any scale, if the file has them.
    density: Real | None = None
    # A wider field of view at the same pixel size, for an object that reaches beyond the grid.
    extended_grid: Shape | None = None
    # (shots, samples): factors that the k-space has been multiplied by, to weight its samples.
    gains: Real | None = None


@dataclass(frozen=True)
class Slice:
    """Centred k-space (coils, rows, cols), zero wherever the mask (rows, cols) is False.

    With a trajectory, shots and samples take the place of rows and columns. The maps are
    (coils, *grid), or (sets, coils, *grid) where one set cannot describe the coils.
    """

    kspace: Complex
    mask: Mask
    maps: Complex | None = None
    trajectory: Trajectory | None = None
    # What has been corrected in these samples, or found wrong with them.
    findings: tuple[Finding, ...] = ()

    @property
    def grid(self) -> Shape:
        """Of the image that is solved for."""
        if self.trajectory is None:
            return self.mask.shape[0], self.mask.shape[1]
        return self.trajectory.extended_grid or self.trajectory.grid


@dataclass(frozen=True)
class Geometry:
    """The way from a slice's grid to the image, and the image's place in the patient.

    The grid is interpolated to `padded_shape`, and cropped to `image_shape`. The affine maps the
    image's voxels to millimetres: RAS if `oriented`, otherwise voxel sizes only.
    """

    padded_shape: Shape
    image_shape: Shape
    affine: NDArray[np.float64]
    oriented: bool
    # Whether the file gives the size of a voxel.
    sized: bool = True
    # The slices of a 3D scan are planes across its readout, which is the image's first axis.
    is_3d: bool = False
    # How far the crop starts before the one that keeps the origin.
    crop_lead: Shape = (0, 0)
    # Where the patient table stood, in the converter's own unit. It is no part of the affine.
    table_position: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Provenance:
    """How the scan is stored."""

    format: str
    # The name and the length of each axis of the stored array, or of each counter that varies.
    axes: tuple[tuple[str, int], ...]
    dataset: str | None = None
    sampling: str = "Cartesian 2D"
    # The readouts that serve neither the image nor its calibration, by their kind.
    set_aside: Mapping[str, int] = field(default_factory=dict)
    # How far the rows and columns were rolled, to bring an origin in the corner to the centre.
    origin_shift: Shape = (0, 0)
    # The (slices, rows, cols) of an array that is stored without its missing lines. `origin_shift` then
    # says where its first row and column lie in the whole matrix.
    stored_shape: tuple[int, int, int] | None = None


def _no_slices(volume: int, index: int) -> Iterable[Slice]:
    return ()


@dataclass(frozen=True)
class Scan:
    """One stack of slices, read on demand by (volume, slice) from any thread."""

    path: Path
    provenance: Provenance
    coils: int
    # Of a slice's mask, and of its grid. They differ only with a trajectory.
    shape: Shape
    grid: Shape
    slices: int
    # What each index of the fourth axis stands for, such as {"contrast": 1, "repetition": 0}.
    volumes: tuple[Mapping[str, int], ...]
    geometry: Geometry
    read: Callable[[int, int], Slice]
    # The calibration lines of the same slice and field of view, best first, from which to estimate the maps.
    references: Callable[[int, int], Iterable[Slice]] = _no_slices
    # Each average of a Cartesian slice by itself, and without the user's mask. `read` gives their mean.
    # None for a scan with one average.
    averages: Callable[[int, int], Iterable[Slice]] | None = None
    # Where `read` applies the user's mask, the samples as they were acquired. They may still serve the maps.
    read_unmasked: Callable[[int, int], Slice] | None = None
    cartesian: bool = True
    # The scratch space that a 3D scan or a stack takes, before any of its slices can be read.
    slab_bytes: int = 0
    # (coils, samples), scaled to the noise of one k-space sample.
    noise: Complex | None = None
    conjugated: bool = False
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The automatic corrections that the user has turned off, by their names in `CORRECTIONS`.
    uncorrected: tuple[str, ...] = ()

    @property
    def is_slab(self) -> bool:
        return self.slab_bytes > 0

    @property
    def scratch_bytes(self) -> int:
        """The scratch space of a slab's k-space. Averages are kept both together and each by itself."""
        return self.slab_bytes * (1 if self.averages is None else 2)

    @property
    def image_shape(self) -> tuple[int, int, int]:
        plane = self.geometry.image_shape
        return (self.slices, *plane) if self.geometry.is_3d else (*plane, self.slices)

    @property
    def plane_axes(self) -> tuple[str, str]:
        """What the axes of a slice's mask are called."""
        if not self.cartesian:
            return "shots", "samples"
        return ("lines", "partitions") if self.geometry.is_3d else ("rows", "columns")

    @property
    def slice_noun(self) -> str:
        return "plane" if self.geometry.is_3d else "slice"

    def name_of(self, volume: int, index: int) -> str:
        of_volume = f" of volume {volume}" if len(self.volumes) > 1 else ""
        return f"{self.slice_noun} {index}{of_volume} of {self.path}"
