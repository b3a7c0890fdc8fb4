"""The k-space and image grids of an encoding space."""

from dataclasses import dataclass
from math import ceil, isclose

from mrrecon.errors import InputError, shape_text
from mrrecon.readers.raw.ismrmrd.header import Encoding, Space
from mrrecon.storage.limits import LARGEST_MATRIX, require_at_most, require_plane

Triple = tuple[int, int, int]
# Scanners interpolate by 2, or by a little more along one axis.
MOST_INTERPOLATION = 16


@dataclass(frozen=True)
class Grid:
    """Along (read, phase, partition). Oversampling goes at once along the readout, but must wait along
    the other axes until the image is unaliased."""

    encoded_shape: Triple
    shape: Triple
    padded_shape: Triple
    image_shape: Triple
    # Of `shape`.
    fov_mm: tuple[float, float, float]
    has_size: bool

    @property
    def voxel_mm(self) -> tuple[float, ...]:
        return tuple(fov / size for fov, size in zip(self.fov_mm, self.padded_shape, strict=True))

    @property
    def is_slab(self) -> bool:
        return self.encoded_shape[2] > 1

    def require_within_limits(self, coils: int, name: object) -> None:
        for shape in (self.encoded_shape, self.padded_shape, self.image_shape):
            require_at_most(max(shape), LARGEST_MATRIX, f"points along its {shape_text(shape)} matrix", name)
            require_plane(shape[:2], coils, name)
            require_plane(shape[1:], coils, name)
            if any(size > MOST_INTERPOLATION * own for size, own in zip(shape, self.shape, strict=True)):
                raise InputError(
                    f"the header of {name} makes {shape_text(shape)} points of {shape_text(self.shape)}, "
                    f"which is more than {MOST_INTERPOLATION} to one.\n"
                    "Correct its encodedSpace and reconSpace."
                )


def cartesian_grid(encoding: Encoding, is_slab: bool) -> Grid:
    encoded, recon, has_size = _sized(encoding, is_slab)
    samples = encoded.matrix[0]
    # Fields of view are rounded in the header, which must not add a sample.
    kept = max(1, ceil(samples * min(recon.fov_mm[0] / encoded.fov_mm[0], 1) - 0.25))
    fov = (encoded.fov_mm[0] * kept / samples, *encoded.fov_mm[1:])
    return Grid(encoded.matrix, (kept, *encoded.matrix[1:]), _padded(fov, recon), recon.matrix, fov, has_size)


def trajectory_grid(encoding: Encoding, is_slab: bool, matrix: tuple[int, int] | None) -> Grid:
    """Converters fill the encoded matrix with samples and shots as often as with pixels. It counts only
    where it gives pixels like those of the image."""
    encoded, recon, has_size = _sized(encoding, is_slab)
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


def _sized(encoding: Encoding, is_slab: bool) -> tuple[Space, Space, bool]:
    """Both spaces, with a field of view along each axis."""
    encoded, recon = encoding.encoded, encoding.recon
    has_size = all((*encoded.fov_mm[:2], *recon.fov_mm[:2]))
    has_depth = has_size and encoded.fov_mm[2] and recon.fov_mm[2]
    # The encoded thickness of a 2D slice can include its gap.
    thickness = recon.fov_mm[2] or encoded.fov_mm[2] or 1.0

    def filled(space: Space) -> Space:
        width, height = space.fov_mm[:2] if has_size else space.matrix[:2]
        if not is_slab:
            return Space((*space.matrix[:2], 1), (width, height, thickness))
        return Space(space.matrix, (width, height, space.fov_mm[2] if has_depth else space.matrix[2]))

    return filled(encoded), filled(recon), has_size and bool(has_depth or not is_slab)


def _padded(fov: tuple[float, float, float], recon: Space) -> Triple:
    x, y, z = (max(1, round(fov[axis] * recon.matrix[axis] / recon.fov_mm[axis])) for axis in range(3))
    return x, y, z
