"""Attach a mask or coil maps to a scan."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from mrrecon.arrays import Complex
from mrrecon.errors import InputError, counted, shape_text
from mrrecon.readers.arrays.masks import mask_reader
from mrrecon.readers.containers.named_axes import BART, Arranged, StoredArray, arranged, require_finite
from mrrecon.scan import Scan, Slice

# The orders in which maps are looked for. Where sizes coincide, the habit of the file's format decides.
ROW_MAJOR = ("slices coils rows cols",)
COLUMN_MAJOR = ("rows cols slices coils sets", "rows cols coils slices")
# Those of a 3D scan, whose "slices" run along the readout.
VOLUME_LAYOUTS = ("slices rows cols coils sets", "coils slices rows cols")


def with_masks(scan: Scan, given: Sequence[StoredArray]) -> Scan:
    """Keep the samples that were acquired and that the volume's mask keeps too."""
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


def with_maps(scan: Scan, stored: StoredArray) -> Scan:
    found = _arrange_maps(stored, scan)

    @lru_cache(maxsize=1)
    def maps_at(index: int) -> Complex:
        maps = found.read_complex("sets", "coils", "rows", "cols", slices=index)
        # ESPIRiT leaves a second set zero where nothing folds over.
        return maps if len(maps) > 1 and maps[1].any() else maps[0]

    def read(volume: int, index: int) -> Slice:
        maps = maps_at(index if found.size("slices") > 1 else 0)
        require_finite(maps, f"a coil map for {scan.slice_noun} {index} in {stored.path}")
        acquired = scan.read(volume, index)
        if acquired.kspace.any() and not maps.any():
            # Maps are often cropped to the object, which the outer planes of a 3D scan miss.
            if scan.geometry.is_3d and found.size("slices") > 1:
                return replace(acquired, kspace=np.zeros_like(acquired.kspace))
            raise InputError(f"{stored} are zero for slice {index}. Estimate them again, or leave them out.")
        return replace(acquired, maps=maps)

    return replace(scan, read=read)


def _arrange_maps(stored: StoredArray, scan: Scan) -> Arranged:
    layouts: tuple[str, ...] = VOLUME_LAYOUTS if scan.geometry.is_3d else ()
    layouts += COLUMN_MAJOR + ROW_MAJOR if stored.is_column_major else ROW_MAJOR + COLUMN_MAJOR
    if stored.format == BART and np.prod(stored.shape[5:]) > 1:
        layouts = ("rows cols coils sets slices", *layouts)
    orders = [layout.split() for layout in layouts]
    counts = (min((*stored.shape, 1, 1, 1, 1)[4], 2),) if stored.format == BART else (1, 2)
    for sets, slices in product(counts, (scan.slices, 1)):
        sizes = {
            "sets": sets,
            "slices": slices,
            "coils": scan.coils,
            "rows": scan.grid[0],
            "cols": scan.grid[1],
        }
        if found := arranged(stored, sizes, [order for order in orders if sets == 1 or "sets" in order]):
            return found
    shared = (scan.coils, *scan.grid)
    raise InputError(
        f"{stored} are {shape_text(stored.shape)}, but the k-space in {scan.path} is "
        f"{shape_text((scan.slices, *shared))} (slices × coils × rows × columns).\n"
        f"Give maps of that shape, or {shape_text(shared)} for all slices."
    )
