"""Attach coil sensitivity maps from a file to a scan, in place of those that would be estimated."""

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.errors import InputError, shape_text
from mrrecon.readers.containers.named_axes import BART, NamedArray, StoredArray, arranged, require_finite
from mrrecon.scan import Scan, Slice

# The orders of axes that maps may have. If several fit, the one that is usual in the file's format is taken.
ROW_MAJOR = ("slices coils rows cols",)
COLUMN_MAJOR = ("rows cols slices coils sets", "rows cols coils slices")
# Further orders for a 3D scan, whose "slices" are the planes along its readout.
VOLUME_LAYOUTS = ("slices rows cols coils sets", "coils slices rows cols")


def with_maps(scan: Scan, stored: StoredArray) -> Scan:
    """Return the scan with coil maps attached to each slice that is read from it.

    A slice's maps are (coils, rows, cols), or (2, coils, rows, cols) where a second ESPIRiT set is not zero.
    All volumes share them. Maps that are zero for a slice with data are refused, except in a 3D scan that has
    maps for each plane, where that plane is left empty.
    """
    array = _arrange_maps(stored, scan)

    @lru_cache(maxsize=1)
    def maps_at(index: int) -> Complex:
        """Read the maps of a slice. The last are cached, so that shared maps are read only once."""
        maps = array.read_complex("sets", "coils", "rows", "cols", slices=index)
        # ESPIRiT leaves a second set zero where nothing folds over.
        return maps if len(maps) > 1 and maps[1].any() else maps[0]

    def read(volume: int, index: int) -> Slice:
        maps = maps_at(index if array.size("slices") > 1 else 0)
        require_finite(maps, f"a coil map for {scan.slice_noun} {index} in {stored.path}")
        acquired = scan.read(volume, index)
        if acquired.kspace.any() and not maps.any():
            # Maps are often cropped to the object, which the outer planes of a 3D scan miss.
            if scan.geometry.is_3d and array.size("slices") > 1:
                return replace(acquired, kspace=np.zeros_like(acquired.kspace))
            raise InputError(f"{stored} are zero for slice {index}. Estimate them again, or leave them out.")
        return replace(acquired, maps=maps)

    return replace(scan, read=read)


def _arrange_maps(stored: StoredArray, scan: Scan) -> NamedArray:
    """Name the axes of the maps by matching their shape with the scan's coils and grid, or refuse them.

    There may be maps for each slice or the same for all, and one set of them or two.
    """
    layouts: tuple[str, ...] = VOLUME_LAYOUTS if scan.geometry.is_3d else ()
    layouts += COLUMN_MAJOR + ROW_MAJOR if stored.is_column_major else ROW_MAJOR + COLUMN_MAJOR
    if stored.format == BART and np.prod(stored.shape[5:]) > 1:
        layouts = ("rows cols coils sets slices", *layouts)
    orders = [layout.split() for layout in layouts]
    # BART has the sets on axis 4, and only the first two are used.
    set_counts = (min((*stored.shape, 1, 1, 1, 1)[4], 2),) if stored.format == BART else (1, 2)
    for sets, slices in product(set_counts, (scan.slices, 1)):
        sizes = {
            "sets": sets,
            "slices": slices,
            "coils": scan.coils,
            "rows": scan.grid[0],
            "cols": scan.grid[1],
        }
        if array := arranged(stored, sizes, [order for order in orders if sets == 1 or "sets" in order]):
            return array
    shared = (scan.coils, *scan.grid)
    raise InputError(
        f"{stored} are {shape_text(stored.shape)}, but the k-space in {scan.path} is "
        f"{shape_text((scan.slices, *shared))} (slices × coils × rows × columns).\n"
        f"Give maps of that shape, or {shape_text(shared)} for all slices."
    )
