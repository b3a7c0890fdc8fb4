"""Check the work of an array job, and decide which tasks it needs and what they ask for."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

from mrrecon.calibration.coils.calibration_region import require_calibration
from mrrecon.cluster.slurm import Script, array_ranges, asks_for_memory
from mrrecon.jobs.runner import checkpoint_of, is_finished
from mrrecon.jobs.shards import Shard
from mrrecon.recon.calibrated import calibrate
from mrrecon.recon.plan import choose_solvers, parts_of
from mrrecon.recon.resources import memory_mb
from mrrecon.recon.series import join_series
from mrrecon.recon.stacks import Selection, Stack, open_selection
from mrrecon.request import Request

# From this size in bytes on, one job that prepares the input costs less than a pass over it in each task.
LARGE_INPUT = 64 << 20
# The factor on the estimate of memory. Other methods than the default take more, and so does the page cache.
MEMORY_MARGIN = 1.5


@dataclass(frozen=True)
class UnfinishedImage:
    """An image that is yet to be written: its number of parts, and the numbers of those that are saved."""

    parts: int
    done: set[int]


@dataclass(frozen=True)
class Needs:
    """The work that is left for one output, which has an image for each stack of slices."""

    images: list[UnfinishedImage]
    # The estimated peak memory of one task.
    memory_mb: int
    # Whether a job should prepare the input before the tasks start, as `recon --stage` does.
    preparing: bool
    # Whether reading any of its slices costs a pass over a large file.
    has_large_slab: bool = False

    def tasks(self, count: int) -> list[int]:
        """List the shards, among `count`, that have a part left to do.

        If all parts are done and only the image is missing, one task is enough to assemble it.
        """
        missing = [
            index
            for index in range(count)
            if any(not image.done.issuperset(Shard(index, count).share(image.parts)) for image in self.images)
        ]
        return missing or ([0] if self.images else [])


def check(request: Request, selection: Selection) -> Needs:
    """Find what is left to do for an output, and raise the errors with which `recon` would stop at once.

    A large slab is only opened and not calibrated, since reading its first plane costs a pass over all of it.
    """
    is_large = any(
        files["input"].stat().st_size >= LARGE_INPUT for files in request.files if files["input"].exists()
    )
    with open_selection(request, selection) as stacks:
        unfinished = [stack for stack in stacks if not is_finished(stack.target)]
        scans = [scan for stack in unfinished for scan in stack.scans]
        has_slab = any(scan.is_slab for scan in scans)
        images, memory = [], 0
        for stack in unfinished:
            joined = _guess_joined(stack) if is_large and has_slab else _require_solvable(stack, request)
            parts = parts_of(stack.scans, stack.slices, request.method, joined)
            images.append(UnfinishedImage(len(parts), checkpoint_of(stack.target, any(joined)).parts()))
            may_join = any(joined) or (is_large and has_slab and request.method.may_join_series)
            series = stack.image_shape[3] if may_join and stack.image_shape[3] > 1 else 0
            solved_together = 1 if series else len(parts[0].volumes)
            memory = max(
                memory, *(solved_together * memory_mb(scan, request.jobs, series) for scan in stack.scans)
            )
        # Opening a file of readouts costs a pass over their headers.
        has_readouts = any(scan.provenance.has_readouts for scan in scans)
        return Needs(images, memory, is_large and (has_slab or has_readouts), is_large and has_slab)


def _require_solvable(stack: Stack, request: Request) -> list[bool]:
    """Calibrate a stack's scans, and raise if they have no usable signal, weights or region for coil maps.

    Returns, for each scan, whether it is a series that is solved jointly.
    """
    inputs = [calibrate(scan, request.method) for scan in stack.scans]
    inputs = join_series(request.method, inputs, stack.is_begun_separately)
    choose_solvers(request.method, inputs)
    if request.method.fits_model:
        for calibrated in inputs:
            require_calibration(calibrated.scan, *calibrated.calibration.typical_slice)
    return [calibrated.is_joined for calibrated in inputs]


def _guess_joined(stack: Stack) -> list[bool]:
    """Tell whether each scan is solved jointly without reading it, by the parts that are saved so far.

    With none saved the answer is no. That gives the most parts, so every task that may have work is started.
    """
    return [bool(checkpoint_of(stack.target, is_joint=True).parts())] * len(stack.scans)


def batch_tasks(needs: Sequence[Needs], count: int) -> list[int]:
    """List the shards, among `count`, that have an unfinished scan in their share of a batch."""
    return [
        index for index in range(count) if any(needs[n].images for n in Shard(index, count).share(len(needs)))
    ]


@dataclass(frozen=True)
class Array:
    """A Slurm array job in which each task runs `mrrecon recon` on its shard."""

    # The shards to run, among `count`.
    tasks: list[int]
    count: int
    # The most tasks that may run together. None leaves that to Slurm.
    at_once: int | None
    # For each task. The memory is the estimate, without a margin.
    cores: int
    memory_mb: int
    # The user's own options for sbatch.
    extra: Sequence[str]
    # The arguments of `recon`, grouped by the script's lines.
    arguments: Sequence[Sequence[str]]

    @property
    def script(self) -> Script:
        """The batch script of the array."""
        array = f"--array={array_ranges(self.tasks)}" + (f"%{self.at_once}" if self.at_once else "")
        return Script(
            "Each task does its share, and the last one to finish writes the image.",
            [array, *self._resources("mrrecon", "%A_%a", self.cores)],
            self.extra,
            [("--shard", f"auto/{self.count}", "--jobs", str(self.cores)), *self.arguments],
        )

    @property
    def preparing_script(self) -> Script:
        """The batch script of the single job that runs `recon --stage` before the array."""
        return Script(
            "This reads the input once, for the array that waits for it.",
            self._resources("mrrecon-stage", "%j", 1),
            self.extra,
            [("--stage",), *self.arguments],
        )

    def _resources(self, name: str, number: str, cores: int) -> list[str]:
        """List the sbatch options of a job. `number` is Slurm's pattern for its number, in its log's name."""
        # Slurm takes no two kinds of memory request.
        is_given = asks_for_memory(self.extra)
        memory = [] if is_given else [f"--mem={100 * ceil(MEMORY_MARGIN * self.memory_mb / 100)}M"]
        return [
            f"--job-name={name}",
            f"--output={name}-{number}.log",
            f"--cpus-per-task={cores}",
            *memory,
            "--requeue",
            # Otherwise a task that is requeued empties the log that says why.
            "--open-mode=append",
        ]
