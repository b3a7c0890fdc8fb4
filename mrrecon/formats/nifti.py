"""Write a NIfTI-1 image as a stream."""

import gzip
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header

from mrrecon.arrays import Real
from mrrecon.scan import Geometry

SUFFIXES = (".nii.gz", ".nii")
LONGEST_AXIS = 32767
DESCRIPTION = slice(148, 228)


def image_header(geometry: Geometry, slices: range, volumes: int, description: str) -> Nifti1Header:
    header = Nifti1Header()
    header.set_data_shape((*geometry.image_shape, len(slices), volumes)[: 4 if volumes > 1 else 3])
    header.set_data_dtype(np.float32)
    affine = geometry.affine.copy()
    affine[:, 3] += slices.start * affine[:, 2]
    code = "scanner" if geometry.oriented else "unknown"
    header.set_qform(affine, code)
    header.set_sform(affine, code)
    header.set_xyzt_units("mm")
    header["descrip"] = description
    return header


def with_volumes(header: Nifti1Header, volumes: int) -> Nifti1Header:
    other = header.copy()
    other.set_data_shape((*(*header.get_data_shape(), 1)[:3], volumes))
    return other


@contextmanager
def voxel_writer(file: BinaryIO, header: Nifti1Header, path: Path) -> Iterator[Callable[[int, Real], None]]:
    """Yield a function that stores an array from a given voxel on. The first axis runs fastest.

    `file` becomes `path`. Arrays that come before their turn wait in a nameless file beside it.
    """
    with ExitStack() as streams:
        stream: IO[bytes] | gzip.GzipFile = file
        if path.suffix.lower() == ".gz":
            # Noisy floats shrink no further at higher levels. With no name or time, equal images
            # are equal files.
            stream = streams.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
        header.write_to(stream)
        spool = streams.enter_context(TemporaryFile(dir=path.parent))
        written = 0
        # From a place in the image to one in the spool, and a length; all in bytes.
        waiting: dict[int, tuple[int, int]] = {}

        def write(first_voxel: int, voxels: Real) -> None:
            nonlocal written
            raw = voxels.astype(np.float32, copy=False).tobytes("F")
            if 4 * first_voxel != written:
                waiting[4 * first_voxel] = (spool.seek(0, os.SEEK_END), spool.write(raw))
                return
            written += stream.write(raw)
            while written in waiting:
                start, length = waiting.pop(written)
                spool.seek(start)
                written += stream.write(spool.read(length))

        yield write


def read_description(path: Path) -> str:
    """The `descrip` field, or nothing if the file has none."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.read(DESCRIPTION.stop)[DESCRIPTION].rstrip(b"\0").decode("latin-1")
    except (OSError, EOFError, zlib.error):
        return ""
