"""The k-space and image grids of an encoding space."""

from dataclasses import dataclass
from math import ceil, isclose
from pathlib import Path

from mrrecon.errors import InputError, shape_text
from mrrecon.readers.readouts.messages import Vocabulary
from mrrecon.readers.readouts.protocol import Encoding, Space
from mrrecon.storage.limits import LARGEST_MATRIX, require_at_most, require_plane

Triple = tuple[int, int, int]
# The most points that a header may make of one, along an axis. Scanners interpolate by 2, or by a little
# more along one axis, so this refuses only damaged headers.
MOST_INTERPOLATION = 16


@dataclass(frozen=True)
class Grid:
    """The four matrices on the way from the samples to the image, each along (read, phase, partition).

    Oversampling goes at once along the readout, but must wait along the other axes until the image is
    unaliased.
    """

    # The k-space in which the samples are placed.
    encoded_shape: Triple
    # The same without the readout oversampling. The image is solved for on this grid.
    shape: Triple
    # That grid zero-padded, or cropped, in k-space, so that its voxels are those of the output.
    padded_shape: Triple
    # The output, which is cut from the middle of the padded grid.
    image_shape: Triple
    # The field of view of `shape` and of `padded_shape`.
    fov_mm: tuple[float, float, float]
    # Whether the header gives the field of view. If not, a voxel is taken to be 1 mm wide.
    has_size: bool

    @property
    def voxel_mm(self) -> tuple[float, ...]:
        """The size of a voxel of the output. For 2D slices, the third is the thickness without the gap."""
        return tuple(fov / size for fov, size in zip(self.fov_mm, self.padded_shape, strict=True))

    @property
    def is_slab(self) -> bool:
        """Whether the third axis is Fourier encoded, as in a 3D scan or a stack of stars."""
        return self.encoded_shape[2] > 1

    def require_within_limits(self, coils: int, path: Path, vocabulary: Vocabulary) -> None:
        """Refuse matrices that no real scan has, before memory is allocated for them."""
        for shape in (self.encoded_shape, self.padded_shape, self.image_shape):
            require_at_most(max(shape), LARGEST_MATRIX, f"points along its {shape_text(shape)} matrix", path)
            require_plane(shape[:2], coils, path)
            require_plane(shape[1:], coils, path)
            if any(
                size > MOST_INTERPOLATION * solved for size, solved in zip(shape, self.shape, strict=True)
            ):
                raise InputError(
                    f"the header of {path} makes {shape_text(shape)} points of {shape_text(self.shape)}, "
                    f"which is more than {MOST_INTERPOLATION} to one.\n"
                    f"Correct its {vocabulary.encoded_space} and {vocabulary.recon_space}."
                )


def cartesian_grid(encoding: Encoding, is_slab: bool) -> Grid:
    """Make the grids of a Cartesian scan. The readout keeps the points within the image's field of view."""
    encoded, recon = _filled_spaces(encoding, is_slab)
    samples = encoded.matrix[0]
    # Fields of view are rounded in the header, which must not add a sample.
    kept = max(1, ceil(samples * min(recon.fov_mm[0] / encoded.fov_mm[0], 1) - 0.25))
    shape, fov = (kept, *encoded.matrix[1:]), (encoded.fov_mm[0] * kept / samples, *encoded.fov_mm[1:])
    return Grid(encoded.matrix, shape, _padded(fov, recon), recon.matrix, fov, _has_size(encoding, is_slab))


def trajectory_grid(encoding: Encoding, is_slab: bool, matrix: tuple[int, int] | None) -> Grid:
    """Make the grids of a non-Cartesian scan, whose plane is the image's own, or the user's `matrix`.

    Headers fill the encoded matrix with samples and shots as often as with pixels. So it counts only where
    its pixels are larger than the image's by the same factor along both axes. The image is then an
    interpolated one, and is solved for on the coarser grid.
    """
    (encoded, recon), has_size = _filled_spaces(encoding, is_slab), _has_size(encoding, is_slab)
    if matrix is not None:
        width, height = recon.fov_mm[:2] if has_size else matrix
        recon = Space((*matrix, recon.matrix[2]), (width, height, recon.fov_mm[2]))
    coarser = [
        encoded.fov_mm[axis] / encoded.matrix[axis] * recon.matrix[axis] / recon.fov_mm[axis]
        for axis in (0, 1)
    ]
    factor = coarser[0] if isclose(*coarser, rel_tol=0.01) and coarser[0] > 1.01 and not matrix else 1
    rows, cols = (max(round(size / factor), 2) for size in recon.matrix[:2])
    shape, fov = (rows, cols, encoded.matrix[2]), (*recon.fov_mm[:2], encoded.fov_mm[2])
    return Grid(shape, shape, _padded(fov, recon), recon.matrix, fov, has_size)


def _has_size(encoding: Encoding, is_slab: bool) -> bool:
    """Tell whether both spaces state a field of view along each axis that is Fourier encoded."""
    axes = 3 if is_slab else 2
    return all((*encoding.encoded.fov_mm[:axes], *encoding.recon.fov_mm[:axes]))


def _filled_spaces(encoding: Encoding, is_slab: bool) -> tuple[Space, Space]:
    """Give the encoded and the recon space, with 1 mm for each point where a field of view is unknown.

    For 2D slices, both get one partition and the thickness of a slice.
    """
    encoded, recon = encoding.encoded, encoding.recon
    has_plane, has_depth = _has_size(encoding, is_slab=False), _has_size(encoding, is_slab=True)
    # The encoded thickness of a 2D slice can include its gap.
    thickness = recon.fov_mm[2] or encoded.fov_mm[2] or 1.0

    def filled(space: Space) -> Space:
        width, height = space.fov_mm[:2] if has_plane else space.matrix[:2]
        if not is_slab:
            return Space((*space.matrix[:2], 1), (width, height, thickness))
        return Space(space.matrix, (width, height, space.fov_mm[2] if has_depth else space.matrix[2]))

    return filled(encoded), filled(recon)


def _padded(fov_mm: tuple[float, float, float], recon: Space) -> Triple:
    """Give the matrix that covers a field of view with voxels of the recon space's size."""
    x, y, z = (max(1, round(fov_mm[axis] * recon.matrix[axis] / recon.fov_mm[axis])) for axis in range(3))
    return x, y, z
