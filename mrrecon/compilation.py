"""Compile kernels for this CPU on first use, and keep them on disk."""

import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums vectorise only if they may be reordered. NaN and Inf keep their meaning, so a diverged solve shows.
OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
FIRST_USE = threading.Lock()


@cache
def _register(function: Callable[..., Any]) -> None:
    register_jitable(**OPTIONS, forceinline=True)(function)


def inlined(function: Function) -> Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    _register(function)
    return function


def compiled(function: Function, variant: str, signature: str) -> Function:
    """A kernel that releases the GIL, and refuses arrays of another type or layout than `signature`.

    `variant` names whatever its closure holds.
    """
    # numba sees edits only to the kernel's own file, and numbers the variants of one name without
    # a lock, so that two processes can swap theirs. A name for each source and variant avoids both.
    files = [Path(__file__), *sorted(Path(function.__code__.co_filename).parent.glob("*.py"))]
    sources = b"".join(path.read_bytes() for path in files)
    function.__qualname__ = f"{function.__name__}_{variant}_{zlib.crc32(sources):08x}"
    try:
        return cast(Function, numba.njit(signature, cache=True, nogil=True, **OPTIONS)(function))
    except (RuntimeError, OSError):  # No folder that numba would cache in is writable, or it is full.
        return cast(Function, numba.njit(signature, nogil=True, **OPTIONS)(function))
