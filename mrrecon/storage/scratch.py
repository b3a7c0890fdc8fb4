"""Arrays that are too large for memory, in nameless files that vanish with the process."""

import errno
import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from math import prod
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from mrrecon.errors import WriteError

Key = TypeVar("Key", bound=Hashable)
Staged = TypeVar("Staged")
# Makes an array of zeros from a shape and a type: `scratch_array` on disk, or `np.zeros` in memory.
Allocator = Callable[[Sequence[int], DTypeLike], NDArray[Any]]

# Each holds a file open. Echoes that are solved together are all needed at once.
KEPT = 64
ELSEWHERE = "Make room there, or name another folder with --scratch."


@contextmanager
def scratch_in(folder: Path | None) -> Iterator[None]:
    """For the whole process. Without a folder, TMPDIR decides."""
    before = tempfile.tempdir
    try:
        if folder is not None:
            tempfile.tempdir = str(folder)
            scratch_array([1], np.uint8)
        yield
    finally:
        tempfile.tempdir = before


def scratch_array(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros."""
    size = max(prod(shape) * np.dtype(dtype).itemsize, 1)
    try:
        Path(tempfile.gettempdir()).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile() as file:
            # Writing through a map to a full disk kills the process, so the space is claimed first.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            file.truncate(size)
            return np.ndarray(shape, dtype, np.memmap(file, mode="r+"))
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError(f"There is no room to map {size / 1e6:.0f} MB of scratch data.") from error
        raise WriteError(
            f"cannot keep {size / 1e6:.0f} MB of scratch data in {tempfile.gettempdir()}: "
            f"{error.strerror}.\n{ELSEWHERE}"
        ) from error


def release(array: object) -> None:
    """Let go of the pages of a mapped array. They stay in its file, and no longer count as this process's."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)


def require_room(folder: Path | None, size: int) -> None:
    """None is the scratch folder."""
    place = folder or tempfile.gettempdir()
    if size > (free := shutil.disk_usage(place).free):
        remedy = "Make room there, and run the same command again." if folder else ELSEWHERE
        raise WriteError(
            f"not enough disk space in {place}: the run needs {size / 1e6:.1f} MB, and {free / 1e6:.1f} MB "
            f"are free.\n{remedy}"
        )


def made_once(stage: Callable[[Key], Staged], kept: int = KEPT) -> Callable[[Key], Staged]:
    """Threads that ask for the same key wait for the first, and share its result."""
    lock, cached = Lock(), lru_cache(kept)(stage)

    def staged(key: Key) -> Staged:
        with lock:
            return cached(key)

    return staged
