"""Run the parts of an output that are still missing, and assemble it once all are there."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from threading import Event

from mrrecon.cores import using_cores
from mrrecon.errors import ConfigError, WriteError, counted
from mrrecon.jobs.checkpoints import Checkpoint, clear_work_folder
from mrrecon.jobs.workers import in_order
from mrrecon.results import Placed
from mrrecon.storage.atomic_write import writing
from mrrecon.storage.scratch import require_room
from mrrecon.writers.output import Layout, Store, write_image
from mrrecon.writers.target import Target

# Given the opening lines, a number of parts and their noun, opens a display. Yields what to call after each.
Progress = Callable[[Sequence[str], int, str], AbstractContextManager[Callable[[], object]]]
Work = Callable[[int, Event], Placed]


@dataclass(frozen=True)
class Job:
    """One image. `work` takes the number of a part, and may run on any thread."""

    target: Target
    layout: Layout
    work: Work
    parts: int
    # What a part is called, and the lines that open the progress display.
    noun: str
    opening: Sequence[str]
    # Whether an earlier version's result for a part is of the kind that `work` would give.
    adopts: Callable[[int], bool] = lambda part: True


@dataclass(frozen=True)
class Written:
    # The image comes last.
    files: list[Path]
    shape: tuple[int, ...]
    # The number of solves that ran out of iterations.
    ran_out: int
    # What was corrected or found wrong in its slices, as lines for the user.
    remarks: Sequence[str] = ()
    # Those of `files` that were there already, and were left as they are.
    kept: Sequence[Path] = ()


@dataclass(frozen=True)
class Outcome:
    """What a run did. Nothing is written if everything was finished already."""

    written: list[Written] = field(default_factory=list)
    # Parts that are left to other shards, of how many, and what they are called.
    awaited: tuple[int, int, str] | None = None
    # Those in the sidecars of the finished output, whichever run wrote it.
    warnings: Sequence[str] = ()


def run_jobs(jobs: Sequence[Job], progress: Progress) -> Outcome:
    """The first job's image is written last, so that it exists only when the others do."""
    shard = jobs[0].target.request.shard if jobs else None
    if shard is None:
        return Outcome(_assemble_all(jobs, progress))
    for job in jobs:
        with _working(job):
            _run(job, shard.share(job.parts), progress, store=None)
    # The parts are counted first: a task that finishes the image removes them.
    counts = [(job, job.parts - len(job.target.checkpoint.parts())) for job in jobs]
    unfinished = {job.target: missing for job, missing in counts if not job.target.is_finished()}
    if awaited := sum(unfinished.values()):
        return Outcome(awaited=(awaited, sum(job.parts for job in jobs), jobs[0].noun))
    return Outcome(_assemble_all([job for job in jobs if job.target in unfinished], no_progress))


@contextmanager
def no_progress(opening: Sequence[str], total: int, unit: str) -> Iterator[Callable[[], object]]:
    yield lambda: None


def _assemble_all(jobs: Sequence[Job], progress: Progress) -> list[Written]:
    written: list[Written] = []
    for job in reversed(jobs):
        with _working(job):
            written.insert(0, _assemble(job, progress))
            clear_work_folder(job.target.outputs.work_folder)
    return written


def _assemble(job: Job, progress: Progress) -> Written:
    ran_out = 0

    def fill(store: Store) -> None:
        nonlocal ran_out
        ran_out = _run(job, range(job.parts), progress, store)

    spared = write_image(job.layout, job.target, fill)
    remarks = [*(() if job.layout.verdict is None else job.layout.verdict.remarks()), *spared.remarks()]
    return Written(job.target.files, job.layout.header.get_data_shape(), ran_out, remarks, spared.kept)


@contextmanager
def _working(job: Job) -> Iterator[None]:
    """A write may fail because another task has finished the image, and removed the work folder."""
    checkpoint = job.target.checkpoint
    try:
        with writing(job.target.outputs.image):
            checkpoint.folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException as error:
        if isinstance(error, WriteError) and job.target.is_finished():
            return
        # Other shards may be about to write there.
        if job.target.request.shard is None:
            checkpoint.remove_if_empty()
        raise


def _run(job: Job, parts: range, progress: Progress, store: Store | None) -> int:
    """A part that fails does not stop the others. Its error is raised when they are safe."""
    checkpoint, done = job.target.checkpoint, job.target.checkpoint.parts()
    resumed = len(done.intersection(parts))
    _require_room(job, len(parts) - resumed, with_image=store is not None)
    opening = [*job.opening, *[f"Resuming: {resumed} of {counted(len(parts), job.noun)} are done."][:resumed]]
    failures: list[Exception] = []
    ran_out = 0

    def obtain(part: int, abandoned: Event) -> Placed | Exception:
        with using_cores(job.target.request.jobs // max(len(parts) - resumed, 1)):
            saved = checkpoint.load(part) if part in done else None
            if saved and (all(result.checked for _, _, result in saved) or job.adopts(part)):
                return saved
            return _solve(job.work, part, checkpoint, abandoned)

    with (
        progress(opening, len(parts), job.noun) as advance,
        in_order(obtain, parts, job.target.request.jobs) as outcomes,
    ):
        for placed in outcomes:
            if isinstance(placed, Exception):
                failures.append(placed.with_traceback(None) if failures else placed)
            elif store is not None and not failures:
                for volume, index, result in placed:
                    store(volume, index, result)
                    ran_out += result.ran_out
            advance()
    if failures:
        if len(parts) > 1:
            kept = " The others are kept for the next run." * (len(failures) < len(parts))
            failures[0].add_note(f"{len(failures)} of {counted(len(parts), job.noun)} failed.{kept}")
        raise failures[0]
    return ran_out


def _solve(work: Work, part: int, checkpoint: Checkpoint, abandoned: Event) -> Placed | Exception:
    try:
        placed = work(part, abandoned)
    except (ConfigError, WriteError):
        raise
    except Exception as error:
        return error
    # An abandoned solve stops half-way.
    if not abandoned.is_set():
        checkpoint.save(part, placed)
    return placed


def _require_room(job: Job, missing: int, with_image: bool) -> None:
    """A compressed image may be very small, so only a plain one counts."""
    size = sum(4 * prod(header.get_data_shape()) for header in job.layout.headers(job.target).values())
    is_plain = with_image and job.target.outputs.suffix.lower() == ".nii"
    require_room(job.target.outputs.folder, size * missing // job.parts + size * is_plain)
