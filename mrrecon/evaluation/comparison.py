"""Read the images that `mrrecon compare` is given, and score them against their reference."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrrecon.arrays import Real
from mrrecon.errors import InputError, shape_text
from mrrecon.evaluation import metrics
from mrrecon.evaluation.finished import read_finished
from mrrecon.readers.arrays.fastmri import REFERENCE_IMAGES
from mrrecon.readers.containers.archive import array_for, require_archive
from mrrecon.readers.containers.named_axes import require_finite
from mrrecon.readers.containers.pictures import is_nifti
from mrrecon.readers.images import Affine
from mrrecon.storage.reading import first_bytes

# By their keys in the JSON that `compare` prints.
SCORES = {"ser_db": metrics.ser, "psnr_db": metrics.psnr, "ssim": metrics.ssim, "nmse": metrics.nmse}


@dataclass(frozen=True)
class ComparedImage:
    """An image to score, or the reference to score it against."""

    path: Path
    # (rows, cols, slices), with the slices of further volumes after those of the first.
    voxels: Real
    # From voxel indices to RAS millimetres. None if the file does not say where the image lies.
    affine: Affine | None = None


def read_compared(path: Path) -> ComparedImage:
    """Read a NIfTI image, the reference image in a fastMRI file, or any array of (rows, cols, slices).

    Of an array the magnitude is taken. fastMRI calls its reference the target, and stores its slices first.
    """
    if path.is_file() and is_nifti(first_bytes(path)):
        finished = read_finished(path)
        voxels, affine = finished.voxels(), finished.image.affine if finished.image.oriented else None
    else:
        with ExitStack() as files:
            archive = require_archive(path, "image", files)
            target = archive.named(*REFERENCE_IMAGES)
            if target is None and (archive.named("kspace") or archive.named("xml", beside="dataset/")):
                raise InputError(
                    f"{path} holds k-space, and no image. Reconstruct it with -c zero-filled first."
                )
            values = np.abs((archive.open(target, "image") if target else array_for(archive, "image")).read())
        voxels, affine = np.moveaxis(values, 0, -1) if target else values, None
        require_finite(voxels, str(path))
    if voxels.ndim < 2 or min(voxels.shape[:2]) < metrics.WINDOW:
        raise InputError(f"{path} is {shape_text(voxels.shape)}, and SSIM needs slices of at least 7×7.")
    return ComparedImage(path, voxels.reshape(*voxels.shape[:2], -1, order="F").astype(np.float32), affine)


def scores(image: ComparedImage, reference: ComparedImage) -> dict[str, float]:
    """Compute each of `SCORES` over the whole image. Raise if the shapes differ or the reference is empty."""
    if image.voxels.shape != reference.voxels.shape:
        raise InputError(
            f"{image.path} is {shape_text(image.voxels.shape)}, but the reference {reference.path} is "
            f"{shape_text(reference.voxels.shape)}.\nGive images on one grid; nothing is resampled."
        )
    if not reference.voxels.max() > 0:
        raise InputError(f"the reference {reference.path} has no positive value. Name the reference last.")
    return {name: score(image.voxels, reference.voxels) for name, score in SCORES.items()}


def lie_apart(image: ComparedImage, reference: ComparedImage) -> bool:
    """Tell whether two images of one shape lie in different places: their affines differ by over 0.05 mm.

    If either file does not say where it lies, they count as being in one place.
    """
    if image.affine is None or reference.affine is None:
        return False
    # The third column is the step to the next slice, which means nothing for a single slice.
    columns = [0, 1, 3] if image.voxels.shape[2] == 1 else [0, 1, 2, 3]
    return not np.allclose(image.affine[:, columns], reference.affine[:, columns], atol=0.05)
