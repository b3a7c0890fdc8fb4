"""Fit a sampling mask from a file to a scan, and apply it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Mask
from mrrecon.errors import InputError, counted, shape_text
from mrrecon.readers.containers.named_axes import BART, NamedArray, StoredArray, arranged, require_finite
from mrrecon.scan import Scan, Slice

PLANE = ("rows", "cols")


def with_masks(scan: Scan, given: Sequence[StoredArray]) -> Scan:
    """Return the scan with only those samples that were acquired and that the user's mask keeps too.

    `given` has one mask for all volumes, or one for each. Of any other number, the last is used, with a
    warning. The samples as acquired stay available through the scan's `read_unmasked`.
    """
    warnings = scan.warnings
    if len(given) not in (1, len(scan.volumes)):
        warnings += (
            f"{len(given)} masks are given for {counted(len(scan.volumes), 'volume')}. "
            f"Only the last, {given[-1].path.name}, is used.",
        )
        given = given[-1:]
    readers = [mask_reader(stored, scan) for stored in given]

    def read(volume: int, index: int) -> Slice:
        acquired = scan.read(volume, index)
        mask = acquired.mask & readers[volume % len(readers)](index)
        return replace(acquired, kspace=acquired.kspace * mask, mask=mask)

    return replace(scan, read=read, read_unmasked=scan.read_unmasked or scan.read, warnings=warnings)


def mask_reader(stored: StoredArray, scan: Scan) -> Callable[[int], Mask]:
    """Check a mask against a scan, and return a function from a slice's index to its mask, of `scan.shape`.

    The mask may list lines or samples, for all slices or for each. It is shifted and padded as the k-space
    was. An empty mask is refused, as is one that differs between the planes of a 3D scan.
    """
    provenance, whole = scan.provenance, (scan.slices, *scan.shape)
    # Beside an array that lacks its missing lines, a mask may have the array's shape or the whole matrix's.
    shape, shift = provenance.stored_shape or whole, provenance.origin_shift
    fitted = _arrange_mask(stored, scan, shape)
    if fitted is None and shape != whole:
        fitted, shape, shift = _arrange_mask(stored, scan, whole), whole, (0, 0)
    if fitted is None:
        raise InputError(_mismatch_message(stored, scan))

    def plane(index: int) -> Mask:
        """Read one slice's mask, and pad and shift it to `scan.shape`."""
        kept = _as_boolean(fitted.read(*PLANE, slices=index), stored)
        padding = [(0, size - length) for size, length in zip(scan.shape, shape[1:], strict=True)]
        return np.roll(np.pad(np.broadcast_to(kept, shape[1:]), padding), shift, (0, 1))

    indices = range(fitted.size("slices"))
    if not any(plane(index).any() for index in indices):
        raise InputError(f"{stored} is empty: it keeps no sample. Mark the acquired samples with 1.")
    if len(indices) > 1 and not scan.geometry.is_3d:
        return plane
    common = plane(len(indices) // 2)
    # A 3D mask may be empty at the readout positions that an asymmetric echo leaves out.
    if any(mask.any() and not np.array_equal(mask, common) for mask in map(plane, indices)):
        raise InputError(
            f"{stored} changes along the readout, but a 3D scan is acquired in whole lines.\n"
            f"Give a mask of {shape_text(scan.shape)}, for the lines and the partitions."
        )
    return lambda index: common


def _as_boolean(values: NDArray[Any], stored: StoredArray) -> Mask:
    """Return where `values`, a part of the mask `stored`, are not zero. Several grey levels are refused."""
    require_finite(values, str(stored))
    if values.dtype != bool and len(np.unique(values[values != 0])) > 1:
        raise InputError(
            f"{stored} has grey values, so it is not clear which samples it keeps.\n"
            "Use 0 for a missing sample and one other value for a kept one."
        )
    return values != 0


def _arrange_mask(stored: StoredArray, scan: Scan, shape: tuple[int, ...]) -> NamedArray | None:
    """Name the axes of a mask for k-space of this shape, (slices, rows, cols). None if it does not fit."""
    slices, rows, cols = shape
    orders: list[tuple[str, ...]] = [("cols",), PLANE]
    # Axes of length 1 mean nothing, except to tell a column from a row.
    is_column = stored.shape[:2] == (rows, 1) and (len(stored.shape) == 2 or stored.format == BART)
    if is_column and (scan.cartesian or not stored.is_column_major):
        orders.insert(0, ("rows",))
    if not scan.cartesian:
        # With a trajectory, rows and cols stand for shots and samples. A mask with one axis selects shots,
        # and column-major programs put the samples first.
        orders = [("rows",), *([PLANE[::-1]] if stored.is_column_major else []), *orders]
    if stored.is_column_major:
        orders += [(*PLANE, "slices")] if not scan.geometry.is_3d else []
    if stored.shape[0] == slices:
        orders += [("slices", "cols"), ("slices", *PLANE)]
    if scan.geometry.is_3d:
        orders += [("rows",)]
    return arranged(stored, {"slices": slices, "rows": rows, "cols": cols}, orders)


def _mismatch_message(stored: StoredArray, scan: Scan) -> str:
    """Word the error for a mask that does not fit the scan, with the likeliest remedy for its shape."""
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
