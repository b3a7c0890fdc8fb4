"""Read a NIfTI image, and make the header of another on the same grid or a finer one."""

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

Affine = NDArray[np.float64]
MILLIMETRES = {"meter": 1000, "micron": 0.001}


@dataclass(frozen=True)
class StoredImage:
    path: Path
    # (x, y, z, volumes), mapped if the file is not compressed.
    voxels: NDArray[Any]
    header: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.voxels.shape[:3]

    @property
    def volumes(self) -> int:
        return self.voxels.shape[3]

    @property
    def oriented(self) -> bool:
        return bool(self.header["qform_code"] or self.header["sform_code"])

    @property
    def affine(self) -> Affine:
        """In millimetres."""
        unit = MILLIMETRES.get(_units(self.header)[0], 1)
        stored = self.header.get_best_affine() if self.oriented else _unplaced(self.header)
        return np.diag([unit, unit, unit, 1]) @ stored

    @property
    def spacing(self) -> NDArray[np.float64]:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def read(self, volume: int) -> Real:
        # A value beyond single precision becomes Inf, which is reported.
        with np.errstate(over="ignore"):
            voxels = np.array(self.voxels[..., volume], np.float32, order="C")
        require_finite(voxels, self.name_of(volume))
        return voxels

    def name_of(self, volume: int) -> str:
        return f"volume {volume} of {self.path}" if self.volumes > 1 else str(self.path)


def read_image(path: Path) -> StoredImage:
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
        # A qform beside the sform is not used, but it is passed on.
        forms = [stored.affine, *([image.get_qform()] if image.header["qform_code"] else [])]
        if not np.isfinite(forms).all() or not np.linalg.det(forms).all():
            raise InputError(f"the affine of {path} gives its voxels no size. Mend its header.")
    return stored


def read_kernel(path: Path) -> Real:
    """With three axes, which are those of the image."""
    with ExitStack() as files:
        stored = open_array(path, "kernel", files)
        kernel = stored.read()
    require_finite(kernel, str(stored))
    if stored.is_complex or np.prod(kernel.shape[3:]) > 1:
        raise InputError(
            f"{stored} is {shape_text(kernel.shape)} {kernel.dtype}. Give real values on up to 3 axes."
        )
    wide = kernel.astype(float).reshape((*kernel.shape, 1, 1)[:3])
    if wide.sum() <= 1e-3 * np.abs(wide).sum():
        raise InputError(f"{stored} sums to {wide.sum():.3g}, so it is no blur. Give the image of a point.")
    return (wide / wide.sum()).astype(np.float32)


def derived_header(
    source: StoredImage, shape: tuple[int, ...], to_source: Affine, placed: bool, description: str
) -> Nifti1Header:
    """`to_source` takes new voxel indices to the source's. Unless `placed`, only the voxel size is kept."""
    old = source.header
    header: Any = Nifti1Header()
    axes = max(len(old.get_data_shape()), 3 if shape[2] > 1 else 2)
    header.set_data_shape((*shape, source.volumes)[:axes])
    header.set_data_dtype(np.float32)
    for get, put in ((old.get_qform, header.set_qform), (old.get_sform, header.set_sform)):
        affine, code = get(coded=True)
        best = old.get_best_affine() if source.oriented else _unplaced(old)
        put((best if affine is None else affine) @ to_source, int(code) if placed else 0)
    header.set_xyzt_units(*_units(old))
    header["pixdim"][4], header["toffset"] = old["pixdim"][4], old["toffset"]
    header["descrip"] = description
    return header


def _unplaced(header: Any) -> Affine:
    """NIfTI's rule for a header with neither form."""
    return np.diag([*(abs(size) or 1 for size in header["pixdim"][1:4].tolist()), 1.0])


def _units(header: Any) -> tuple[str, str]:
    try:
        return header.get_xyzt_units()
    except KeyError:
        return "unknown", "unknown"
