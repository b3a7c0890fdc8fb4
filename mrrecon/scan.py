"""A scan as plain data, whatever file it came from.

Every reader returns a `Scan`, which reads one `Slice` of k-space at a time. A slice is one 2D problem. A 3D
Cartesian scan becomes such slices by an FFT along its readout, and a stack of spokes or spirals by an FFT
along kz; both are called *slabs*. A *volume* is one echo, repetition, cardiac phase or set of all slices.

The *grid* is the matrix of the image that is solved for. A *cell* is one step of its k-space, 1/FOV. A *shot*
is one readout of a non-Cartesian scan, such as a spoke or a spiral interleaf.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Mask, Real, Shape
from mrrecon.findings import Finding
from mrrecon.parameters import SequenceParameters

# Widths of the fully sampled centre of k-space, from which coil maps are estimated, in lines: the narrowest
# that leaves ESPIRiT's kernel room to slide, and one that gives good maps.
NARROWEST_CENTRE, AMPLE_CENTRE = 6, 12


@dataclass(frozen=True)
class Trajectory:
    """The places in k-space at which a non-Cartesian slice is sampled."""

    # (shots, samples, 2), in cycles per pixel of `grid`, along its rows and its columns. The edge of the
    # grid's k-space is at ±½.
    points: Real
    # The matrix (rows, cols) of the image, over the nominal field of view.
    grid: Shape
    # (shots, samples): density compensation weights at any scale, if the file has them.
    density: Real | None = None
    # A wider field of view at the same pixel size, for an object that reaches beyond the grid.
    extended_grid: Shape | None = None
    # (shots, samples): factors that the k-space has been multiplied by, to weight its samples.
    gains: Real | None = None

    @property
    def points_in_cells(self) -> NDArray[np.float64]:
        """The place (shots, samples, 2) of each sample, in cells of `grid` from the centre of k-space."""
        return np.multiply(self.points, self.grid)


@dataclass(frozen=True)
class Slice:
    """The k-space of one 2D problem, with its sampling and, where they are known, its coil maps.

    With a trajectory, shots and samples take the place of rows and columns in `kspace` and `mask`.
    """

    # (coils, rows, cols), centred, and zero wherever the mask is False.
    kspace: Complex
    # (rows, cols): True where a sample was acquired.
    mask: Mask
    # Coil sensitivities (coils, *grid). They are (sets, coils, *grid) where one set cannot describe the
    # coils, as when the object folds over; the image then has a layer for each set.
    maps: Complex | None = None
    # None for a Cartesian slice.
    trajectory: Trajectory | None = None
    # What has been corrected in these samples, or found wrong with them.
    findings: tuple[Finding, ...] = ()
    # False where a correction has fitted some of the noise, which then has a pattern of its own.
    has_white_noise: bool = True

    @property
    def grid(self) -> Shape:
        """The shape (rows, cols) of the image that is solved for, with any widening of its field of view."""
        if self.trajectory is None:
            return self.mask.shape[0], self.mask.shape[1]
        return self.trajectory.extended_grid or self.trajectory.grid


@dataclass(frozen=True)
class Geometry:
    """How a slice's grid becomes the output image, and where that image lies in the patient.

    The grid is interpolated to `padded_shape`, and cropped to `image_shape`. The 4×4 affine maps the image's
    voxel indices to millimetres: in RAS coordinates if `oriented`, and otherwise by the voxel sizes only.
    """

    padded_shape: Shape
    image_shape: Shape
    affine: NDArray[np.float64]
    oriented: bool
    # Whether the file gives the size of a voxel.
    sized: bool = True
    # The slices of a 3D scan are planes across its readout, which is the image's first axis.
    is_3d: bool = False
    # By how many pixels (rows, cols) the crop starts before the one that would keep index n // 2 as the
    # origin. fastMRI rounds its crop the other way.
    crop_offset: Shape = (0, 0)
    # Where the patient table stood, in the converter's own unit. It is no part of the affine.
    table_position: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Provenance:
    """How the scan is laid out in its file, for `mrrecon info` and for placing the user's mask."""

    format: str
    # The name and the length of each axis of the stored array, or of each counter that varies.
    axes: tuple[tuple[str, int], ...]
    # The scan's name within the file, for formats that can hold several.
    dataset: str | None = None
    sampling: str = "Cartesian 2D"
    # The number of readouts of each kind that serve neither the image nor its calibration.
    set_aside: Mapping[str, int] = field(default_factory=dict)
    # How far the rows and columns were rolled, to bring an origin in the corner to the centre.
    origin_shift: Shape = (0, 0)
    # The (slices, rows, cols) of an array that is stored without its missing lines. `origin_shift` then
    # says where its first row and column lie in the whole matrix.
    stored_shape: tuple[int, int, int] | None = None
    # Whether the file is a list of readouts, and not an array.
    has_readouts: bool = False


def lines_are_rows(mask: Mask) -> bool:
    """Tell whether a Cartesian mask (rows, cols) skips whole rows, which shows that its readouts are rows.

    That is False for a mask of whole columns, of scattered points, or of all k-space.
    """
    return bool((mask == mask[:, :1]).all() and (mask != mask[:1]).any())


def _no_slices(volume: int, index: int) -> Iterable[Slice]:
    """Stand in for `Scan.references` in a scan without calibration lines."""
    return ()


@dataclass(frozen=True)
class Scan:
    """One stack of slices in all its volumes. Samples are read only on demand, from any thread."""

    path: Path
    provenance: Provenance
    coils: int
    # The shape of a slice's mask: (rows, cols), or (shots, samples) with a trajectory.
    shape: Shape
    # The shape (rows, cols) of a slice's image. It differs from `shape` only with a trajectory.
    grid: Shape
    slices: int
    # What each volume, or index of the image's fourth axis, stands for: {"contrast": 1, "repetition": 0}.
    volumes: tuple[Mapping[str, int], ...]
    geometry: Geometry
    # Reads one slice. This and the next three functions take the indices (volume, slice).
    read: Callable[[int, int], Slice]
    # Reads the calibration lines of the same slice and field of view, best first, for estimating the maps.
    references: Callable[[int, int], Iterable[Slice]] = _no_slices
    # Reads each average of a Cartesian slice by itself, and without the user's mask. `read` gives their mean.
    # None for a scan with one average.
    averages: Callable[[int, int], Iterable[Slice]] | None = None
    # Where `read` applies the user's mask, this reads the samples as they were acquired. They may still serve
    # the maps.
    read_unmasked: Callable[[int, int], Slice] | None = None
    cartesian: bool = True
    # The bytes of scratch space that a slab's k-space takes once it is transformed into slices, which must
    # happen before any of them can be read. 0 for a 2D scan.
    slab_bytes: int = 0
    # The noise scan (coils, samples), if there is one, scaled to the noise of one k-space sample.
    noise: Complex | None = None
    # Whether the samples are conjugated as they are read, which mirrors the image.
    conjugated: bool = False
    # Sentences for the sidecar: what the reader assumed or corrected, and its reasons to doubt the image.
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The automatic corrections that the user has turned off, by their names in `CORRECTIONS`.
    uncorrected: tuple[str, ...] = ()
    # TR, TE and the like. The echo times are indexed by the volumes' "contrast", which is 0 where absent.
    parameters: SequenceParameters = field(default_factory=SequenceParameters)

    @property
    def is_slab(self) -> bool:
        """Whether the scan is encoded in 3D, so that its slices come from a transform of all its k-space."""
        return self.slab_bytes > 0

    @property
    def scratch_bytes(self) -> int:
        """The bytes of scratch space that a slab needs. Averages are kept both as their mean and apart."""
        return self.slab_bytes * (1 if self.averages is None else 2)

    @property
    def image_shape(self) -> tuple[int, int, int]:
        """The shape of one volume of the output. The planes of a 3D scan come first, other slices last."""
        plane = self.geometry.image_shape
        return (self.slices, *plane) if self.geometry.is_3d else (*plane, self.slices)

    @property
    def plane_axes(self) -> tuple[str, str]:
        """What messages call the two axes of a slice's mask."""
        if not self.cartesian:
            return "shots", "samples"
        return ("lines", "partitions") if self.geometry.is_3d else ("rows", "columns")

    @property
    def slice_noun(self) -> str:
        """What messages call one of this scan's slices."""
        return "plane" if self.geometry.is_3d else "slice"

    def name_of(self, volume: int, index: int) -> str:
        """Name a slice for a message, as in "slice 3 of volume 1 of knee.h5"."""
        of_volume = f" of volume {volume}" if len(self.volumes) > 1 else ""
        return f"{self.slice_noun} {index}{of_volume} of {self.path}"
