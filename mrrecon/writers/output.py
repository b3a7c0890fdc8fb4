"""Write the results of a run into its image, log and sidecar, and into any phase and edge images."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from nibabel.nifti1 import Nifti1Header

from mrrecon.arrays import Offset, Real
from mrrecon.results import PlacedResult
from mrrecon.storage.atomic_write import close_draft, open_drafts
from mrrecon.writers import log
from mrrecon.writers.nifti import VoxelWriter, with_volumes
from mrrecon.writers.ownership import sealed
from mrrecon.writers.sidecar import phase_sidecar_bytes, sidecar_bytes
from mrrecon.writers.target import Spared, Target
from mrrecon.writers.verdict import Verdict

# Writes one result to its place in the output.
Store = Callable[[PlacedResult], None]


class Block(NamedTuple):
    """Voxels (rows, cols, slices) across all columns of a volume, and the row and slice where they begin."""

    first_row: int
    first_slice: int
    voxels: Real


@dataclass(frozen=True)
class Placement:
    """How the slices of a scan lie in the output image."""

    # The scan's slices that the image holds on its third axis. Only the start matters unless `is_3d`.
    slices: range = range(0)
    # Whether the results are the planes of a 3D scan, which lie across the image's first axis.
    is_3d: bool = False

    def block(self, index: int, voxels: Real) -> Block:
        """Place the voxels of slice or plane `index`, or of a whole volume at index 0, in their volume."""
        if self.is_3d:
            return Block(index, 0, voxels[None, :, self.slices.start : self.slices.stop])
        return Block(0, index - self.slices.start, np.atleast_3d(voxels))


@dataclass(frozen=True)
class Layout:
    """All that is known about an output before its first result."""

    header: Nifti1Header
    # The keys of the sidecar so far.
    record: Mapping[str, Any]
    # The offset between the two pixels of a pair, for each edge map.
    edge_offsets: tuple[Offset, ...] = ()
    placement: Placement = Placement()
    # Gathers the findings of the results, and completes the sidecar with them. Only k-space has one.
    verdict: Verdict | None = None

    def headers(self, target: Target) -> dict[Path, Nifti1Header]:
        """Give the header of each NIfTI file to write. The edges have a volume for each volume and offset."""
        outputs, volumes = target.outputs, (*self.header.get_data_shape(), 1, 1)[3]
        headers = {outputs.image: self.header}
        if target.extras.phase:
            headers[outputs.phase.image] = self.header
        if target.extras.edges:
            headers[outputs.edges] = with_volumes(self.header, volumes * len(self.edge_offsets))
        return headers


def write_image(layout: Layout, target: Target, fill: Callable[[Store], None]) -> Spared:
    """Write an output's files under hidden names, and give them their own once all are whole.

    `fill` is called with the function that stores a result, and must store every one.
    Returns the files that were left as they are, since they may hold someone's work.
    """
    outputs = target.outputs
    offsets = layout.edge_offsets if target.extras.edges else ()
    record = {**layout.record, **({"edge_offsets": offsets} if offsets else {})}

    with open_drafts(target.files, outputs.work_folder / target.work_key) as files, ExitStack() as streams:
        files[outputs.log].write(log.HEADER)
        if target.extras.phase:
            files[outputs.phase.sidecar].write(phase_sidecar_bytes(record))
        writers = {
            path: VoxelWriter(files[path], header, path, streams)
            for path, header in layout.headers(target).items()
        }

        def store(placed: PlacedResult) -> None:
            volume, index, result = placed
            writers[outputs.image].store(volume, *layout.placement.block(index, result.image))
            if result.phase is not None:
                writers[outputs.phase.image].store(volume, *layout.placement.block(index, result.phase))
            for direction in range(len(offsets)):
                # An empty slice is flat everywhere.
                edges = np.ones_like(result.image) if result.edges is None else result.edges[direction]
                block = layout.placement.block(index, edges)
                writers[outputs.edges].store(volume * len(offsets) + direction, *block)
            convergence = result.convergence
            files[outputs.log].write(log.log_rows(volume, index, convergence.history, convergence.ran_out))
            if layout.verdict is not None:
                layout.verdict.add(placed)

        fill(store)
        streams.close()
        # The sidecar lists the checksums of the other files, so those are closed first.
        drafts = {path: close_draft(file) for path, file in files.items() if path != outputs.sidecar}
        if layout.verdict is not None:
            record = layout.verdict.completed(record)
        record |= {
            "config": record.get("config", target.recipe.config),
            "manifest": target.manifest(drafts).as_record(),
        }
        files[outputs.sidecar].write(sealed(sidecar_bytes(record), ".json"))
        return target.publish(drafts | {outputs.sidecar: close_draft(files[outputs.sidecar])})
