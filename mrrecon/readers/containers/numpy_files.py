""".npy and .npz. Their headers are parsed as literals, and nothing is unpickled."""

import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mrrecon.readers.containers.lazy_arrays import Lazy, View
from mrrecon.readers.limits import require_held
from mrrecon.storage.scratch import made_once, scratch_array

BLOCK = 1 << 22


def read_npy(path: Path) -> dict[str, Lazy]:
    with path.open("rb") as file:
        shape, order, dtype = _header(file)
        start = file.tell()
    if dtype.hasobject or not shape or 0 in shape:
        return {"": View(shape, dtype, np.asarray)}
    require_held(shape, dtype.itemsize, path.stat().st_size - start, path)
    return {"": np.memmap(path, dtype, "r", start, shape, order)}


def read_npz(path: Path) -> dict[str, Lazy]:
    """An array is unpacked into scratch space when it is first read."""
    arrays: dict[str, Lazy] = {}
    unpacked = made_once(partial(_unpack, path))
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                shape, _, dtype = _header(file)
                if not dtype.hasobject:
                    require_held(shape, dtype.itemsize, member.file_size - file.tell(), path)
                    require_held(shape, dtype.itemsize, path.stat().st_size, path, packed=True)
            read = partial(lambda name, box: unpacked(name)[box], member.filename)
            arrays[member.filename.removesuffix(".npy")] = View(shape, dtype, read)
    return arrays


def _unpack(path: Path, name: str) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        shape, order, dtype = _header(file)
        values = scratch_array([int(np.prod(shape))], dtype)
        raw = values.view(np.uint8)
        for start in range(0, len(raw), BLOCK):
            part = raw[start : start + BLOCK]
            part[:] = np.frombuffer(file.read(len(part)), np.uint8).reshape(part.shape)
    return values.reshape(shape, order=order)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], Any, np.dtype[Any]]:
    major, _ = npy.read_magic(file)
    with warnings.catch_warnings():
        # About files from Python 2, and about the stray escapes of a damaged header.
        warnings.simplefilter("ignore")
        shape, fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return shape, "F" if fortran else "C", dtype
