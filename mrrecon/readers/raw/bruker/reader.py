"""Open a ParaVision scan as a table of readouts.

The scanner moves a slice off centre by the frequency of its pulse, and the field of view along the readout by
that of its receiver. The shifts along the phase-encoding axes are left to the reconstruction, and so are made
here: a sample at k is multiplied by exp(2πi k·offset). In EPI and spirals, whose gradient is not constant, so
is the shift along the readout.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Indices
from mrrecon.errors import InputError
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.raw.bruker import encoding as spaces
from mrrecon.readers.raw.bruker.epi import require_plain_epi
from mrrecon.readers.raw.bruker.geometry import Slices, find_slices
from mrrecon.readers.raw.bruker.header import Header
from mrrecon.readers.raw.bruker.kinds import trajectory_kind
from mrrecon.readers.raw.bruker.loops import Loops, find_loops
from mrrecon.readers.raw.bruker.samples import SampleFile, find_blocks
from mrrecon.readers.raw.bruker.sampling import Sampling, find_sampling
from mrrecon.readers.raw.bruker.sequence import sequence_parameters
from mrrecon.readers.readouts.messages import Notes, Vocabulary
from mrrecon.readers.readouts.protocol import ScanProtocol
from mrrecon.readers.readouts.table import Readouts, ReadoutTable
from mrrecon.storage.reading import first_bytes

VOCABULARY = Vocabulary(
    format="Bruker raw data",
    line="PVM_EncSteps1",
    partition="PVM_EncSteps2",
    centre_sample="the echo position",
    encoded_space="PVM_EncMatrix",
    recon_space="PVM_Matrix",
    limits="PVM_EncSteps1",
    export="copy",
    exporter="`method`",
    choose_measurement="Give another scan of the study.",
)


def open_bruker(path: Path, dataset: str | None, files: ExitStack, prepared: PreparedInput) -> Readouts:
    """Open the scan whose samples are in `path`. They can be read until `files` closes."""
    header, notes = Header(path), Notes()
    if dataset is not None:
        raise InputError(f"{header.name} is one Bruker scan, and has no `{dataset}`. Leave out --dataset.")
    kind = trajectory_kind(header)
    if kind in ("radial", "spiral") and header.count("ACQ_dim") > 2:
        raise header.unsupported(f"a {kind} scan with a 3D trajectory")
    loops = find_loops(header, kind)
    stored = _open_samples(header, path, kind, loops, files)
    # The receiver sees a higher frequency as exp(+2πi Δf t), and the table of readouts as exp(−2πi Δf t).
    # Only the direction of EPI's distortion depends on that, so other scans keep the voxel order of `2dseq`.
    conjugates = kind == "epi"
    slices = find_slices(header, loops.slice_order, spaces.image_space(header), conjugates, notes)
    sampling = find_sampling(header, kind, loops, stored, slices, notes)
    table = _table(header, loops, slices, stored, sampling)
    shifts = slices.offsets / sampling.encoding.encoded.fov_mm

    def read_samples(rows: Indices) -> Iterator[Complex]:
        """Yield the (coils, samples) of each row, shifted to the centre of its field of view."""
        done = 0
        for batch in stored.read(rows):
            part, done = rows[done : done + len(batch)], done + len(batch)
            if conjugates:
                np.conjugate(batch, out=batch)
            with np.errstate(all="ignore"):
                turns = (sampling.unshifted_k(part) * shifts[table.slice[part], None]).sum(axis=2)
                if turns.any():
                    batch *= np.exp(2j * np.pi * turns).astype(np.complex64)[:, None]
            yield from batch

    protocol = ScanProtocol((sampling.encoding,), "Bruker", parameters=sequence_parameters(header, loops))
    return Readouts(
        path,
        f"Bruker ParaVision {header.version}",
        protocol,
        table,
        read_samples,
        sampling.read_trajectory,
        vocabulary=VOCABULARY,
        prepared=prepared,
        notes=notes,
    )


def _open_samples(header: Header, path: Path, kind: str, loops: Loops, files: ExitStack) -> SampleFile:
    """Open the file of samples, and refuse it unless it holds the readouts of these loops."""
    first_bytes(path)
    if kind == "epi":
        require_plain_epi(header, loops)
    blocks = find_blocks(header, path)
    samples = header.count("PVM_EncMatrix") if kind in ("cartesian", "epi") else blocks.samples
    if kind == "cartesian" and samples != blocks.samples:
        raise header.unsupported(
            f"a scan with readouts of {blocks.samples} samples for a matrix of {samples}"
        )
    file = files.enter_context(path.open("rb"))
    stored = SampleFile(header, file, blocks, loops.train if kind == "epi" else 1, samples)
    stored.require_complete(len(loops))
    return stored


def _table(
    header: Header, loops: Loops, slices: Slices, stored: SampleFile, sampling: Sampling
) -> ReadoutTable:
    """Make the table, with a row for each readout in the order of the file."""
    numbers = loops.by_object(loops.slice)

    def by_slice(vectors: NDArray[np.float64]) -> NDArray[Any]:
        """Make a column from (slices, 3). It takes no memory if the slices agree."""
        return vectors.astype(np.float32)[numbers if np.ptp(vectors, axis=0).any() else 0]

    # The frames of other sequences than a cine are preparations, such as diffusion or flow encodings.
    frame = "cardiac_phase" if header.number("PVM_NMovieFrames", 1) > 1 else "set"
    return ReadoutTable.from_columns(
        len(loops),
        coils=stored.coils,
        samples=stored.samples,
        slice=numbers,
        echo=loops.by_object(loops.echo),
        repetition=loops.by_repetition(),
        position=by_slice(slices.positions),
        read_direction=by_slice(slices.axes[:, 0]),
        phase_direction=by_slice(slices.axes[:, 1]),
        slice_direction=by_slice(slices.axes[:, 2]),
        **{frame: loops.by_object(loops.frame)},
        **sampling.columns,
    )
