"""Reconstruct scans, from their files to the image's."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from threading import Event
from typing import Any

from mrrecon.errors import ConfigError, InputError, counted, shape_text
from mrrecon.evaluation.finished import warnings_in
from mrrecon.jobs.checkpoints import STAGED
from mrrecon.jobs.runner import Job, Outcome, Progress, run_jobs
from mrrecon.methods.shared.method import JointEdges, Multiplicative
from mrrecon.methods.shared.weights import offsets_of
from mrrecon.readers.containers.hdf5_links import noting_links
from mrrecon.readers.contrasts import open_contrasts
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.source import Source
from mrrecon.recon.plan import Plan, Volume, make_plans, solved_together
from mrrecon.recon.resources import image_bytes
from mrrecon.recon.slices import needs_correction, reconstruct_slice, tuned
from mrrecon.request import Request
from mrrecon.results import Placed
from mrrecon.scan import Scan
from mrrecon.storage.scratch import require_room
from mrrecon.writers.names import Outputs
from mrrecon.writers.nifti import LONGEST_AXIS, image_header
from mrrecon.writers.output import Layout
from mrrecon.writers.target import Target
from mrrecon.writers.verdict import Verdict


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


@dataclass(frozen=True)
class Stack:
    """The scans of one image, of which no sample need have been read."""

    scans: Sequence[Scan]
    slices: range
    target: Target

    @property
    def parts(self) -> list[tuple[list[Volume], int]]:
        """Every plane of a 3D scan crosses every slice of its image."""
        first, joined = self.scans[0], isinstance(self.target.request.settings, JointEdges)
        solved = range(first.slices) if first.geometry.is_3d else self.slices
        return list(product(solved_together(self.scans, joined), solved))


def reconstruct(request: Request, selection: Selection, progress: Progress) -> Outcome:
    with _stacks(request, selection) as stacks:
        unfinished = [stack for stack in stacks if not stack.target.is_finished()]
        outcome = run_jobs([_job(stack, selection) for stack in unfinished], progress)
    return outcome if outcome.awaited else replace(outcome, warnings=_warnings(stacks))


def warnings_of(request: Request, selection: Selection) -> list[str]:
    """Read the warnings of a finished output, from the sidecar of each stack."""
    with _stacks(request, selection) as stacks:
        return _warnings(stacks)


def _warnings(stacks: Sequence[Stack]) -> list[str]:
    return [text for stack in stacks for text in warnings_in(stack.target.outputs.sidecar)]


def stage_inputs(request: Request, selection: Selection) -> None:
    """Store what each shard would otherwise make from a pass over the whole input."""
    with unfinished_stacks(request, selection, filling=True) as stacks:
        for scan in (scan for stack in stacks for scan in stack.scans if scan.is_slab):
            for volume in range(len(scan.volumes)):
                scan.read(volume, 0)
                next(iter(scan.references(volume, 0)), None)
                if scan.averages is not None:
                    list(scan.averages(volume, 0))


@contextmanager
def unfinished_stacks(request: Request, selection: Selection, filling: bool = False) -> Iterator[list[Stack]]:
    with _stacks(request, selection, filling) as stacks:
        yield [stack for stack in stacks if not stack.target.is_finished()]


@contextmanager
def _stacks(request: Request, selection: Selection, filling: bool = False) -> Iterator[list[Stack]]:
    settings, outputs, hints = request.settings, Outputs.of(request.output), selection.sources[0].hints
    if isinstance(settings, Multiplicative) and settings.positivity:
        raise ConfigError(
            "`positivity` needs a real image, and k-space gives a complex one.\n"
            "Remove it. It is for mrrecon restore."
        )
    sources = [
        replace(
            source, prepared=PreparedInput(outputs.work_folder / f"{STAGED}{source.prepared_key()}", filling)
        )
        for source in selection.sources
    ]
    with (
        noting_links() as linked,
        open_contrasts(sources, same_kspace=isinstance(settings, JointEdges)) as opened,
    ):
        request = request.with_linked(linked)
        choices = [
            (scan.conjugated, selection.first_slice, selection.slices_of(scan).stop)
            for scans in opened
            for scan in scans
        ]
        facts = (hints.dataset, choices, *hints.stated())
        yield [
            Stack(
                scans,
                selection.slices_of(scans[0]),
                Target(request, outputs.stack(number), facts, number, len(opened)),
            )
            for number, scans in enumerate(opened, start=1)
        ]


def _job(stack: Stack, selection: Selection) -> Job:
    first, slices, request = stack.scans[0], stack.slices, stack.target.request
    volumes = sum(len(scan.volumes) for scan in stack.scans)
    shape = (*first.image_shape[:2], len(slices), volumes)
    if max(shape) > LONGEST_AXIS:
        raise InputError(
            f"the image of {first.path} would be {shape_text(shape)}, but NIfTI axes end at {LONGEST_AXIS}.\n"
            "Reconstruct it in parts with --slices, or split the file."
        )
    require_room(None, sum(image_bytes(scan, len(slices)) + scan.scratch_bytes for scan in stack.scans))
    plans, parts, hints = (
        tuned(make_plans(stack.scans, request.settings)),
        stack.parts,
        selection.sources[0].hints,
    )
    record = _record(request, plans) | {
        "dataset": hints.dataset,
        "options": dict(hints.stated()),
        "slices": [slices.start, slices.stop],
    }
    header = image_header(first, slices, volumes, stack.target.description)
    layout = Layout(
        header, record, offsets_of(plans[0].weights), slices.start, first.geometry.is_3d, Verdict(stack.scans)
    )
    solved = len({index for _, index in parts})
    opening = [line for plan in plans for line in _opening(plan, solved)]

    def work(part: int, abandoned: Event) -> Placed:
        group, index = parts[part]
        own = [(plans[volume.input], volume.own_number) for volume in group]
        results = reconstruct_slice(own, index, request, abandoned)
        return [(volume.number, index, result) for volume, result in zip(group, results, strict=True)]

    def adopts(part: int) -> bool:
        group, index = parts[part]
        return not any(needs_correction(plans[volume.input], volume.own_number, index) for volume in group)

    return Job(stack.target, layout, work, len(parts), first.slice_noun, opening, adopts)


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
        f"{plan.calibration.sampled:.0%} sampled",
    )
    heading = f"{scan.path}: {', '.join(contents)}; {plan.settings.method}"
    return [
        heading,
        *(f"Guess: {guess}" for guess in plan.guesses),
        *(f"Warning: {warning}" for warning in plan.warnings),
    ]
