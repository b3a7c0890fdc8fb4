"""Write a NIfTI-1 image as a stream of slices."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO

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


@contextmanager
def slice_writer(file: BinaryIO, header: Nifti1Header, compress: bool) -> Iterator[Callable[[Real], object]]:
    """Yield a function that appends one (rows, cols) slice. Slices run faster than volumes."""
    # Noisy floats shrink no further at higher levels. With no name or time, equal images are equal files.
    with gzip.GzipFile("", "wb", 1, file, mtime=0) if compress else nullcontext(file) as stream:
        header.write_to(stream)
        yield lambda image: stream.write(image.astype(np.float32, copy=False).tobytes("F"))


def read_description(path: Path) -> str:
    """The `descrip` field, or nothing if the file has none."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.read(DESCRIPTION.stop)[DESCRIPTION].rstrip(b"\0").decode("latin-1")
    except (OSError, EOFError, zlib.error):
        return ""
