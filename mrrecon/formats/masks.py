"""Fit a stored sampling mask to a scan."""

from collections.abc import Callable
from math import prod

import numpy as np

from mrrecon.arrays import Mask, Shape
from mrrecon.errors import InputError, shape_text
from mrrecon.formats.stored import StoredArray, require_finite


def mask_reader(stored: StoredArray, slices: int, shape: Shape, scan_name: str) -> Callable[[int], Mask]:
    """Return a function from a slice's index to its (rows, cols) mask."""
    rows, cols = shape
    sizes = tuple(size for size in stored.shape if size > 1)
    # Axes of length 1 mean nothing, except to tell a column from a row.
    is_column = stored.shape[-2:] == (rows, 1) and len(stored.shape) == 2
    shared = {(cols,): (1, cols), (rows, cols): shape} | ({(rows,): (rows, 1)} if is_column else {})
    each = {(slices, cols): (1, cols), (slices, rows, cols): shape} if stored.shape[0] == slices else {}
    if sizes not in shared and sizes not in each:
        raise InputError(_mismatch(stored, sizes, slices, shape, scan_name))

    def plane(layout: Shape, *index: int) -> Mask:
        values = stored.read(*index)
        require_finite(values, str(stored))
        if values.dtype != bool and len(np.unique(values[values != 0])) > 1:
            raise InputError(
                f"{stored} has grey values, so it is not clear which samples it keeps.\n"
                "Use 0 for a missing sample and one other value for a kept one."
            )
        return np.broadcast_to(values.reshape(layout) != 0, shape)

    common = plane(shared[sizes]) if sizes in shared else None

    def read(index: int) -> Mask:
        return plane(each[sizes], index) if common is None else common

    if not any(read(index).any() for index in range(slices)):
        raise InputError(f"{stored} is empty: it keeps no sample. Mark the acquired samples with 1.")
    return read


def _mismatch(stored: StoredArray, sizes: tuple[int, ...], slices: int, shape: Shape, scan_name: str) -> str:
    rows, cols = shape
    if sizes[-2:] == (cols, rows) and rows != cols:
        remedy = "It looks transposed: swap its last two axes."
    elif prod(sizes) == rows:
        remedy = f"A list of lines runs along the columns. To select rows, save it as {rows}×1."
    else:
        remedy = f"Give it {cols} values, {rows}×{cols}, or one of these for each slice ({slices})."
    return (
        f"{stored} is {shape_text(stored.shape)}, but the k-space in {scan_name} is "
        f"{shape_text(shape)} (rows × columns).\n{remedy}"
    )
