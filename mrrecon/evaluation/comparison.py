"""Score images against a reference."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrrecon.arrays import Real
from mrrecon.errors import InputError, shape_text
from mrrecon.evaluation import metrics
from mrrecon.evaluation.finished import read_finished
from mrrecon.readers.arrays.fastmri import TARGETS
from mrrecon.readers.containers.archive import array_for, require_archive
from mrrecon.readers.containers.named_axes import require_finite
from mrrecon.readers.containers.pictures import is_nifti
from mrrecon.readers.images import Affine
from mrrecon.storage.reading import first_bytes

SCORES = {"ser_db": metrics.ser, "psnr_db": metrics.psnr, "ssim": metrics.ssim, "nmse": metrics.nmse}


@dataclass(frozen=True)
class Scored:
    path: Path
    # (rows, cols, slices), with the slices of further volumes after those of the first.
    voxels: Real
    # None where the file does not say where it lies.
    affine: Affine | None = None


def read_scored(path: Path) -> Scored:
    """NIfTI, fastMRI's target, or any array of (rows, cols, slices)."""
    if path.is_file() and is_nifti(first_bytes(path)):
        finished = read_finished(path)
        voxels, affine = finished.voxels(), finished.image.affine if finished.image.oriented else None
    else:
        with ExitStack() as files:
            archive = require_archive(path, "image", files)
            target = archive.named(*TARGETS)
            if target is None and (archive.named("kspace") or archive.named("xml", beside="dataset/")):
                raise InputError(
                    f"{path} holds k-space, and no image. Reconstruct it with -c zero-filled first."
                )
            values = np.abs((archive.open(target, "image") if target else array_for(archive, "image")).read())
        voxels, affine = np.moveaxis(values, 0, -1) if target else values, None
        require_finite(voxels, str(path))
    if voxels.ndim < 2 or min(voxels.shape[:2]) < metrics.WINDOW:
        raise InputError(f"{path} is {shape_text(voxels.shape)}, and SSIM needs slices of at least 7×7.")
    return Scored(path, voxels.reshape(*voxels.shape[:2], -1, order="F").astype(np.float32), affine)


def scores(image: Scored, reference: Scored) -> dict[str, float]:
    if image.voxels.shape != reference.voxels.shape:
        raise InputError(
            f"{image.path} is {shape_text(image.voxels.shape)}, but the reference {reference.path} is "
            f"{shape_text(reference.voxels.shape)}.\nGive images on one grid; nothing is resampled."
        )
    if not reference.voxels.max() > 0:
        raise InputError(f"the reference {reference.path} has no positive value. Name the reference last.")
    return {name: score(image.voxels, reference.voxels) for name, score in SCORES.items()}


def lie_apart(image: Scored, reference: Scored) -> bool:
    if image.affine is None or reference.affine is None:
        return False
    # A single slice has no step to the next.
    columns = [0, 1, 3] if image.voxels.shape[2] == 1 else [0, 1, 2, 3]
    return not np.allclose(image.affine[:, columns], reference.affine[:, columns], atol=0.05)
