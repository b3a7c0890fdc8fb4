"""What the experiments image: the user's files, or else the phantom."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.scans import full_slice, image_of
from mrrecon.arrays import Complex, Real
from mrrecon.evaluation.phantom import head
from mrrecon.readers.images import read_image

FIELD_MM = 220


def phantom(shape: Sequence[int], echo_ms: float = 0) -> Real:
    """Sample the head phantom on an isotropic grid of two or three axes, whose first spans `FIELD_MM`."""
    axes = [(np.arange(size) - size // 2) * FIELD_MM / shape[0] for size in (*shape, 1)[:3]]
    return head(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), echo_ms).reshape(shape)


def load_slices(paths: Sequence[Path]) -> list[Complex]:
    """Read each scan's middle slice as k-space (coils, rows, cols). Without scans, give the phantom's."""
    return [full_slice(path) for path in paths] or [full_slice(None)]


def load_contrasts(paths: Sequence[Path]) -> list[Real]:
    """Read each NIfTI image's middle slice as (contrasts, rows, cols), or else simulate three echoes.

    The sizes are cut to even ones, and each contrast is scaled to a peak of 1.
    """
    stacks = [np.stack([phantom((128, 128), echo_ms) for echo_ms in (0, 50, 150)])] if not paths else []
    for image in map(read_image, paths):
        rows, cols, slices = image.shape
        even = np.s_[: rows - rows % 2, : cols - cols % 2, slices // 2]
        stacks.append(np.stack([image.read(volume)[even] for volume in range(image.volumes)]))
    return [stack / stack.max(axis=(1, 2), keepdims=True) for stack in stacks]


def square_image(kspace: Complex, size: int, share: float = 1) -> Real:
    """Make a test image (size, size) from k-space (coils, rows, cols), with its 99th percentile at 1.

    It is resampled from the first `share` of the rows and columns of the root sum of squares.
    """
    image = image_of(kspace)
    image = image[: round(share * image.shape[0]), : round(share * image.shape[1])]
    resampled = ndimage.zoom(image, np.divide(size, image.shape), order=1)
    return resampled / np.float32(np.percentile(resampled, 99))
