"""Let the work on one slice use the cores that no other slice needs.

Slices normally run in parallel, one on each core. When there are fewer slices than cores, a slice is solved
inside `using_cores`, and its operators spread their loops over threads by `parallel_map`. So is a scan
measured, before its first slice.
"""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from importlib import import_module
from threading import Thread
from typing import TypeVar

import numpy as np

from mrrecon.interruption import signals_held

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class _Cores:
    """The cores that one thread may use: its own, and `count` − 1 more through a pool of threads."""

    count: int = 1
    pool: ThreadPoolExecutor | None = None


_ONE_CORE = _Cores()
# Each thread sees its own value.
_CORES = ContextVar("cores", default=_ONE_CORE)


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Let `parallel_map` use `count` cores, the calling thread's among them, within the block."""
    if count < 2:
        yield
        return
    with ThreadPoolExecutor(count - 1) as pool:
        token = _CORES.set(_Cores(count, pool))
        try:
            yield
        finally:
            _CORES.reset(token)


def import_meanwhile(module: str) -> None:
    """Start to import a slow module on another thread, while this one computes without the GIL.

    Whoever needs the module imports it as usual, which waits for that thread and raises any error itself.
    """

    def load() -> None:
        with suppress(Exception):
            import_module(module)

    if module not in sys.modules:
        # Under a limit on memory, the thread may fail to start.
        with suppress(RuntimeError), signals_held():
            Thread(target=load).start()


def core_count() -> int:
    """Give the number of cores that the calling thread may use, which is 1 outside `using_cores`."""
    return _CORES.get().count


def parallel_map(work: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """Yield `work(item)` for each item, computing as many at a time as the calling thread has cores.

    The outcomes come in order, so that a sum of them does not depend on the number of cores.
    """
    count, pool = core_count(), _CORES.get().pool
    # NumPy keeps its handling of overflow for each thread, so the pool's threads must be given the caller's.
    handling = np.geterr()

    def work_in_pool(item: Item) -> Outcome:
        with np.errstate(**handling):
            return work(item)

    for start in range(0, len(items), count):
        others = items[start + 1 : start + count]
        if pool is None or not others:
            yield work(items[start])
            continue
        # The main thread calibrates a scan this way, and must not be stopped inside the pool's locks.
        with signals_held():
            futures = [pool.submit(work_in_pool, item) for item in others]
        # The other cores are taken, so a `parallel_map` within this work must not wait for them.
        token = _CORES.set(_ONE_CORE)
        try:
            first = work(items[start])
        finally:
            _CORES.reset(token)
        with signals_held():
            rest = [future.result() for future in futures]
        yield from (first, *rest)


def parallel_list(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """List `work(item)` for each item, with each core taking the next item as soon as it is free.

    Unlike `parallel_map`, it holds all outcomes at once. In return, small or uneven work wastes less time.
    If any work fails, the error is that of the first such item.
    """
    waiting = deque(enumerate(items))
    outcomes: dict[int, Outcome] = {}
    errors: dict[int, Exception] = {}

    def work_off(core: int) -> None:
        try:
            while not errors:
                try:
                    number, item = waiting.popleft()
                except IndexError:
                    return
                try:
                    outcomes[number] = work(item)
                except Exception as error:
                    errors[number] = error
        finally:
            # After Ctrl-C, the other cores must not go on either.
            waiting.clear()

    list(parallel_map(work_off, range(min(core_count(), len(items)))))
    if errors:
        raise errors[min(errors)]
    return [outcomes[number] for number in range(len(items))]
