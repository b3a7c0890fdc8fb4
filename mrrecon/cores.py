"""Lend a slice the cores that no other slice needs."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# The helpers of this thread, and the number of cores that they make with it.
_LENT: ContextVar[tuple[ThreadPoolExecutor | None, int]] = ContextVar("lent", default=(None, 1))


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    if count < 2:
        yield
        return
    with ThreadPoolExecutor(count - 1) as helpers:
        token = _LENT.set((helpers, count))
        try:
            yield
        finally:
            _LENT.reset(token)


def cores() -> int:
    return _LENT.get()[1]


def side_by_side(work: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """The outcomes come in order, so that a sum of them does not depend on the number of cores."""
    helpers, count = _LENT.get()
    # NumPy keeps its handling of overflow for each thread.
    handling = np.geterr()

    def quietly(item: Item) -> Outcome:
        with np.errstate(**handling):
            return work(item)

    for start in range(0, len(items), count):
        others = (
            [helpers.submit(quietly, item) for item in items[start + 1 : start + count]] if helpers else []
        )
        yield work(items[start])
        yield from (other.result() for other in others)
