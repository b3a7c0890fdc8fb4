"""Compile kernels for this CPU on first use, and keep them on disk.

Only `_compiler_on_demand` touches numba's private parts, and only to start sooner. Any other numba, or any
failure there, leads to numba's public way of doing the same.
"""

import logging
import os
import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums vectorise only if they may be reordered. NaN and Inf keep their meaning, so a diverged solve shows.
OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
FIRST_USE = threading.Lock()
# The newest numba with which `_compiler_on_demand` has passed tests/test_compilation.py.
NEWEST_TESTED = (0, 68)


@cache
def _register(function: Callable[..., Any]) -> None:
    register_jitable(**OPTIONS, forceinline=True)(function)


def inlined(function: Function) -> Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    _register(function)
    return function


def compiled(function: Function, variant: str, signature: str) -> Function:
    """Make a kernel that releases the GIL, and refuses arrays of another type or layout than `signature`.

    `variant` names whatever its closure holds.
    """
    # numba sees edits only to the kernel's own file, and numbers the variants of one name without a lock, so
    # that two processes can swap theirs, even across kinds of CPU. A name for each avoids all that.
    files = [Path(__file__), *sorted(Path(function.__code__.co_filename).parent.glob("*.py"))]
    sources = b"".join(path.read_bytes() for path in files)
    function.__qualname__ = f"{function.__name__}_{variant}_{zlib.crc32(_machine() + sources):08x}"
    if tuple(map(int, re.findall("[0-9]+", numba.__version__)[:2])) <= NEWEST_TESTED:
        # An error that is not the shortcut's own comes again below.
        with suppress(Exception), _compiler_on_demand():
            return cast(Function, _cached(function, signature))
    try:
        with _on_compilation(_announce):
            return cast(Function, _cached(function, signature))
    except Exception:  # No folder that numba would cache in is writable, or it is full.
        return cast(Function, numba.njit(signature, nogil=True, **OPTIONS)(function))


@cache
def _machine() -> bytes:
    """Describe the CPU that numba compiles for."""
    words = [binding.get_process_triple(), binding.get_host_cpu_name()]
    # LLVM cannot list the features on every system.
    with suppress(RuntimeError):
        words.append(binding.get_host_cpu_features().flatten())
    words += [os.environ.get(f"NUMBA_{name}", "") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return repr(words).encode()


def _cached(function: Callable[..., Any], signature: str) -> Any:
    try:
        return numba.njit(signature, cache=True, nogil=True, **OPTIONS)(function)
    except (EOFError, UnpicklingError):
        # A power cut has torn the cache. This empties it.
        numba.njit(cache=True, nogil=True, **OPTIONS)(function).recompile()
        return numba.njit(signature, cache=True, nogil=True, **OPTIONS)(function)


@contextmanager
def _compiler_on_demand() -> Iterator[None]:
    """Load stored code without numba's compiler, which `refresh` would load first: a fifth of a short run.

    Stored code needs only the allocator, so `refresh` is shadowed until something is really compiled.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    context = cpu_target.target_context

    def restore() -> None:
        vars(context).pop("refresh", None)

    with global_compiler_lock, _on_compilation(restore, _announce):
        rtsys.initialize(context)
        vars(context)["refresh"] = lambda: None
        try:
            yield
        finally:
            restore()


@contextmanager
def _on_compilation(*actions: Callable[[], None]) -> Iterator[None]:
    """Take these actions whenever numba begins to compile, if it has a way to say so."""
    with ExitStack() as listening:
        with suppress(Exception):
            from numba.core import event

            class Listener(event.Listener):  # type: ignore[misc]
                def on_start(self, happening: object) -> None:
                    for action in actions:
                        action()

                def on_end(self, happening: object) -> None:
                    pass

            listening.enter_context(event.install_listener("numba:compile", Listener()))
        yield


@cache
def _announce() -> None:
    logging.getLogger(__name__).warning(
        "Compiling for this CPU, which takes some seconds. Later runs reuse the result, if it can be stored."
    )
