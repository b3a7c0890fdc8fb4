"""A NIfTI image as the subject of a simulated scan, in the image's own place."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mrrecon.arrays import Complex, unit_norm
from mrrecon.errors import InputError
from mrrecon.evaluation.phantom import Points, sensitivities
from mrrecon.evaluation.protocol import Protocol
from mrrecon.readers.images import read_image

# From NIfTI's coordinates (right, anterior, superior) to ISMRMRD's (left, posterior, superior).
RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
# The phantom's coils suit an object of this width. They are scaled to the image's longest side.
PHANTOM_WIDTH_MM = 200


def with_image(protocol: Protocol, path: Path) -> Protocol:
    """Copy a protocol, so that it scans the NIfTI image at `path`, on the image's own grid and in its place.

    The image's volumes become the echoes. The coils' root sum of squares is 1, so they add no shading.
    """
    image = read_image(path)
    affine, shape = RAS_TO_LPS @ image.affine, np.array(image.shape)
    volumes = list(map(image.read, range(image.volumes)))
    directions, extent = (affine[:3, :3] / image.spacing).T, image.spacing * shape
    if not np.allclose(directions @ directions.T, np.eye(3), atol=1e-3) or min(shape[:2]) < 2:
        raise InputError(f"{path} is sheared, or has no slices along its third axis. Resample it first.")
    # The voxel index that a protocol places at its `centre_mm`.
    middle = np.array(
        [*(shape[:2] // 2), shape[2] // 2 if protocol.slab_oversampling else (shape[2] - 1) / 2]
    )
    centre = affine[:3] @ (*middle, 1)

    def subject(points: Points, coils: int, echo: int) -> Complex:
        """Give the coils' images (coils, ...) at LPS `points` (..., 3): the nearest voxel, or 0 outside."""
        voxels = np.rint((points - affine[:3, 3]) @ np.linalg.inv(affine[:3, :3]).T).astype(int)
        inside = np.all((voxels >= 0) & (voxels < shape), axis=-1)
        values = volumes[echo][tuple(np.moveaxis(voxels.clip(0, shape - 1), -1, 0))] * inside
        among_coils = (points - centre) @ directions.T * PHANTOM_WIDTH_MM / extent.max()
        return unit_norm(sensitivities(among_coils, coils)) * values

    return replace(
        protocol,
        subject=subject,
        matrix=(image.shape[0], image.shape[1]),
        fov_mm=(float(extent[0]), float(extent[1])),
        slices=image.shape[2],
        thickness_mm=float(image.spacing[2]),
        spacing_mm=float(image.spacing[2]),
        centre_mm=tuple(centre),
        read_direction=tuple(directions[0]),
        phase_direction=tuple(directions[1]),
        left_handed=bool(np.linalg.det(directions) < 0),
        echoes_ms=(0,) * image.volumes,
    )
