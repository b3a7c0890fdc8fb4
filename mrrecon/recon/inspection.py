"""Describe a scan as a reconstruction would find it, for `mrrecon info`."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from nibabel.orientations import aff2axcodes

from mrrecon.calibration.coils.calibration_region import (
    calibration_region,
    calibration_shape,
    no_calibration_error,
)
from mrrecon.calibration.noise_bound import with_noise_bounded
from mrrecon.calibration.scan_calibration import calibrate_scan
from mrrecon.readers.source import Source, open_stacks
from mrrecon.recon.calibrated import with_corrections
from mrrecon.recon.resources import memory_mb, scratch_mb
from mrrecon.recon.series import is_sparse_series
from mrrecon.scan import Scan
from mrrecon.storage.scan_folders import shown_name


@dataclass(frozen=True)
class MapSource:
    """Where the coil maps of a scan would come from."""

    # The (rows, cols) of the fully sampled centre of k-space. None with a trajectory.
    region: tuple[int, ...] | None
    # In words for the user.
    source: str
    # Why `recon` would stop, if the maps cannot be estimated.
    warnings: tuple[str, ...] = ()


def inspect(source: Source, jobs: int) -> dict[str, Any]:
    """Describe each stack of slices in a file, with the keys of `info --json`, for a run on `jobs` cores.

    The first stack's keys also stand at the top level, so that scripts read most scans without a loop.
    """
    with open_stacks(source) as scans:
        stacks = [_describe(with_corrections(scan), jobs) for scan in scans]
    return {"input": shown_name(source.path), **stacks[0], "stacks": stacks}


def _describe(scan: Scan, jobs: int) -> dict[str, Any]:
    """Describe one stack: how it is stored and sampled, where it lies, its noise, and what a run needs."""
    calibration = with_noise_bounded(scan, calibrate_scan(scan, unscaled=False))
    geometry, provenance = scan.geometry, scan.provenance
    voxel_mm = np.linalg.norm(geometry.affine[:3, :3], axis=0)
    maps = _map_source(scan, *calibration.typical_slice)
    noise_samples = 0 if scan.noise is None else scan.noise.shape[1]
    return {
        "format": provenance.format,
        "dataset": provenance.dataset,
        "axes": dict(provenance.axes),
        "sampling": provenance.sampling,
        "kspace": scan.shape,
        "kspace_axes": scan.plane_axes,
        "matrix": scan.image_shape,
        "volumes": len(scan.volumes),
        "voxel_mm": voxel_mm.tolist() if geometry.sized else None,
        "field_of_view_mm": (voxel_mm * scan.image_shape).tolist() if geometry.sized else None,
        "coils": scan.coils,
        "acceleration": 1 / max(calibration.sampled, 1e-9),
        "calibration": {"region": maps.region, "source": maps.source},
        "noise": calibration.noise_record() | {"scan_samples": noise_samples},
        "set_aside": dict(provenance.set_aside),
        "orientation": "RAS" if geometry.oriented else "unknown",
        "axis_codes": aff2axcodes(geometry.affine) if geometry.oriented else None,
        "affine": geometry.affine.tolist(),
        "conjugated": scan.conjugated,
        "jobs": jobs,
        "memory_mb": memory_mb(scan, jobs, len(scan.volumes) if is_sparse_series(scan, calibration) else 0),
        "scratch_mb": scratch_mb(scan),
        "guesses": scan.guesses + calibration.guesses,
        "warnings": (*scan.warnings, *calibration.warnings, *maps.warnings),
    }


def _map_source(scan: Scan, volume: int, index: int) -> MapSource:
    """Find which samples of this slice, or of its references, the coil maps would be estimated from."""
    data = scan.read(volume, index)
    centre = calibration_shape(data.mask, widest=max(scan.shape)) if scan.cartesian else None
    if data.maps is not None or scan.coils == 1:
        return MapSource(centre, "not needed: " + ("one coil" if scan.coils == 1 else "maps are given"))
    if centre is None:
        return MapSource(None, "maps are fitted to the centre of the trajectory")
    region = calibration_region(chain([data], scan.references(volume, index)))
    if region is None:
        cause = str(no_calibration_error(data, scan.name_of(volume, index))).replace("\n", " ")
        return MapSource(centre, "too small for maps", (f"recon would stop: {cause}",))
    if region.grid == calibration_shape(data.mask):
        return MapSource(centre, "the fully sampled centre")
    return MapSource(region.grid, "from calibration lines or other repetitions")
