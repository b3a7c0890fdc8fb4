"""Attach a mask or coil maps to a scan."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from mrrecon.errors import InputError, counted, shape_text
from mrrecon.formats.masks import mask_reader
from mrrecon.formats.stored import StoredArray, require_finite
from mrrecon.scan import Scan, Slice


def with_masks(scan: Scan, given: Sequence[StoredArray]) -> Scan:
    """Keep the samples that were acquired and that the volume's mask keeps too."""
    warnings = scan.warnings
    if len(given) not in (1, len(scan.volumes)):
        warnings += (
            f"{len(given)} masks are given for {counted(len(scan.volumes), 'volume')}. "
            f"Only the last, {given[-1].path.name}, is used.",
        )
        given = given[-1:]
    readers = [mask_reader(stored, scan.slices, scan.shape, str(scan.path)) for stored in given]

    def read(volume: int, index: int) -> Slice:
        acquired = scan.read(volume, index)
        mask = acquired.mask & readers[volume % len(readers)](index)
        return replace(acquired, kspace=acquired.kspace * mask, mask=mask)

    return replace(scan, read=read, warnings=warnings)


def with_maps(scan: Scan, stored: StoredArray) -> Scan:
    shared = (scan.coils, *scan.shape)
    layouts = {shared: False, (1, *shared): False, (scan.slices, *shared): True}
    if scan.coils == 1:
        layouts |= {scan.shape: False, (scan.slices, *scan.shape): True}
    if stored.shape not in layouts:
        raise InputError(
            f"{stored} are {shape_text(stored.shape)}, but the k-space in {scan.path} is "
            f"{shape_text((scan.slices, *shared))} (slices × coils × rows × columns).\n"
            f"Give maps of that shape, or {shape_text(shared)} for all slices."
        )

    read_shared = cache(stored.read_complex)

    def read(volume: int, index: int) -> Slice:
        maps = stored.read_complex(index) if layouts[stored.shape] else read_shared()
        require_finite(maps, f"a coil map for slice {index} in {stored.path}")
        acquired = scan.read(volume, index)
        if acquired.kspace.any() and not maps.any():
            raise InputError(f"{stored} are zero for slice {index}. Estimate them again, or leave them out.")
        return replace(acquired, maps=maps.reshape(shared))

    return replace(scan, read=read)
