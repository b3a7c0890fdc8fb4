"""Keep arrays that are too large for memory in scratch files, which have no name and go with the process."""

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
Value = TypeVar("Value")
# Makes an array of zeros from a shape and a type: `scratch_array` on disk, or `np.zeros` in memory.
Allocator = Callable[[Sequence[int], DTypeLike], NDArray[Any]]

# The results that `shared_cache` keeps by default. Each may hold a scratch file open, so they must be far
# fewer than a process may open, yet enough for all the echoes that are solved together.
CACHED_RESULTS = 64
SCRATCH_REMEDY = "Make room there, or name another folder with --scratch."


@contextmanager
def scratch_in(folder: Path | None) -> Iterator[None]:
    """Put the whole process's scratch files in `folder` during the block. With None, TMPDIR decides.

    A folder that cannot be written to is refused at once, before any work is done.
    """
    before = tempfile.tempdir
    try:
        if folder is not None:
            tempfile.tempdir = str(folder)
            scratch_array([1], np.uint8)
        yield
    finally:
        tempfile.tempdir = before


def scratch_array(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """Return an array of zeros that is mapped to a scratch file. The file goes when the array does."""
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
            f"{error.strerror}.\n{SCRATCH_REMEDY}"
        ) from error


def release_pages(array: object) -> None:
    """Drop the pages of a memory-mapped array from the process's memory. Any other array is left alone.

    The values stay in the file, and are read again when needed. Without this, a pass over a large file would
    count in full towards the memory that a cluster grants the job.
    """
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)


def require_room(folder: Path | None, size: int) -> None:
    """Raise a `WriteError` unless `size` bytes are free in `folder`, or with None in the scratch folder."""
    place = folder or tempfile.gettempdir()
    if size > (free := shutil.disk_usage(place).free):
        remedy = "Make room there, and run the same command again." if folder else SCRATCH_REMEDY
        raise WriteError(
            f"not enough disk space in {place}: the run needs {size / 1e6:.1f} MB, and {free / 1e6:.1f} MB "
            f"are free.\n{remedy}"
        )


def shared_cache(make: Callable[[Key], Value], kept: int = CACHED_RESULTS) -> Callable[[Key], Value]:
    """Wrap a costly function of one key, so that its last `kept` results are cached and shared by threads.

    One call runs at a time. Threads that ask for the same key therefore wait for the first, where a plain
    `lru_cache` would let each of them do the work.
    """
    lock, cached = Lock(), lru_cache(kept)(make)

    def locked(key: Key) -> Value:
        with lock:
            return cached(key)

    return locked
