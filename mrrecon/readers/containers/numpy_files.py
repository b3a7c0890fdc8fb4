"""Read NumPy's .npy and .npz files. Nothing is unpickled, so a file cannot run code."""

import warnings
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from mrrecon.readers.containers.lazy_arrays import Lazy, View
from mrrecon.storage.limits import require_file_holds
from mrrecon.storage.scratch import scratch_array, shared_cache

# Bytes that are unpacked from a .npz file at a time, which bounds the memory that it takes.
BLOCK_BYTES = 1 << 22


@dataclass(frozen=True)
class NpyHeader:
    """What the header of a .npy file says about the array that follows it."""

    shape: tuple[int, ...]
    # Row-major is "C", and column-major is "F".
    order: Literal["C", "F"]
    dtype: np.dtype[Any]


def read_npy(path: Path) -> dict[str, Lazy]:
    """Map the one array of a .npy file, under the empty name."""
    with path.open("rb") as file:
        header = _read_header(file)
        start = file.tell()
    shape, dtype = header.shape, header.dtype
    if dtype.hasobject or not shape or 0 in shape:
        # These cannot be mapped. `StoredArray` refuses them by their shape and type, so they are never read.
        return {"": View(shape, dtype, np.asarray)}
    require_file_holds(shape, dtype.itemsize, path.stat().st_size - start, path)
    return {"": np.memmap(path, dtype, "r", start, shape, header.order)}


def read_npz(path: Path) -> dict[str, Lazy]:
    """List the arrays of a .npz file by their names. Each is unpacked into scratch space when first read."""
    arrays: dict[str, Lazy] = {}
    unpacked = shared_cache(partial(_unpack, path))
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy"):
                continue
            with archive.open(member) as file:
                header = _read_header(file)
                shape, dtype = header.shape, header.dtype
                if not dtype.hasobject:
                    require_file_holds(shape, dtype.itemsize, member.file_size - file.tell(), path)
                    require_file_holds(shape, dtype.itemsize, path.stat().st_size, path, packed=True)
            read = partial(lambda name, box: unpacked(name)[box], member.filename)
            arrays[member.filename.removesuffix(".npy")] = View(shape, dtype, read)
    return arrays


def _unpack(path: Path, name: str) -> NDArray[Any]:
    """Unpack the member `name` of a .npz file into scratch space, and return its array."""
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        header = _read_header(file)
        values = scratch_array([int(np.prod(header.shape))], header.dtype)
        raw = values.view(np.uint8)
        for start in range(0, len(raw), BLOCK_BYTES):
            part = raw[start : start + BLOCK_BYTES]
            part[:] = np.frombuffer(file.read(len(part)), np.uint8).reshape(part.shape)
    return values.reshape(header.shape, order=header.order)


def _read_header(file: IO[bytes]) -> NpyHeader:
    """Read the header at the start of an open .npy file, and leave the file at its first value."""
    major, _ = npy.read_magic(file)
    with warnings.catch_warnings():
        # NumPy warns of files from Python 2, and Python of stray backslashes in a damaged header.
        warnings.simplefilter("ignore")
        shape, fortran, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}")
    return NpyHeader(shape, "F" if fortran else "C", dtype)
