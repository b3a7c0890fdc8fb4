"""Encode a sampling mask as a file, for `mrrecon mask`."""

import io

import numpy as np

from mrrecon.arrays import Mask
from mrrecon.errors import ConfigError


def mask_bytes(mask: Mask, name: str) -> bytes:
    """Encode a mask (rows, cols) as a file's contents, in the format that the ending of `name` stands for.

    A sample that is acquired is true in .npy and HDF5, 1 in text, and white in PNG.
    """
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

        with h5py.File(file, "w") as hdf5:
            hdf5["mask"] = mask
    else:
        raise ConfigError(f"{name} names no format for a mask. End it in .npy, .h5, .png, .csv or .txt.")
    return file.getvalue()
