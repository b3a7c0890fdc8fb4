"""Spread work over threads. The FFTs, the matrix products and the kernels all release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path
from threading import Event
from typing import TypeVar

from mrrecon.interruption import abandonment, signals_held, work_until

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The environment variables in which Slurm, SGE, LSF, PBS Pro and Torque say how many cores they grant.
# They do not always confine a job to those.
ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
    "NCPUS",
    "PBS_NUM_PPN",
)
# A container's CPU quota and its period, which the affinity mask does not show.
QUOTA = Path("/sys/fs/cgroup/cpu.max")
# The control groups that this process is in.
MEMBERSHIP = Path("/proc/self/cgroup")
# The longest that a signal waits while the main thread waits for a result.
POLL_SECONDS = 0.1
# For each thread, this many results may wait behind a slow one. That bounds the memory that they hold.
BACKLOG = 4


class Abandoned(BaseException):
    """Ends the work of a thread that nobody waits for. `except Exception` lets it pass."""


def available_cores() -> int:
    """Count the cores that the affinity mask, any CPU quota and the scheduler all allow."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (os.environ.get(name, "") for name in ALLOCATIONS)
    return min([allowed, *_quotas(), *(int(text) for text in granted if text.isdecimal() and int(text) > 0)])


def _quotas() -> Iterator[int]:
    """Yield, in cores, the CPU quota of this process's control group and of each group above it."""
    root, groups = QUOTA.parent, {("", "/"), ("cpu", "/")}
    with suppress(OSError, ValueError):
        for line in os.fsdecode(MEMBERSHIP.read_bytes()).splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups.add((controllers, group))
    for controllers, group in groups:
        # Version 1 of cgroups has a folder for each controller, and version 2 names none.
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else (QUOTA.name,)
        own = Path(group.lstrip("/"))
        for folder in (root / controllers / above for above in (own, *own.parents)):
            # No quota is written as "max" in version 2, and as -1 in version 1.
            with suppress(OSError, ValueError):
                quota, period = (int(word) for name in names for word in (folder / name).read_bytes().split())
                if quota > 0 and period > 0:
                    yield ceil(quota / period)


@contextmanager
def in_order(
    work: Callable[[Item, Event], Outcome], items: Iterable[Item], jobs: int
) -> Iterator[Iterator[Outcome]]:
    """Run `work` on each item with `jobs` threads, and yield an iterator over the outcomes, in order.

    `work` also gets an event that is set when the block ends, and tells it that nobody waits for it any more.
    It may use `in_order` itself, which then ends with the outer one.
    """
    abandoned = Event()
    pool = ThreadPoolExecutor(jobs, initializer=work_until, initargs=(abandoned,))

    def outcomes() -> Iterator[Outcome]:
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            if abandonment().is_set():
                raise Abandoned
            with signals_held():
                pending.append(pool.submit(work, item, abandoned))
            if len(pending) >= BACKLOG * jobs:
                yield _result_of(pending.popleft())
        while pending:
            yield _result_of(pending.popleft())

    try:
        yield outcomes()
    finally:
        with signals_held():
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def _result_of(future: Future[Outcome]) -> Outcome:
    """Wait for the result of some work, but briefly at a time, so that a signal such as Ctrl-C takes effect.

    Windows would not interrupt one long wait.
    """
    while True:
        with signals_held():
            if wait([future], POLL_SECONDS).done and not abandonment().is_set():
                return future.result()
        if abandonment().is_set():
            raise Abandoned
