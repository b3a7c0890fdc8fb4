"""Fit a stored sampling mask to a scan."""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Mask
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.named_axes import BART, Arranged, StoredArray, arranged, require_finite
from mrrecon.scan import Scan

PLANE = ("rows", "cols")


def mask_reader(stored: StoredArray, scan: Scan) -> Callable[[int], Mask]:
    """Return a function from a slice's index to its (rows, cols) mask."""
    provenance, whole = scan.provenance, (scan.slices, *scan.shape)
    # Beside an array that lacks its missing lines, a mask may have the array's shape or the whole matrix's.
    shape, shift = provenance.stored_shape or whole, provenance.origin_shift
    fitted = _arrange(stored, scan, shape)
    if fitted is None and shape != whole:
        fitted, shape, shift = _arrange(stored, scan, whole), whole, (0, 0)
    if fitted is None:
        raise InputError(_mismatch(stored, scan))
    found = fitted

    def plane(index: int) -> Mask:
        kept = _kept(found.read(*PLANE, slices=index), stored)
        padding = [(0, size - own) for size, own in zip(scan.shape, shape[1:], strict=True)]
        return np.roll(np.pad(np.broadcast_to(kept, shape[1:]), padding), shift, (0, 1))

    indices = range(found.size("slices"))
    if not any(plane(index).any() for index in indices):
        raise InputError(f"{stored} is empty: it keeps no sample. Mark the acquired samples with 1.")
    if len(indices) > 1 and not scan.geometry.is_3d:
        return plane
    common = plane(len(indices) // 2)
    # The zeros of an asymmetric echo say nothing about the lines.
    if any((one := plane(index)).any() and not np.array_equal(one, common) for index in indices):
        raise InputError(
            f"{stored} changes along the readout, but a 3D scan is acquired in whole lines.\n"
            f"Give a mask of {shape_text(scan.shape)}, for the lines and the partitions."
        )
    return lambda index: common


def _kept(values: NDArray[Any], stored: StoredArray) -> Mask:
    require_finite(values, str(stored))
    if values.dtype != bool and len(np.unique(values[values != 0])) > 1:
        raise InputError(
            f"{stored} has grey values, so it is not clear which samples it keeps.\n"
            "Use 0 for a missing sample and one other value for a kept one."
        )
    return values != 0


def _arrange(stored: StoredArray, scan: Scan, shape: tuple[int, ...]) -> Arranged | None:
    """Name the axes of a mask for k-space of this shape, (slices, rows, cols). None if it does not fit."""
    slices, rows, cols = shape
    orders: list[tuple[str, ...]] = [("cols",), PLANE]
    # Axes of length 1 mean nothing, except to tell a column from a row.
    is_column = stored.shape[:2] == (rows, 1) and (len(stored.shape) == 2 or stored.format == BART)
    if is_column and (scan.cartesian or not stored.is_column_major):
        orders.insert(0, ("rows",))
    if not scan.cartesian:
        # A list selects shots, and programs that are column-major put the samples first.
        orders = [("rows",), *([PLANE[::-1]] if stored.is_column_major else []), *orders]
    if stored.is_column_major:
        orders += [(*PLANE, "slices")] if not scan.geometry.is_3d else []
    if stored.shape[0] == slices:
        orders += [("slices", "cols"), ("slices", *PLANE)]
    if scan.geometry.is_3d:
        orders += [("rows",)]
    return arranged(stored, {"slices": slices, "rows": rows, "cols": cols}, orders)


def _mismatch(stored: StoredArray, scan: Scan) -> str:
    rows, cols = scan.shape
    sizes = tuple(size for size in stored.shape if size > 1)
    if sizes[-2:] == (cols, rows) and rows != cols:
        remedy = "It looks transposed: swap its last two axes."
    elif prod(sizes) == rows:
        remedy = f"A list of lines runs along the columns. To select rows, save it as {rows}×1."
    else:
        listed = cols if scan.cartesian else rows
        remedy = f"Give it {listed} values, {rows}×{cols}, or one of these for each slice ({scan.slices})."
    return (
        f"{stored} is {shape_text(stored.shape)}, but the k-space in {scan.path} is "
        f"{shape_text(scan.shape)} ({' × '.join(scan.plane_axes)}).\n{remedy}"
    )
