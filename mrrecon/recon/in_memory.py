"""Reconstruct arrays into arrays, by the steps of run.py but without any file."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.cores import using_cores
from mrrecon.jobs.workers import in_order
from mrrecon.methods.shared.method import Method
from mrrecon.readers.contrasts import require_cartesian
from mrrecon.readers.hints import Hints
from mrrecon.readers.source import open_given_arrays
from mrrecon.recon.calibrated import calibrate
from mrrecon.recon.plan import Plan, choose_solvers, tune
from mrrecon.recon.series import join_series
from mrrecon.results import Extras, PlacedResult
from mrrecon.version import __version__
from mrrecon.writers.log import HEADER, log_columns, log_rows
from mrrecon.writers.output import Block, Placement
from mrrecon.writers.ownership import sealed
from mrrecon.writers.sidecar import sidecar_bytes
from mrrecon.writers.verdict import Verdict


@dataclass(frozen=True)
class InMemoryOutput:
    """What the files of `mrrecon recon --phase` would hold."""

    # (rows, cols, slices, volumes). The phase is in radians.
    image: Real
    phase: Real
    # The columns of the convergence log, by name.
    log: dict[str, NDArray[np.float64]]
    sidecar: dict[str, Any]


def reconstruct_arrays(
    arrays: Mapping[str, NDArray[Any]], hints: Hints, method: Method, cores: int
) -> InMemoryOutput:
    """Reconstruct all slices of a scan that is given as arrays, on `cores` threads.

    `arrays` has the "kspace", and perhaps a "mask", "maps", a "trajectory" and "noise", as a plain HDF5 scan
    would. `hints` say what the arrays do not, such as the order of their axes.
    """
    method.require_kspace_settings()
    with open_given_arrays(arrays, hints) as scan:
        if method.joins_contrasts:
            require_cartesian([scan])
        with using_cores(cores):
            inputs = join_series(method, [calibrate(scan, method)])
        solvers = choose_solvers(tune(method, inputs), inputs)
        plan = Plan(method, inputs, solvers, range(scan.image_shape[2]), Extras(phase=True))

        def solve(part: int, abandoned: Event) -> list[PlacedResult]:
            # With fewer parts than there are cores, each part gets several.
            with using_cores(cores // len(plan.parts)):
                return plan.solve_part(part, abandoned)

        image, phase = (np.zeros((*scan.image_shape, len(scan.volumes)), np.float32) for _ in range(2))
        placement, verdict, log = Placement(plan.slices, scan.geometry.is_3d), Verdict([scan]), [HEADER]
        with in_order(solve, range(len(plan.parts)), cores) as parts:
            for placed in (placed for part in parts for placed in part):
                volume, index, result = placed
                assert result.phase is not None
                _insert(image[..., volume], placement.block(index, result.image))
                _insert(phase[..., volume], placement.block(index, result.phase))
                log.append(log_rows(volume, index, result.convergence.history, result.convergence.ran_out))
                verdict.add(placed)

    names = {"input": scan.path.name, "given": {"noise": scan.path.name} if "noise" in arrays else {}}
    record = verdict.completed(plan.record([names], hints))
    # The sidecar keeps all its keys, though there is no file for the manifest to list.
    manifest = {"descrip": f"mrrecon {__version__}", "stack": 1, "sha256": {}}
    record |= {"config": method.as_config(), "manifest": manifest}
    # Both pass through the text of their files, so that they hold the very numbers that the command writes.
    sidecar = json.loads(sealed(sidecar_bytes(record), ".json"))
    return InMemoryOutput(image, phase, log_columns(b"".join(log).decode().splitlines()), sidecar)


def _insert(volume: Real, block: Block) -> None:
    """Copy a block of voxels to its place in a volume (rows, cols, slices)."""
    rows, _, slices = block.voxels.shape
    in_rows = volume[block.first_row : block.first_row + rows]
    in_rows[..., block.first_slice : block.first_slice + slices] = block.voxels
