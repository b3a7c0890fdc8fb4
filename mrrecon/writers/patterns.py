"""A sampling pattern as a file, and small pictures of k-space as a few characters of a sidecar."""

import base64
import io
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Mask
from mrrecon.errors import ConfigError
from mrrecon.storage.limits import LARGEST_MATRIX
from mrrecon.storage.reading import DAMAGE


def pack_pattern(mask: Mask) -> dict[str, Any]:
    return {"shape": mask.shape, "bits": _as_text(np.packbits(mask))}


def unpack_pattern(packed: Any) -> Mask | None:
    try:
        rows, cols = packed["shape"]
        return np.unpackbits(_from_text(packed["bits"]))[: rows * cols].reshape(rows, cols) > 0
    except DAMAGE:
        return None


def pack_picture(levels: NDArray[np.uint8]) -> dict[str, Any]:
    return {"shape": levels.shape, "levels": _as_text(levels)}


def unpack_picture(packed: Any) -> NDArray[np.uint8] | None:
    try:
        rows, cols = packed["shape"]
        return _from_text(packed["levels"]).reshape(rows, cols)
    except DAMAGE:
        return None


def _as_text(values: NDArray[np.uint8]) -> str:
    return base64.b64encode(zlib.compress(values.tobytes())).decode()


def _from_text(text: str) -> NDArray[np.uint8]:
    raw = zlib.decompressobj().decompress(base64.b64decode(text), LARGEST_MATRIX**2 // 8)
    return np.frombuffer(raw, np.uint8)


def mask_bytes(mask: Mask, name: str) -> bytes:
    """In the format that the name's ending stands for."""
    file, ending = io.BytesIO(), name.lower().rpartition(".")[2]
    if ending == "npy":
        np.save(file, mask)
    elif ending in ("csv", "txt"):
        np.savetxt(file, np.atleast_2d(mask), "%d", "," if ending == "csv" else " ")
    elif ending == "png":
        from PIL import Image

        Image.fromarray(np.atleast_2d(mask).astype(np.uint8) * 255).save(file, "PNG")
    elif ending in ("h5", "hdf5"):
        import h5py

        with h5py.File(file, "w") as stored:
            stored["mask"] = mask
    else:
        raise ConfigError(f"{name} names no format for a mask. End it in .npy, .h5, .png, .csv or .txt.")
    return file.getvalue()
