"""Compute the parts of an image that are still missing, and assemble the image once all are there.

A part is the smallest piece of work, such as one slice. Each finished part is saved in a checkpoint, so a run
that was stopped goes on from there, and the shards of an array job can each do some parts.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from math import prod
from pathlib import Path
from threading import Event

from mrrecon.cores import using_cores
from mrrecon.errors import ConfigError, WriteError, counted
from mrrecon.jobs.checkpoints import Checkpoint, clear_work_folder
from mrrecon.jobs.shards import Shard
from mrrecon.jobs.workers import in_order
from mrrecon.results import PlacedResult
from mrrecon.storage.atomic_write import writing
from mrrecon.storage.scratch import require_room
from mrrecon.writers.output import Layout, Store, write_image
from mrrecon.writers.target import Target

# Opens a progress display, given its opening lines, the number of parts, and what a part is called.
# The display yields the function to call after each part.
Progress = Callable[[Sequence[str], int, str], AbstractContextManager[Callable[[], object]]]
# Computes the part with a given number, on any thread. The event is set once nobody waits for the result.
Work = Callable[[int, Event], list[PlacedResult]]


@dataclass(frozen=True)
class Job:
    """The work for one image: how to compute its parts, and where to write them."""

    target: Target
    layout: Layout
    work: Work
    # The number of parts, and what one is called, such as "slice".
    parts: int
    noun: str
    # The lines that open the progress display.
    opening: Sequence[str]
    # Tells whether a part that an earlier version saved is of the kind that `work` would give.
    adopts: Callable[[int], bool] = lambda part: True
    # Whether the parts are those of a series that is solved jointly.
    is_joint: bool = False
    # The `revision` of the method that `work` runs.
    revision: int = 1

    @property
    def checkpoint(self) -> Checkpoint:
        """The finished parts on disk."""
        return replace(checkpoint_of(self.target, self.is_joint), revision=self.revision)


@dataclass(frozen=True)
class Written:
    """One image that a run has written."""

    # The log, the sidecar and any extras. The image comes last.
    files: list[Path]
    shape: tuple[int, ...]
    # The number of solves that ran out of iterations.
    ran_out: int
    # What was corrected or found wrong in its slices, as lines for the user.
    remarks: Sequence[str] = ()
    # Those of `files` that were there already, and were left as they are.
    kept: Sequence[Path] = ()


@dataclass(frozen=True)
class Awaited:
    """The work that a shard has left to the others: `missing` of the `total` parts, each called a `noun`."""

    missing: int
    total: int
    noun: str


@dataclass(frozen=True)
class Outcome:
    """What a run did. Nothing is written or awaited if everything was finished already."""

    written: list[Written] = field(default_factory=list)
    awaited: Awaited | None = None
    # The warnings in the sidecars of the finished output, whichever run wrote it.
    warnings: Sequence[str] = ()


def run_jobs(jobs: Sequence[Job], cores: int, shard: Shard | None, progress: Progress) -> Outcome:
    """Compute the missing parts of some images on `cores` threads, and write the images.

    A shard computes only its share of each image. It writes the images only if it finds all parts done.
    """
    if shard is None or not jobs:
        return Outcome(_write_all(jobs, cores, progress))
    for job in jobs:
        with _work_folder(job, is_shared=True):
            _obtain_parts(job, shard.share(job.parts), cores, progress, store=None)
    # The parts are counted first, because a task that finishes the image removes them.
    counts = [(job, job.parts - len(job.checkpoint.parts())) for job in jobs]
    unfinished = [(job, missing) for job, missing in counts if not is_finished(job.target)]
    if missing := sum(missing for _, missing in unfinished):
        return Outcome(awaited=Awaited(missing, sum(job.parts for job in jobs), jobs[0].noun))
    return Outcome(_write_all([job for job, _ in unfinished], cores, no_progress, is_shared=True))


def checkpoint_of(target: Target, is_joint: bool = False) -> Checkpoint:
    """Find the saved parts of an image, in the work folder beside it."""
    return Checkpoint(target.outputs.work_folder, target.work_key, is_joint)


def is_finished(target: Target) -> bool:
    """Tell whether an image needs no writing, and if so remove its saved parts.

    Raises an `InputError` if someone else's file is in the way.
    """
    finished = target.is_written()
    if finished:
        checkpoint_of(target).remove()
    return finished


@contextmanager
def no_progress(opening: Sequence[str], total: int, unit: str) -> Iterator[Callable[[], object]]:
    """Stand in for a progress display, and show nothing."""
    yield lambda: None


def _write_all(jobs: Sequence[Job], cores: int, progress: Progress, is_shared: bool = False) -> list[Written]:
    """Complete and write each image. The first is written last, so that it exists only when the others do."""
    written: list[Written] = []
    for job in reversed(jobs):
        with _work_folder(job, is_shared):
            written.insert(0, _write(job, cores, progress))
            clear_work_folder(job.target.outputs.work_folder)
    return written


def _write(job: Job, cores: int, progress: Progress) -> Written:
    """Load or compute every part of an image, and stream the results into its files."""
    ran_out = 0

    def fill(store: Store) -> None:
        nonlocal ran_out
        ran_out = _obtain_parts(job, range(job.parts), cores, progress, store)

    spared = write_image(job.layout, job.target, fill)
    remarks = [*(() if job.layout.verdict is None else job.layout.verdict.remarks()), *spared.remarks()]
    return Written(job.target.files, job.layout.header.get_data_shape(), ran_out, remarks, spared.kept)


@contextmanager
def _work_folder(job: Job, is_shared: bool) -> Iterator[None]:
    """Make the folder for a job's parts. After a failure, remove it if it is empty and no shard shares it.

    A write may fail because another task has finished the image and removed the folder. That is no error.
    """
    try:
        with writing(job.target.outputs.image):
            job.checkpoint.folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException as error:
        if isinstance(error, WriteError) and is_finished(job.target):
            return
        if not is_shared:
            job.checkpoint.remove_if_empty()
        raise


def _obtain_parts(job: Job, parts: range, cores: int, progress: Progress, store: Store | None) -> int:
    """Load each of these parts from the checkpoint, or compute and save it. Pass its results to any `store`.

    A part that fails does not stop the others: its error is raised once they are saved.
    Returns the number of stored results that ran out of iterations.
    """
    saved_parts = job.checkpoint.parts()
    resumed = len(saved_parts.intersection(parts))
    _require_room(job, len(parts) - resumed, with_image=store is not None)
    resuming = [f"Resuming: {resumed} of {counted(len(parts), job.noun)} are done."] if resumed else []
    failures: list[Exception] = []
    ran_out = 0

    def obtain(part: int, abandoned: Event) -> list[PlacedResult] | Exception:
        # With fewer parts to compute than there are cores, each part gets several.
        with using_cores(cores // max(len(parts) - resumed, 1)):
            saved = job.checkpoint.load(part) if part in saved_parts else None
            if saved and (all(placed.result.checked for placed in saved) or job.adopts(part)):
                return saved
            return _compute(job, part, abandoned)

    with (
        progress([*job.opening, *resuming], len(parts), job.noun) as advance,
        in_order(obtain, parts, cores) as outcomes,
    ):
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                # A traceback keeps its part's arrays alive, and only the first is ever shown.
                failures.append(outcome.with_traceback(None) if failures else outcome)
            elif store is not None and not failures:
                for placed in outcome:
                    store(placed)
                    ran_out += placed.result.convergence.ran_out
            advance()
    if failures:
        if len(parts) > 1:
            kept = " The others are kept for the next run." if len(failures) < len(parts) else ""
            failures[0].add_note(f"{len(failures)} of {counted(len(parts), job.noun)} failed.{kept}")
        raise failures[0]
    return ran_out


def _compute(job: Job, part: int, abandoned: Event) -> list[PlacedResult] | Exception:
    """Compute a part, and save it in the checkpoint.

    An error of this part alone is returned. Bad settings or a full disk fail every part, and are raised.
    """
    try:
        results = job.work(part, abandoned)
    except (ConfigError, WriteError):
        raise
    except Exception as error:
        return error
    # An abandoned solve has stopped half-way.
    if not abandoned.is_set():
        job.checkpoint.save(part, results)
    return results


def _require_room(job: Job, missing: int, with_image: bool) -> None:
    """Raise a `WriteError` unless the output's disk can hold the `missing` parts, and perhaps the image too.

    A compressed image may be very small, so only an uncompressed one counts.
    """
    size = sum(4 * prod(header.get_data_shape()) for header in job.layout.headers(job.target).values())
    is_plain = with_image and job.target.outputs.suffix.lower() == ".nii"
    require_room(job.target.outputs.folder, size * missing // job.parts + size * is_plain)
