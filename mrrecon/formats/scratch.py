"""Arrays that are too large for memory, in nameless files that vanish with the process."""

import os
import tempfile
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mrrecon.errors import InputError

Key = TypeVar("Key", bound=Hashable)
Staged = TypeVar("Staged")

# Each holds a file open. Echoes that are solved together are all needed at once.
KEPT = 64


def scratch_array(shape: Sequence[int], dtype: DTypeLike, folder: Path | None = None) -> NDArray[Any]:
    """Zeros."""
    size = max(prod(shape) * np.dtype(dtype).itemsize, 1)
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            # Writing through a map to a full disk kills the process, so the space is claimed first.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            file.truncate(size)
            return np.ndarray(shape, dtype, np.memmap(file, mode="r+"))
    except OSError as error:
        remedy = "Free some space there" + ("." if folder else ", or set TMPDIR to another folder.")
        raise InputError(
            f"cannot keep {size / 1e6:.0f} MB of scratch data in {folder or tempfile.gettempdir()}: "
            f"{error.strerror}.\n{remedy}"
        ) from error


def staged_once(stage: Callable[[Key], Staged]) -> Callable[[Key], Staged]:
    """Threads that ask for the same key wait for the first, and share its result."""
    lock, cached = Lock(), lru_cache(KEPT)(stage)

    def staged(key: Key) -> Staged:
        with lock:
            return cached(key)

    return staged
