"""Encode a sampling mask as a file, for `mrrecon mask`."""

import io

import numpy as np

from mrrecon.arrays import Mask
from mrrecon.errors import ConfigError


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
