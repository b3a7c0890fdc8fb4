"""Run the parts of a job, and write their results into its files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header

from mrrecon.arrays import Real
from mrrecon.calibration.weights import Weights
from mrrecon.formats import convergence
from mrrecon.formats.nifti import VoxelWriter, with_volumes
from mrrecon.formats.sidecar import PHASE_SIDECAR, sidecar_bytes
from mrrecon.formats.staging import staged
from mrrecon.pipeline.outputs import Outputs
from mrrecon.pipeline.request import Request
from mrrecon.pipeline.solving import History
from mrrecon.pipeline.workers import in_order

# Given the opening lines, a number of parts and their noun, opens a display. Yields what to call after each.
Progress = Callable[[Sequence[str], int, str], AbstractContextManager[Callable[[], object]]]


@dataclass(frozen=True)
class Result:
    """A slice or a whole volume, on the grid of the output image."""

    image: Real
    history: History
    phase: Real | None = None
    # (offsets, ...). None stands for an image without edges.
    edges: Real | None = None

    @property
    def is_finite(self) -> bool:
        return bool(
            np.isfinite(self.image).all() and np.isfinite([step.cost for step, _ in self.history]).all()
        )


# Results, each with its volume and its first slice.
Placed = list[tuple[int, int, Result]]
Work = Callable[[int, Event], Placed]


@dataclass(frozen=True)
class Job:
    """`work` takes the number of a part. The parts run in that order, on several threads."""

    work: Work
    parts: int
    # What a part is called, and the lines that open the progress display.
    noun: str
    opening: Sequence[str]
    header: Nifti1Header
    # For the sidecar.
    record: Mapping[str, Any]
    weights: Weights | float | None
    # Of the whole image, on its third axis.
    first_slice: int = 0
    # The parts are planes across the first axis.
    is_3d: bool = False


@dataclass(frozen=True)
class Written:
    # The image comes last.
    files: list[Path]
    shape: tuple[int, ...]


def write_job(job: Job, request: Request, outputs: Outputs, progress: Progress) -> Written:
    with (
        _writing(job, request, outputs) as store,
        progress(job.opening, job.parts, job.noun) as advance,
        in_order(job.work, range(job.parts), request.jobs) as outcomes,
    ):
        for placed in outcomes:
            for volume, index, result in placed:
                store(volume, index, result)
            advance()
    return Written(outputs.files(request.phase, request.edges), job.header.get_data_shape())


@contextmanager
def _writing(job: Job, request: Request, outputs: Outputs) -> Iterator[Callable[[int, int, Result], None]]:
    """Yield a function that stores the result for a volume and a slice. The files appear when all is well."""
    header, record = job.header, job.record
    offsets = job.weights.offsets if isinstance(job.weights, Weights) else ()
    slices, volumes = (*header.get_data_shape(), 1, 1)[2:4]
    headers = {outputs.image: header}
    if request.phase:
        headers[outputs.phase.image] = header
    if request.edges:
        headers[outputs.edges] = with_volumes(header, volumes * len(offsets))
        record = {**record, "edge_offsets": offsets}

    with staged(outputs.files(request.phase, request.edges)) as files, ExitStack() as streams:
        files[outputs.sidecar].write(sidecar_bytes({**record, "config": request.settings.as_config()}))
        files[outputs.log].write(convergence.HEADER)
        if request.phase:
            files[outputs.phase.sidecar].write(PHASE_SIDECAR)
        writers = {path: VoxelWriter(files[path], one, path, streams) for path, one in headers.items()}

        def store(volume: int, index: int, result: Result) -> None:
            def write(path: Path, number: int, voxels: Real) -> None:
                if job.is_3d:
                    writers[path].store(number, index, 0, voxels[None, :, job.first_slice :][..., :slices])
                else:
                    writers[path].store(number, 0, index - job.first_slice, np.atleast_3d(voxels))

            write(outputs.image, volume, result.image)
            if result.phase is not None:
                write(outputs.phase.image, volume, result.phase)
            for direction in range(len(offsets) if request.edges else 0):
                edges = np.ones_like(result.image) if result.edges is None else result.edges[direction]
                write(outputs.edges, volume * len(offsets) + direction, edges)
            files[outputs.log].write(convergence.log_rows(volume, index, result.history))

        yield store
