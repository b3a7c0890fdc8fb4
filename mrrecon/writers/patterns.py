"""Pack small pictures of k-space into a sidecar's JSON, and unpack them for `mrrecon report`.

There are two: the sampling mask, and the residual of a slice in 8-bit levels.
"""

import base64
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Mask
from mrrecon.storage.limits import LARGEST_MATRIX
from mrrecon.storage.reading import DAMAGE_ERRORS


def pack_mask(mask: Mask) -> dict[str, Any]:
    """Encode a sampling mask (rows, cols) for the sidecar, at one bit for each sample before compression."""
    return {"shape": mask.shape, "bits": _as_text(np.packbits(mask))}


def unpack_mask(packed: Any) -> Mask | None:
    """Decode the mask (rows, cols) from `pack_mask`. Give None if the record is absent or damaged."""
    try:
        rows, cols = packed["shape"]
        return np.unpackbits(_from_text(packed["bits"]))[: rows * cols].reshape(rows, cols) > 0
    except DAMAGE_ERRORS:
        return None


def pack_picture(levels: NDArray[np.uint8]) -> dict[str, Any]:
    """Encode an 8-bit picture (rows, cols) for the sidecar."""
    return {"shape": levels.shape, "levels": _as_text(levels)}


def unpack_picture(packed: Any) -> NDArray[np.uint8] | None:
    """Decode the picture that `pack_picture` encoded. Give None if the record is absent or damaged."""
    try:
        rows, cols = packed["shape"]
        return _from_text(packed["levels"]).reshape(rows, cols)
    except DAMAGE_ERRORS:
        return None


def _as_text(values: NDArray[np.uint8]) -> str:
    """Compress an array's bytes with zlib, and write them in Base64."""
    return base64.b64encode(zlib.compress(values.tobytes())).decode()


def _from_text(text: str) -> NDArray[np.uint8]:
    """Undo `_as_text`, into a flat array.

    No more is unpacked than the bits of the largest mask take, so that a damaged sidecar cannot fill memory.
    """
    raw = zlib.decompressobj().decompress(base64.b64decode(text), LARGEST_MATRIX**2 // 8)
    return np.frombuffer(raw, np.uint8)
