"""Describe a scan as a reconstruction would find it."""

from itertools import chain
from typing import Any

import numpy as np
from nibabel.orientations import aff2axcodes

from mrrecon.calibration.coils.calibration_region import calibration_region, calibration_shape, no_calibration
from mrrecon.calibration.noise_bound import with_noise_bounded
from mrrecon.calibration.scan_calibration import ScanCalibration, calibrate_scan
from mrrecon.readers.source import Source, open_stacks
from mrrecon.recon.plan import corrected
from mrrecon.recon.resources import memory_mb, scratch_mb
from mrrecon.scan import Scan


def inspect(source: Source, jobs: int) -> dict[str, Any]:
    """The first stack also stands at the top, so that scripts read most scans without a loop."""
    with open_stacks(source) as scans:
        stacks = [_describe(corrected(scan), jobs) for scan in scans]
    return {"input": source.path.name, **stacks[0], "stacks": stacks}


def _describe(scan: Scan, jobs: int) -> dict[str, Any]:
    found = with_noise_bounded(scan, calibrate_scan(scan, unscaled=False))
    geometry, provenance = scan.geometry, scan.provenance
    voxel_mm = np.linalg.norm(geometry.affine[:3, :3], axis=0)
    calibration, obstacles = _calibration(scan, found)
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
        "acceleration": 1 / max(found.sampled, 1e-9),
        "calibration": calibration,
        "noise": found.noise_record() | {"scan_samples": 0 if scan.noise is None else scan.noise.shape[1]},
        "set_aside": dict(provenance.set_aside),
        "orientation": "RAS" if geometry.oriented else "unknown",
        "axis_codes": aff2axcodes(geometry.affine) if geometry.oriented else None,
        "affine": geometry.affine.tolist(),
        "conjugated": scan.conjugated,
        "jobs": jobs,
        "memory_mb": memory_mb(scan, jobs),
        "scratch_mb": scratch_mb(scan),
        "guesses": scan.guesses + found.guesses,
        "warnings": (*scan.warnings, *found.warnings, *obstacles),
    }


def _calibration(scan: Scan, found: ScanCalibration) -> tuple[dict[str, Any], list[str]]:
    """And why recon would stop, if it would."""
    stored = scan.read(*found.typical)
    own = calibration_shape(stored.mask, widest=max(scan.shape)) if scan.cartesian else None
    if stored.maps is not None or scan.coils == 1:
        return {
            "region": own,
            "source": "not needed: " + ("one coil" if scan.coils == 1 else "maps are given"),
        }, []
    if own is None:
        return {"region": None, "source": "maps are fitted to the centre of the trajectory"}, []
    region = calibration_region(chain([stored], scan.references(*found.typical)))
    if region is None:
        cause = str(no_calibration(stored, scan.name_of(*found.typical))).replace("\n", " ")
        return {"region": own, "source": "too small for maps"}, [f"recon would stop: {cause}"]
    if region.grid == calibration_shape(stored.mask):
        return {"region": own, "source": "the fully sampled centre"}, []
    return {"region": region.grid, "source": "from calibration lines or other repetitions"}, []
