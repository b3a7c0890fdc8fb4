"""Attach a mask or coil maps to a scan."""

from dataclasses import replace
from functools import cache

from mrrecon.errors import InputError, shape_text
from mrrecon.formats.masks import mask_reader
from mrrecon.formats.stored import StoredArray, require_finite
from mrrecon.scan import Scan, Slice


def with_mask(scan: Scan, stored: StoredArray) -> Scan:
    """Keep the samples that were acquired and that the mask keeps too."""
    read_mask = mask_reader(stored, scan.slices, scan.shape, str(scan.path))

    def read(volume: int, index: int) -> Slice:
        acquired = scan.read(volume, index)
        mask = acquired.mask & read_mask(index)
        return replace(acquired, kspace=acquired.kspace * mask, mask=mask)

    return replace(scan, read=read)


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
