"""Read NIfTI and PNG files as plain arrays, such as a mask that was drawn in a viewer."""

import logging
import warnings
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from mrrecon.errors import InputError
from mrrecon.readers.containers.lazy_arrays import Lazy
from mrrecon.storage.limits import require_file_holds, require_plane


def is_nifti(start: bytes) -> bool:
    """Tell by a file's first bytes whether it may be NIfTI-1 or NIfTI-2. Any gzip file counts, as .nii.gz."""
    return start.startswith(b"\x1f\x8b") or b"n+1\0" in start[344:348] or b"n+2\0" in start[4:8]


def load_nifti(path: Path) -> Any:
    """Open a NIfTI file as a nibabel image, after checking that it can hold the voxels that it promises."""
    # nibabel logs each header field that it mends or refuses.
    nibabel.imageglobals.logger.setLevel(logging.CRITICAL)
    try:
        image: Any = nibabel.load(path)
    except (nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError) as error:
        raise InputError(f"{path} cannot be read as NIfTI: {error}\nSave it as .nii or .nii.gz.") from error
    packed = path.suffix.lower() == ".gz"
    require_file_holds(image.shape, image.get_data_dtype().itemsize, path.stat().st_size, path, packed)
    return image


def read_nifti(path: Path) -> dict[str, Lazy]:
    """Read the voxels of a NIfTI file, under the empty name. Its affine is ignored."""
    return {"": np.asanyarray(load_nifti(path).dataobj)}


def read_png(path: Path) -> dict[str, Lazy]:
    """Read a PNG file as (rows, cols) of grey values, under the empty name."""
    from PIL import PngImagePlugin

    # Pillow warns of a palette's transparency, which means nothing here.
    with warnings.catch_warnings(action="ignore"), PngImagePlugin.PngImageFile(path) as picture:
        require_plane(picture.size[::-1], 1, path)
        # Converting 16-bit grey would clip it.
        return {"": np.asarray(picture if picture.mode.startswith("I") else picture.convert("L"))}
