"""Write the results of a run into its files, in whatever order they come."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header

from mrrecon.arrays import Offset, Real
from mrrecon.formats import convergence
from mrrecon.formats.nifti import voxel_writer, with_volumes
from mrrecon.formats.sidecar import PHASE_SIDECAR, sidecar_bytes
from mrrecon.formats.staging import staged
from mrrecon.pipeline.outputs import Outputs
from mrrecon.pipeline.request import Request
from mrrecon.pipeline.solving import History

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


@dataclass(frozen=True)
class Written:
    # The image comes last.
    files: list[Path]
    shape: tuple[int, ...]


@contextmanager
def writing(
    request: Request,
    outputs: Outputs,
    header: Nifti1Header,
    record: Mapping[str, Any],
    offsets: Sequence[Offset],
    first_slice: int = 0,
) -> Iterator[Callable[[int, int, Result], None]]:
    """Yield a function that stores the result for a volume and a slice. The files appear when all is well."""
    rows, cols, slices, volumes = (*header.get_data_shape(), 1, 1)[:4]
    headers = {outputs.image: header}
    if request.phase:
        headers[outputs.phase.image] = header
    if request.edges:
        headers[outputs.edges.image] = with_volumes(header, volumes * len(offsets))
        record = {**record, "edge_offsets": offsets}

    with staged(outputs.files(request.phase, request.edges)) as files, ExitStack() as streams:
        files[outputs.sidecar].write(sidecar_bytes({**record, "config": request.settings.as_config()}))
        files[outputs.log].write(convergence.HEADER)
        if request.phase:
            files[outputs.phase.sidecar].write(PHASE_SIDECAR)
        writers = {
            path: streams.enter_context(voxel_writer(files[path], one, path)) for path, one in headers.items()
        }

        def store(volume: int, index: int, result: Result) -> None:
            def write(path: Path, number: int, voxels: Real) -> None:
                writers[path](rows * cols * (number * slices + index - first_slice), voxels)

            write(outputs.image, volume, result.image)
            if result.phase is not None:
                write(outputs.phase.image, volume, result.phase)
            for direction in range(len(offsets) if request.edges else 0):
                edges = np.ones_like(result.image) if result.edges is None else result.edges[direction]
                write(outputs.edges.image, volume * len(offsets) + direction, edges)
            files[outputs.log].write(convergence.log_rows(volume, index, result.history))

        yield store
