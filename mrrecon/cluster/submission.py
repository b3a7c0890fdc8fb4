"""Check the work of an array job, and decide which tasks it needs and what they ask for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil

from mrrecon.calibration.coils.calibration_region import require_calibration
from mrrecon.cluster.shards import Shard
from mrrecon.cluster.slurm import Script, asks_for_memory, ranges
from mrrecon.recon.plan import make_plans
from mrrecon.recon.resources import memory_mb
from mrrecon.recon.run import Selection, unfinished_stacks
from mrrecon.request import Request

# From this size on, a pass over the input costs each task more than a job of its own does.
LARGE_INPUT = 64 << 20
# Other methods, and files in the page cache, take more than the estimate.
MEMORY_MARGIN = 1.5


@dataclass(frozen=True)
class Needs:
    """What one output lacks."""

    # For each unfinished stack: its number of parts, and those that are done.
    stacks: list[tuple[int, set[int]]] = field(default_factory=list)
    memory_mb: int = 0
    staging: bool = False

    def tasks(self, count: int) -> list[int]:
        """If only the image is missing, any one task assembles it."""
        missing = [
            index
            for index in range(count)
            if any(not done.issuperset(Shard(index, count).share(parts)) for parts, done in self.stacks)
        ]
        return missing or [0][: len(self.stacks)]


def check(request: Request, selection: Selection) -> Needs:
    """Raise what `recon` would. A large slab is only opened, since its first plane costs all of it."""
    is_large = any(
        files["input"].stat().st_size >= LARGE_INPUT for files in request.files if files["input"].exists()
    )
    with unfinished_stacks(request, selection) as stacks:
        scans = [scan for stack in stacks for scan in stack.scans]
        for stack in stacks if not (is_large and any(scan.is_slab for scan in scans)) else ():
            for plan in make_plans(stack.scans, request.settings):
                if plan.weights is not None:
                    require_calibration(plan.scan, *plan.calibration.typical)
        return Needs(
            [(len(stack.parts), stack.target.checkpoint.parts()) for stack in stacks],
            max(
                (
                    len(stack.parts[0][0]) * memory_mb(one, request.jobs)
                    for stack in stacks
                    for one in stack.scans
                ),
                default=0,
            ),
            is_large and any(scan.is_slab or scan.provenance.format.startswith("ISMRMRD") for scan in scans),
        )


def batch_tasks(needs: Sequence[Needs], count: int) -> list[int]:
    return [
        index for index in range(count) if any(needs[n].stacks for n in Shard(index, count).share(len(needs)))
    ]


@dataclass(frozen=True)
class Array:
    tasks: list[int]
    count: int
    at_once: int | None
    cores: int
    memory_mb: int
    extra: Sequence[str]
    arguments: Sequence[Sequence[str]]

    @property
    def script(self) -> Script:
        array = f"--array={ranges(self.tasks)}" + (f"%{self.at_once}" if self.at_once else "")
        return Script(
            "Each task does its share, and the last one to finish writes the image.",
            [array, *self._resources("mrrecon", "%A_%a", self.cores)],
            self.extra,
            [("--shard", f"auto/{self.count}", "--jobs", str(self.cores)), *self.arguments],
        )

    @property
    def staging_script(self) -> Script:
        return Script(
            "This reads the input once, for the array that waits for it.",
            self._resources("mrrecon-stage", "%j", 1),
            self.extra,
            [("--stage",), *self.arguments],
        )

    def _resources(self, name: str, number: str, cores: int) -> list[str]:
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
