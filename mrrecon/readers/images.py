"""Read NIfTI images and blur kernels, and make the header of an image that is derived from another."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.archive import open_array
from mrrecon.readers.containers.named_axes import require_finite
from mrrecon.readers.containers.pictures import is_nifti, load_nifti
from mrrecon.storage.reading import first_bytes, reading
from mrrecon.writers.nifti import LONGEST_AXIS

# A 4×4 matrix that takes voxel indices (i, j, k, 1) to a position.
Affine = NDArray[np.float64]
# By NIfTI's names for its units of length. An unknown unit is taken for millimetres.
MILLIMETRES_PER_UNIT = {"meter": 1000, "micron": 0.001}


@dataclass(frozen=True)
class StoredImage:
    """A real NIfTI image in a file, or a series of them, which is read a volume at a time."""

    path: Path
    # (x, y, z, volumes). They are mapped from the disk if the file is neither compressed nor scaled.
    voxels: NDArray[Any]
    # nibabel's NIfTI-1 or NIfTI-2 header.
    header: Any

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of voxels along (x, y, z) of one volume."""
        return self.voxels.shape[:3]

    @property
    def volumes(self) -> int:
        """The length of the fourth axis, which is 1 for a single image."""
        return self.voxels.shape[3]

    @property
    def oriented(self) -> bool:
        """Whether the header places the image in space, by a qform or an sform."""
        return bool(self.header["qform_code"] or self.header["sform_code"])

    @property
    def affine(self) -> Affine:
        """The map from voxel indices to millimetres: RAS if `oriented`, or else only the voxel sizes."""
        to_mm = MILLIMETRES_PER_UNIT.get(_units(self.header)[0], 1)
        in_file_units = self.header.get_best_affine() if self.oriented else _voxel_size_affine(self.header)
        return np.diag([to_mm, to_mm, to_mm, 1]) @ in_file_units

    @property
    def spacing(self) -> NDArray[np.float64]:
        """The size of a voxel along (x, y, z), in millimetres."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def read(self, volume: int) -> Real:
        """Read a copy of one volume, as (x, y, z) in single precision. NaN and Inf are refused."""
        # A value beyond single precision becomes Inf, which is reported.
        with np.errstate(over="ignore"):
            voxels = np.array(self.voxels[..., volume], np.float32, order="C")
        require_finite(voxels, self.name_of(volume))
        return voxels

    def name_of(self, volume: int) -> str:
        """Name a volume for a message."""
        return f"volume {volume} of {self.path}" if self.volumes > 1 else str(self.path)


def read_image(path: Path) -> StoredImage:
    """Open a NIfTI file. It must hold real values, on two to four axes, and have an invertible affine."""
    if not is_nifti(first_bytes(path)):
        raise InputError(
            f"{path} is not a NIfTI image. Save it as .nii or .nii.gz; k-space goes to mrrecon recon."
        )
    with reading(path), np.errstate(all="ignore"):
        image = load_nifti(path)
        if image.get_data_dtype().kind not in "iuf":
            raise InputError(
                f"{path} holds {image.get_data_dtype()} values. Save its magnitude, as real numbers."
            )
        shape = (*image.shape, 1, 1, 1)[:4]
        if np.prod(image.shape[4:]) > 1 or np.count_nonzero(np.array(shape[:3]) > 1) < 2 or 0 in shape:
            raise InputError(
                f"{path} is {shape_text(image.shape)}.\n"
                "Give a 2D or 3D image, or a series of them on a fourth axis."
            )
        if max(shape) > LONGEST_AXIS:
            raise InputError(
                f"{path} is {shape_text(shape)}, but NIfTI-1 axes end at {LONGEST_AXIS}. Split it."
            )
        stored = StoredImage(path, np.asanyarray(image.dataobj).reshape(shape, order="F"), image.header)
        # A qform beside an sform is not used here, but it is copied to the output, so it must be valid too.
        forms = [stored.affine, *([image.get_qform()] if image.header["qform_code"] else [])]
        if not np.isfinite(forms).all() or not np.linalg.det(forms).all():
            raise InputError(f"the affine of {path} gives its voxels no size. Mend its header.")
    return stored


def read_kernel(path: Path) -> Real:
    """Read a blur kernel, the point spread function, from a file of any array format.

    Returns it with three axes, which are the image's (x, y, z), and scaled to a sum of 1. A kernel whose
    values cancel, such as a derivative, cannot be scaled so and is refused.
    """
    with ExitStack() as files:
        stored = open_array(path, "kernel", files)
        kernel = stored.read()
    require_finite(kernel, str(stored))
    if stored.is_complex or np.prod(kernel.shape[3:]) > 1:
        raise InputError(
            f"{stored} is {shape_text(kernel.shape)} {kernel.dtype}. Give real values on up to 3 axes."
        )
    values = kernel.astype(float).reshape((*kernel.shape, 1, 1)[:3])
    if values.sum() <= 1e-3 * np.abs(values).sum():
        raise InputError(f"{stored} sums to {values.sum():.3g}, so it is no blur. Give the image of a point.")
    return (values / values.sum()).astype(np.float32)


def derived_header(
    source: StoredImage, shape: tuple[int, ...], to_source: Affine, placed: bool, description: str
) -> Nifti1Header:
    """Make the header of a float32 image that is computed from `source`, on its grid or on another.

    `shape` is the new (x, y, z), and `to_source` takes the new voxel indices to those of the source. The
    volumes, the units and the timing are the source's. Unless `placed`, the header marks the position and the
    orientation as unknown, so that only the voxel size counts. `description` goes into the field `descrip`.
    """
    old = source.header
    header: Any = Nifti1Header()
    axes = max(len(old.get_data_shape()), 3 if shape[2] > 1 else 2)
    header.set_data_shape((*shape, source.volumes)[:axes])
    header.set_data_dtype(np.float32)
    for get, put in ((old.get_qform, header.set_qform), (old.get_sform, header.set_sform)):
        affine, code = get(coded=True)
        best = old.get_best_affine() if source.oriented else _voxel_size_affine(old)
        put((best if affine is None else affine) @ to_source, int(code) if placed else 0)
    header.set_xyzt_units(*_units(old))
    header["pixdim"][4], header["toffset"] = old["pixdim"][4], old["toffset"]
    header["descrip"] = description
    return header


def _voxel_size_affine(header: Any) -> Affine:
    """Make the affine of a header with neither qform nor sform, which NIfTI defines as a plain scaling."""
    return np.diag([*(abs(size) or 1 for size in header["pixdim"][1:4].tolist()), 1.0])


def _units(header: Any) -> tuple[str, str]:
    """Return a header's units of length and of time. A code that NIfTI does not define counts as unknown."""
    try:
        return header.get_xyzt_units()
    except KeyError:
        return "unknown", "unknown"
