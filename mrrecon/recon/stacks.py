"""Open the scans of a request, and pair each stack of slices in them with the image that it is to become.

A stack is a set of parallel slices. Most files hold one; a three-plane localiser holds three.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from mrrecon.errors import ConfigError, counted
from mrrecon.jobs.checkpoints import PREPARED_PREFIX
from mrrecon.jobs.runner import checkpoint_of, is_finished
from mrrecon.readers.containers.hdf5_links import noting_links
from mrrecon.readers.contrasts import open_contrasts
from mrrecon.readers.hints import Hints
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.source import Source
from mrrecon.request import Request
from mrrecon.scan import Scan
from mrrecon.writers.names import Outputs
from mrrecon.writers.nifti import read_description
from mrrecon.writers.recipe import Recipe
from mrrecon.writers.sidecar import read_sidecar
from mrrecon.writers.target import Target


@dataclass(frozen=True)
class Selection:
    """Which scans to read, and which of their slices. Several sources are contrasts of one subject."""

    sources: Sequence[Source]
    # As in a Python slice: counted from 0, and without the end. None runs to the last slice.
    first_slice: int = 0
    end_slice: int | None = None

    @property
    def hints(self) -> Hints:
        """What the user says about the scans, such as their axes. It is the same for all of them."""
        return self.sources[0].hints

    def slices_of(self, scan: Scan) -> range:
        """Give the selected indices on the third axis of a scan's image. Raise if any lies beyond it."""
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
    """The scans of one output image, one for each input. Their samples need not have been read yet."""

    scans: Sequence[Scan]
    # The selected indices on the image's third axis.
    slices: range
    target: Target

    @property
    def image_shape(self) -> tuple[int, int, int, int]:
        """The output's (rows, cols, slices, volumes). The volumes of the inputs follow one another."""
        rows, cols, _ = self.scans[0].image_shape
        return rows, cols, len(self.slices), sum(len(scan.volumes) for scan in self.scans)

    @property
    def is_begun_separately(self) -> bool:
        """Tell whether the image's checkpoint holds any picture that was solved alone."""
        return bool(checkpoint_of(self.target).parts())


@contextmanager
def open_selection(request: Request, selection: Selection, preparing: bool = False) -> Iterator[list[Stack]]:
    """Open the selected scans, and yield their stacks. Slices can be read until the block ends.

    What `prepare_inputs` has stored beside the output is used. With `preparing`, what it lacks is added.
    """
    request.method.require_kspace_settings()
    outputs = Outputs.of(request.output)
    folders = [
        outputs.work_folder / f"{PREPARED_PREFIX}{source.prepared_key()}" for source in selection.sources
    ]
    sources = [
        replace(source, prepared=PreparedInput(folder, preparing))
        for source, folder in zip(selection.sources, folders, strict=True)
    ]
    with (
        noting_links() as linked,
        open_contrasts(sources, same_kspace=request.method.joins_contrasts) as stacks,
    ):
        choices = [
            (scan.conjugated, selection.first_slice, selection.slices_of(scan).stop)
            for scans in stacks
            for scan in scans
        ]
        hints = _effective_hints(selection.hints, [scan for scans in stacks for scan in scans])
        recipe = request.recipe((selection.hints.dataset, choices, *hints.stated()), linked)
        if request.method.has_series_solver and any(
            len(scans) > 1 or len(scans[0].volumes) > 1 for scans in stacks
        ):
            recipe = _recipe_of_series(recipe, outputs)
        yield [
            Stack(
                scans,
                selection.slices_of(scans[0]),
                Target(outputs.stack(number), recipe, request.extras, request.overwrite, number, len(stacks)),
            )
            for number, scans in enumerate(stacks, start=1)
        ]


def _recipe_of_series(recipe: Recipe, outputs: Outputs) -> Recipe:
    """Let the key `series` count in the fingerprint of a series, unless the output obeys it already.

    That is so with `series: separate`, where a run without the key has solved each picture alone, as every
    earlier version did.
    """
    is_separate = (
        recipe.config["series"] == "separate"
        and read_description(outputs.image).endswith(recipe.fingerprint())
        and (record := read_sidecar(outputs.sidecar))
        and record.get("series") != "joint"
    )
    return replace(recipe, states_series=not is_separate)


def prepare_inputs(request: Request, selection: Selection) -> None:
    """Store beside the output what each shard would otherwise make from a pass over the whole input.

    This is `recon --stage`. Opening a file stores its index. Reading the first slice of a slab transforms and
    stores all of them, and likewise for its calibration lines and its single averages.
    """
    with open_selection(request, selection, preparing=True) as stacks:
        unfinished = [stack for stack in stacks if not is_finished(stack.target)]
        for scan in (scan for stack in unfinished for scan in stack.scans if scan.is_slab):
            for volume in range(len(scan.volumes)):
                scan.read(volume, 0)
                next(iter(scan.references(volume, 0)), None)
                if scan.averages is not None:
                    list(scan.averages(volume, 0))


def warnings_of(stacks: Sequence[Stack]) -> list[str]:
    """Read the warnings about any input from the sidecars of finished stacks."""
    warnings: list[str] = []
    for stack in stacks:
        record = read_sidecar(stack.target.outputs.sidecar)
        # Version 0.2 kept those of later inputs under `inputs` alone.
        by_input = [text for entry in record.get("inputs", ()) for text in entry.get("warnings", ())]
        warnings += record.get("warnings") or by_input
    return warnings


def finished_warnings(request: Request, selection: Selection) -> list[str]:
    """Read the warnings of a finished output. Its scans are opened only to find how many stacks it has."""
    with open_selection(request, selection) as stacks:
        return warnings_of(stacks)


def _effective_hints(hints: Hints, scans: Sequence[Scan]) -> Hints:
    """Leave the corrections of EPI and of Siemens files out of the fingerprint's hints, if no scan has them.

    `--no-correct all` stands for a list of names, which was shorter in the releases that refused such scans.
    Their outputs must still count as finished.
    """
    applies = {
        "ghost": any(scan.provenance.sampling.startswith("EPI") for scan in scans),
        "gain": any(scan.provenance.format.startswith("Siemens") for scan in scans),
    }
    names = tuple(name for name in hints.no_correct or () if applies.get(name, True))
    return replace(hints, no_correct=names or None)
