"""Spread work over threads. The FFTs, the matrix products and the kernels all release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from math import ceil
from pathlib import Path
from threading import Event
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Schedulers do not always confine a job to the cores that they grant: Slurm, SGE, LSF, PBS Pro and Torque.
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
# Results that may wait, for each thread, behind a slow one.
BACKLOG = 4


def available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (os.environ.get(name, "") for name in ALLOCATIONS)
    with suppress(OSError, ValueError):
        quota, period = map(int, QUOTA.read_text().split())
        allowed = min(allowed, ceil(quota / period))
    return min([allowed, *(int(text) for text in granted if text.isdecimal() and int(text) > 0)])


@contextmanager
def in_order(
    work: Callable[[Item, Event], Outcome], items: Iterable[Item], jobs: int
) -> Iterator[Iterator[Outcome]]:
    """Yield the outcomes in the order of the items. The event tells running work that nobody waits for it."""
    abandoned = Event()
    pool = ThreadPoolExecutor(jobs)

    def outcomes() -> Iterator[Outcome]:
        pending: deque[Future[Outcome]] = deque()
        for item in items:
            pending.append(pool.submit(work, item, abandoned))
            if len(pending) >= BACKLOG * jobs:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    try:
        yield outcomes()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
