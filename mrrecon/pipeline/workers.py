"""Spread work over threads. The FFTs, the matrix products and the kernels all release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Slurm, SGE and LSF do not always confine a job to the cores that they grant.
ALLOCATIONS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "LSB_DJOB_NUMPROC")
# Results that may wait, for each thread, behind a slow one.
BACKLOG = 4


def available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (os.environ.get(name, "") for name in ALLOCATIONS)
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
