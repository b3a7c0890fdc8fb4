"""Write NIfTI-1 images slice by slice, so that no whole image has to be held in memory."""

import gzip
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header

from mrrecon.arrays import Real
from mrrecon.scan import Scan
from mrrecon.storage.scratch import release_pages, scratch_array

SUFFIXES = (".nii.gz", ".nii")
# NIfTI-1 holds the length of an axis as a signed 16-bit integer.
LONGEST_AXIS = 32767
# The bytes of the header that hold its `descrip` field.
DESCRIPTION = slice(148, 228)


def image_header(
    scan: Scan, slices: range, volumes: int, repetition_time_s: float | None, description: str
) -> Nifti1Header:
    """Make the header of a scan's float32 image: (rows, cols, slices), and a fourth axis for several volumes.

    `slices` are the indices along the image's third axis that are written. The origin moves to the first of
    them, so that a part of the volume keeps its place. The repetition time, if it is known, is the step along
    the fourth axis. `description` goes into the `descrip` field.
    """
    header, geometry = Nifti1Header(), scan.geometry
    header.set_data_shape((*scan.image_shape[:2], len(slices), volumes)[: 4 if volumes > 1 else 3])
    header.set_data_dtype(np.float32)
    affine = geometry.affine.copy()
    affine[:, 3] += slices.start * affine[:, 2]
    code = "scanner" if geometry.oriented else "unknown"
    header.set_qform(affine, code)
    header.set_sform(affine, code)
    header.set_xyzt_units("mm")
    if volumes > 1 and repetition_time_s:
        header.set_xyzt_units("mm", "sec")
        header["pixdim"][4] = repetition_time_s
    header["descrip"] = description
    return header


def with_volumes(header: Nifti1Header, volumes: int) -> Nifti1Header:
    """Copy a header, and give the copy a fourth axis of this length."""
    other = header.copy()
    other.set_data_shape((*(*header.get_data_shape(), 1)[:3], volumes))
    return other


class VoxelWriter:
    """Takes the blocks of an image in any order, and writes them to a NIfTI file in the file's order.

    A gzip stream cannot seek. So the voxels wait in a memory-mapped scratch array, and each slice is written
    once it and all those before it are complete.
    """

    def __init__(self, file: BinaryIO, header: Nifti1Header, path: Path, files: ExitStack) -> None:
        """Write the header to the open `file`, which will later be renamed to `path`.

        The ending of `path` decides whether to compress. The file is complete when each voxel has been stored
        exactly once, and `files` has been closed.
        """
        self._stream: IO[bytes] | gzip.GzipFile = file
        if path.suffix.lower() == ".gz":
            # Noisy floats shrink no further at higher levels. With no name or time, equal images
            # are equal files.
            self._stream = files.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
        header.write_to(self._stream)
        rows, cols, self._depth, volumes = (*header.get_data_shape(), 1, 1)[:4]
        self._slices = scratch_array((volumes * self._depth, rows, cols), np.float32)
        # The number of voxels that each slice still lacks, and the number of slices in the file so far.
        self._missing = np.full(len(self._slices), rows * cols)
        self._written = 0

    def store(self, volume: int, first_row: int, first_slice: int, voxels: Real) -> None:
        """Put a block into one volume, and write out the slices that this completes.

        voxels: (rows, cols, slices), with all the image's columns. It starts at `first_row` and
        `first_slice`.
        """
        rows, cols, depth = voxels.shape
        start = volume * self._depth + first_slice
        self._slices[start : start + depth, first_row : first_row + rows] = voxels.transpose(2, 0, 1)
        self._missing[start : start + depth] -= rows * cols
        while self._written < len(self._slices) and not self._missing[self._written]:
            self._stream.write(self._slices[self._written].tobytes("F"))
            self._written += 1
            release_pages(self._slices)


def read_description(path: Path) -> str:
    """Read a NIfTI-1 file's `descrip` field, where mrrecon names its run. Give "" if it cannot be read."""
    try:
        # Opening a pipe would wait for ever.
        if not path.is_file():
            return ""
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.read(DESCRIPTION.stop)[DESCRIPTION].rstrip(b"\0").decode("latin-1")
    except (OSError, EOFError, zlib.error):
        return ""
