"""A sampling pattern as a file, and small pictures of k-space as a few characters of a sidecar."""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Mask
from mrrecon.readers.limits import LARGEST_MATRIX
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
