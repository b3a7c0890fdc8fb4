"""Run a request from its files to its files."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from threading import Event
from typing import Any

from mrrecon.errors import InputError, shape_text
from mrrecon.formats import convergence
from mrrecon.formats.nifti import LONGEST_AXIS, image_header, read_description, slice_writer
from mrrecon.formats.sidecar import PHASE_SIDECAR, sidecar_bytes
from mrrecon.formats.source import open_stacks
from mrrecon.formats.staging import staged
from mrrecon.pipeline.outputs import Outputs, description, is_finished, remove_leftovers
from mrrecon.pipeline.plan import Plan, make_plan
from mrrecon.pipeline.request import Request
from mrrecon.pipeline.slices import Result, reconstruct_slice
from mrrecon.pipeline.workers import in_order
from mrrecon.scan import Scan

# Given a plan and its number of slices, opens a display and yields what to call after each slice.
Progress = Callable[[Plan, int], AbstractContextManager[Callable[[], object]]]


@dataclass(frozen=True)
class Written:
    # The image comes last.
    files: list[Path]
    shape: tuple[int, ...]


def run(request: Request, progress: Progress) -> list[Written]:
    """What was written for each stack, which is nothing if all were finished already."""
    outputs = Outputs.of(request.output)
    with open_stacks(request.source) as scans:
        fingerprint = request.fingerprint(scans)
        stacks = [(scan, outputs.stack(number)) for number, scan in enumerate(scans, start=1)]
        unfinished = [(scan, names) for scan, names in stacks if not is_finished(names, request, fingerprint)]
        replaced = read_description(outputs.image)
        # The first stack goes last, so that the output exists only when the others do.
        written = [
            _write_stack(request, scan, names, fingerprint, progress) for scan, names in reversed(unfinished)
        ]
    remove_leftovers(outputs, replaced, request)
    return written[::-1]


def _write_stack(
    request: Request, scan: Scan, outputs: Outputs, fingerprint: str, progress: Progress
) -> Written:
    slices = request.slices_of(scan)
    shape = (*scan.geometry.image_shape, len(slices), len(scan.volumes))
    if max(shape) > LONGEST_AXIS:
        raise InputError(
            f"the image of {scan.path} would be {shape_text(shape)}, but NIfTI axes end at {LONGEST_AXIS}.\n"
            "Reconstruct it in parts with --slices, or split the file."
        )
    plan = make_plan(scan, request.settings)
    header = image_header(scan.geometry, slices, len(scan.volumes), description(fingerprint))
    units = list(product(range(len(scan.volumes)), slices))
    paths = outputs.files(request.phase)

    def work(unit: tuple[int, int], abandoned: Event) -> Result:
        return reconstruct_slice(plan, *unit, request.phase, abandoned)

    with staged(paths) as files, ExitStack() as running:
        files[outputs.sidecar].write(sidecar_bytes(_record(request, slices) | plan.record()))
        files[outputs.log].write(convergence.HEADER)
        compress = outputs.suffix.lower().endswith(".gz")
        write_magnitude = running.enter_context(slice_writer(files[outputs.image], header, compress))
        if request.phase:
            files[outputs.phase.sidecar].write(PHASE_SIDECAR)
            write_phase = running.enter_context(slice_writer(files[outputs.phase.image], header, compress))
        advance = running.enter_context(progress(plan, len(units)))
        for unit, result in zip(
            units, running.enter_context(in_order(work, units, request.jobs)), strict=True
        ):
            write_magnitude(result.magnitude)
            if result.phase is not None:
                write_phase(result.phase)
            files[outputs.log].write(convergence.log_rows(*unit, result.history))
            advance()
    return Written(paths, header.get_data_shape())


def _record(request: Request, slices: range) -> dict[str, Any]:
    """Folders are left out: they often bear a patient's name."""
    names = {role: path.name for role, path in request.source.files.items()}
    return {
        "input": names.pop("input"),
        "given": names,
        "dataset": request.source.dataset,
        "slices": [slices.start, slices.stop],
    }
