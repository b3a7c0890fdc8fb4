"""Let the threads that reconstruct slices share a result that is costly to compute."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from threading import Lock
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


def computed_once(compute: Callable[[Key], Value], kept: int) -> Callable[[Key], Value]:
    """Wrap `compute` so that it remembers its results for the last `kept` keys.

    Unlike with `lru_cache` alone, threads that ask for the same key wait for the first, and do not repeat its
    work. Those with other keys compute side by side.
    """
    lookup = Lock()

    @lru_cache(kept)
    def entry(key: Key) -> tuple[Lock, list[Value]]:
        """Give the key's own lock, and a list that holds its result once that has been computed."""
        return Lock(), []

    def shared(key: Key) -> Value:
        with lookup:
            computing, results = entry(key)
        with computing:
            if not results:
                results.append(compute(key))
            return results[0]

    return shared
