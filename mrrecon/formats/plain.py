"""Plain HDF5 in fastMRI's layout: `kspace`, with an optional `mask` and `maps`."""

from pathlib import Path

import h5py
import numpy as np

from mrrecon.errors import InputError, shape_text
from mrrecon.formats.masks import mask_reader
from mrrecon.formats.stored import StoredArray, require_finite, require_row_major
from mrrecon.scan import Geometry, Scan, Slice

AXES = {2: "(rows, cols)", 3: "(slices, rows, cols)", 4: "(slices, coils, rows, cols)"}


def companion(path: Path, dataset: h5py.Dataset, role: str) -> StoredArray | None:
    """The array of that name beside the k-space, if there is one."""
    item = dataset.parent.get(role)
    return StoredArray(path, role, item) if isinstance(item, h5py.Dataset) else None


def read_plain(path: Path, dataset: h5py.Dataset) -> Scan:
    stored = StoredArray(path, "k-space", require_row_major(path, dataset))
    if "trajectory" in dataset.parent:
        raise InputError(f"{path} has a trajectory. Only Cartesian scans are supported; grid it first.")
    if not stored.is_complex:
        raise InputError(f"{stored} is {dataset.dtype}, not complex. Save it as complex64.")
    if len(stored.shape) not in AXES or min(stored.shape[-2:]) < 2:
        layouts = " or ".join(AXES.values())
        raise InputError(f"{stored} is {shape_text(stored.shape)}. Save it as {layouts}.")
    *leading, rows, cols = stored.shape
    slices, coils = (*leading, 1, 1)[:2]
    shape = (rows, cols)
    stored_mask = companion(path, dataset, "mask")
    read_mask = None if stored_mask is None else mask_reader(stored_mask, slices, shape, str(path))

    def read(volume: int, index: int) -> Slice:
        kspace = (stored.read_complex(index) if leading else stored.read_complex()).reshape(coils, *shape)
        require_finite(kspace, f"slice {index} of {path}")
        mask = np.any(kspace, axis=0)
        if read_mask is not None:
            # A lone zero under the mask is a measurement, but a whole line of zeros is padding.
            mask = read_mask(index) & mask.any(axis=0) & mask.any(axis=1, keepdims=True)
            kspace *= mask
        return Slice(kspace, mask)

    guesses = [f"The axes of the k-space are {AXES[len(stored.shape)]}, with the origin at the centre."]
    if read_mask is None:
        guesses.append("Samples that are zero in every coil were not acquired.")
    if "ismrmrd_header" in dataset.parent:
        guesses.append("The fastMRI header is not read: the image is not cropped, and has no voxel size.")
    geometry = Geometry(shape, shape, np.eye(4), oriented=False)
    return Scan(path, coils, shape, slices, ({},), geometry, read, guesses=tuple(guesses))
