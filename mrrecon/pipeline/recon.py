"""Reconstruct scans, from their files to the image's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from threading import Event
from typing import Any

from mrrecon.config.settings import JointEdges, Multiplicative
from mrrecon.errors import ConfigError, InputError, counted, shape_text
from mrrecon.formats.contrasts import open_contrasts
from mrrecon.formats.nifti import LONGEST_AXIS, image_header, read_description
from mrrecon.formats.source import Source
from mrrecon.pipeline.outputs import Outputs, description, is_finished, remove_leftovers
from mrrecon.pipeline.plan import Plan, make_plans, solved_together
from mrrecon.pipeline.request import Request
from mrrecon.pipeline.slices import reconstruct_slice
from mrrecon.pipeline.writing import Job, Placed, Progress, Written, write_job
from mrrecon.scan import Scan


@dataclass(frozen=True)
class Selection:
    """What to read. Several sources are contrasts of one subject."""

    sources: Sequence[Source]
    # Zero-based and end-exclusive. None runs to the last slice.
    first_slice: int = 0
    end_slice: int | None = None

    def slices_of(self, scan: Scan) -> range:
        """Of the image's third axis."""
        depth = scan.image_shape[2]
        slices = range(self.first_slice, depth if self.end_slice is None else self.end_slice)
        if not slices or slices.stop > depth:
            raise ConfigError(
                f"--slices reaches beyond {scan.path}, whose stack has {counted(depth, 'slice')}.\n"
                f"Choose a part of 0:{depth}."
            )
        return slices


def reconstruct(request: Request, selection: Selection, progress: Progress) -> list[Written]:
    """What was written for each stack, which is nothing if all were finished already."""
    settings, outputs = request.settings, Outputs.of(request.output)
    if isinstance(settings, Multiplicative) and settings.positivity:
        raise ConfigError(
            "`positivity` needs a real image, and k-space gives a complex one.\n"
            "Remove it. It is for mrrecon restore."
        )
    with open_contrasts(selection.sources, same_kspace=isinstance(settings, JointEdges)) as stacks:
        parts = [
            (scan.conjugated, selection.first_slice, selection.slices_of(scan).stop)
            for scans in stacks
            for scan in scans
        ]
        fingerprint = request.fingerprint(
            selection.sources[0].hints.dataset, parts, *selection.sources[0].hints.stated()
        )
        named = [(scans, outputs.stack(number)) for number, scans in enumerate(stacks, start=1)]
        unfinished = [
            (scans, names) for scans, names in named if not is_finished(names, request, fingerprint)
        ]
        replaced = read_description(outputs.image)
        # The first stack goes last, so that the output exists only when the others do.
        written = [
            _write_stack(request, selection, scans, names, fingerprint, progress)
            for scans, names in reversed(unfinished)
        ]
    remove_leftovers(outputs, replaced, request)
    return written[::-1]


def _write_stack(
    request: Request,
    selection: Selection,
    scans: Sequence[Scan],
    outputs: Outputs,
    fingerprint: str,
    progress: Progress,
) -> Written:
    first = scans[0]
    slices, volumes = selection.slices_of(first), sum(len(scan.volumes) for scan in scans)
    shape = (*first.image_shape[:2], len(slices), volumes)
    if max(shape) > LONGEST_AXIS:
        raise InputError(
            f"the image of {first.path} would be {shape_text(shape)}, but NIfTI axes end at {LONGEST_AXIS}.\n"
            "Reconstruct it in parts with --slices, or split the file."
        )
    plans = make_plans(scans, request.settings)
    header = image_header(first, slices, volumes, description(fingerprint))
    is_3d = first.geometry.is_3d
    # Every plane of a 3D scan crosses every slice of its image.
    solved = range(first.slices) if is_3d else slices
    units = list(product(solved_together(plans), solved))
    record = _record(request, plans) | {
        "dataset": selection.sources[0].hints.dataset,
        "options": dict(selection.sources[0].hints.stated()),
        "slices": [slices.start, slices.stop],
    }
    opening = [line for plan in plans for line in _opening(plan, len(solved))]

    def work(part: int, abandoned: Event) -> Placed:
        group, index = units[part]
        results = reconstruct_slice(group, index, request, abandoned)
        return [(volume.number, index, result) for volume, result in zip(group, results, strict=True)]

    job = Job(
        work, len(units), first.slice_noun, opening, header, record, plans[0].weights, slices.start, is_3d
    )
    return write_job(job, request, outputs, progress)


def _record(request: Request, plans: Sequence[Plan]) -> dict[str, Any]:
    """The first input's record stands at the top, so that it reads the same with one input or several."""
    records = [request.names(number) | plan.record() for number, plan in enumerate(plans)]
    if len(records) == 1:
        return records[0]
    axis = [{"input": number, **volume} for number, plan in enumerate(plans) for volume in plan.scan.volumes]
    return records[0] | {"fourth_axis": axis, "inputs": records}


def _opening(plan: Plan, slices: int) -> list[str]:
    scan, volumes = plan.scan, len(plan.scan.volumes)
    contents = (
        counted(slices, scan.slice_noun) + (f" × {volumes} volumes" if volumes > 1 else ""),
        counted(scan.coils, "coil"),
        shape_text(scan.grid),
        f"{plan.survey.sampled:.0%} sampled",
    )
    heading = f"{scan.path}: {', '.join(contents)}; {plan.settings.method}"
    return [
        heading,
        *(f"Guess: {guess}" for guess in scan.guesses),
        *(f"Warning: {warning}" for warning in plan.warnings),
    ]
