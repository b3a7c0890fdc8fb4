"""Write results into an output's files."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Header

from mrrecon.arrays import Offset, Real
from mrrecon.results import Result
from mrrecon.storage.atomic_write import close_draft, open_drafts
from mrrecon.writers import log as convergence
from mrrecon.writers.nifti import VoxelWriter, with_volumes
from mrrecon.writers.ownership import sealed
from mrrecon.writers.sidecar import PHASE_SIDECAR, sidecar_bytes
from mrrecon.writers.target import Spared, Target
from mrrecon.writers.verdict import Verdict

# Takes a volume, a slice and their result.
Store = Callable[[int, int, Result], None]


@dataclass(frozen=True)
class Layout:
    header: Nifti1Header
    # For the sidecar.
    record: Mapping[str, Any]
    # Of the edge maps.
    offsets: tuple[Offset, ...] = ()
    # Of the whole image, on its third axis.
    first_slice: int = 0
    # The results are planes across the first axis.
    is_3d: bool = False
    # It hears of each result, and completes the sidecar. Only k-space has one.
    verdict: Verdict | None = None

    def headers(self, target: Target) -> dict[Path, Nifti1Header]:
        outputs, volumes = target.outputs, (*self.header.get_data_shape(), 1, 1)[3]
        headers = {outputs.image: self.header}
        if target.request.phase:
            headers[outputs.phase.image] = self.header
        if target.request.edges:
            headers[outputs.edges] = with_volumes(self.header, volumes * len(self.offsets))
        return headers


def write_image(layout: Layout, target: Target, fill: Callable[[Store], None]) -> Spared:
    """Write an output. `fill` must store every result, and the files appear when it has returned."""
    request, outputs = target.request, target.outputs
    offsets = layout.offsets if request.edges else ()
    slices = (*layout.header.get_data_shape(), 1)[2]
    record = {**layout.record, **({"edge_offsets": offsets} if offsets else {})}

    with open_drafts(target.files, target.checkpoint.folder) as files, ExitStack() as streams:
        files[outputs.log].write(convergence.HEADER)
        if request.phase:
            files[outputs.phase.sidecar].write(PHASE_SIDECAR)
        writers = {
            path: VoxelWriter(files[path], header, path, streams)
            for path, header in layout.headers(target).items()
        }

        def store(volume: int, index: int, result: Result) -> None:
            def write(path: Path, number: int, voxels: Real) -> None:
                if layout.is_3d:
                    writers[path].store(number, index, 0, voxels[None, :, layout.first_slice :][..., :slices])
                else:
                    writers[path].store(number, 0, index - layout.first_slice, np.atleast_3d(voxels))

            write(outputs.image, volume, result.image)
            if result.phase is not None:
                write(outputs.phase.image, volume, result.phase)
            for direction in range(len(offsets)):
                edges = np.ones_like(result.image) if result.edges is None else result.edges[direction]
                write(outputs.edges, volume * len(offsets) + direction, edges)
            files[outputs.log].write(convergence.log_rows(volume, index, result.history, result.ran_out))
            if layout.verdict is not None:
                layout.verdict.add(volume, index, result)

        fill(store)
        streams.close()
        drafts = {path: close_draft(file) for path, file in files.items() if path != outputs.sidecar}
        if layout.verdict is not None:
            record = layout.verdict.completed(record)
        record |= {"config": request.settings.as_config(), "manifest": target.manifest(drafts).as_record()}
        files[outputs.sidecar].write(sealed(sidecar_bytes(record), ".json"))
        return target.publish(drafts | {outputs.sidecar: close_draft(files[outputs.sidecar])})
