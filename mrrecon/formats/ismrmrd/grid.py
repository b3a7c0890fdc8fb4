"""The k-space and image grids of an encoding space."""

from dataclasses import dataclass
from math import ceil

from mrrecon.arrays import Shape
from mrrecon.formats.ismrmrd.header import Encoding


@dataclass(frozen=True)
class Grid:
    """Along (read, phase). Oversampling goes at once along the readout, but must wait along the
    phase direction until the image is unaliased."""

    encoded_shape: Shape
    shape: Shape
    padded_shape: Shape
    image_shape: Shape
    # Of `shape`.
    fov_mm: tuple[float, float]
    thickness_mm: float
    has_size: bool

    @property
    def voxel_mm(self) -> tuple[float, float, float]:
        return self.fov_mm[0] / self.padded_shape[0], self.fov_mm[1] / self.padded_shape[1], self.thickness_mm


def grid_of(encoding: Encoding) -> Grid:
    encoded, recon = encoding.encoded, encoding.recon
    has_size = all((*encoded.fov_mm[:2], *recon.fov_mm[:2]))
    encoded_fov, recon_fov = (encoded.fov_mm, recon.fov_mm) if has_size else (encoded.matrix, recon.matrix)
    samples, lines = encoded.matrix[:2]
    # Fields of view are rounded in the header, which must not add a sample.
    kept = min(samples, max(1, ceil(samples * recon_fov[0] / encoded_fov[0] - 0.25)))
    fov = (encoded_fov[0] * kept / samples, float(encoded_fov[1]))
    rows, cols = (max(1, round(fov[axis] * recon.matrix[axis] / recon_fov[axis])) for axis in (0, 1))
    return Grid(
        encoded_shape=(samples, lines),
        shape=(kept, lines),
        padded_shape=(rows, cols),
        image_shape=recon.matrix[:2],
        fov_mm=fov,
        thickness_mm=recon.fov_mm[2] or encoded.fov_mm[2] or 1.0,
        has_size=has_size,
    )
