"""Compile kernels for this CPU on first use, and keep them on disk.

A *kernel* is a Python function of plain loops over arrays, which numba turns into machine code.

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
# Held while asking for a kernel, so that threads that need the same one do not each compile it.
COMPILATION_LOCK = threading.Lock()
# The newest numba with which `_compiler_on_demand` has passed tests/test_compilation.py.
NEWEST_TESTED = (0, 68)


@cache
def _register(function: Callable[..., Any]) -> None:
    """Tell numba to inline a function into the kernels that call it. `@cache` makes that happen once."""
    register_jitable(**OPTIONS, forceinline=True)(function)


def inlined(function: Function) -> Function:
    """Let kernels call a function, which stays plain Python for everyone else."""
    _register(function)
    return function


def compiled(function: Function, variant: str, signature: str) -> Function:
    """Compile a kernel, or load it from numba's cache on disk.

    The kernel releases the GIL, so threads run it in parallel. It refuses arrays of another type or layout
    than `signature`, which is in numba's notation: `f4[:, ::1]` is a C-contiguous float32 array of two axes,
    `c8` is complex64, and `intp` an index.

    One function may be compiled several times, with other constants in its closure. `variant` names those
    constants, so that each version has its own place in the cache.
    """
    # numba sees edits only to the kernel's own file, and numbers the variants of one name without a lock, so
    # that two processes can swap theirs, even across kinds of CPU. To avoid both, the kernel's name gets the
    # variant, and a checksum of the CPU and of the source files that it may draw on.
    beside = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    files = [Path(__file__), Path(__file__).with_name("vectors.py"), *beside]
    sources = b"".join(path.read_bytes() for path in files)
    function.__qualname__ = f"{function.__name__}_{variant}_{zlib.crc32(_cpu_description() + sources):08x}"
    if tuple(map(int, re.findall("[0-9]+", numba.__version__)[:2])) <= NEWEST_TESTED:
        # If the kernel itself is at fault, and not the shortcut, the same error is raised again below.
        with suppress(Exception), _compiler_on_demand():
            return cast(Function, _compile_with_cache(function, signature))
    try:
        with _on_compilation(_announce_compilation):
            return cast(Function, _compile_with_cache(function, signature))
    except Exception:  # No folder that numba would cache in is writable, or it is full.
        return cast(Function, numba.njit(signature, nogil=True, **OPTIONS)(function))


@cache
def _cpu_description() -> bytes:
    """Describe the CPU that numba compiles for, since the nodes of a cluster may differ and share a cache."""
    words = [binding.get_process_triple(), binding.get_host_cpu_name()]
    # LLVM cannot list the features on every system.
    with suppress(RuntimeError):
        words.append(binding.get_host_cpu_features().flatten())
    words += [os.environ.get(f"NUMBA_{name}", "") for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    return repr(words).encode()


def _compile_with_cache(function: Callable[..., Any], signature: str) -> Any:
    """Load a kernel from numba's cache on disk, or compile it and store it there."""
    try:
        return numba.njit(signature, cache=True, nogil=True, **OPTIONS)(function)
    except (EOFError, UnpicklingError):
        # The cache's file is cut short, as after a power cut. `recompile` empties the cache.
        numba.njit(cache=True, nogil=True, **OPTIONS)(function).recompile()
        return numba.njit(signature, cache=True, nogil=True, **OPTIONS)(function)


@contextmanager
def _compiler_on_demand() -> Iterator[None]:
    """Let numba load cached kernels without first importing its compiler, which takes a fifth of a short run.

    numba imports the compiler in its target context's `refresh`. Cached code needs only the allocator, so
    `refresh` is replaced by an empty function until something is really compiled.
    """
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    context = cpu_target.target_context

    def restore() -> None:
        """Give numba its own `refresh` back."""
        vars(context).pop("refresh", None)

    with global_compiler_lock, _on_compilation(restore, _announce_compilation):
        rtsys.initialize(context)
        vars(context)["refresh"] = lambda: None
        try:
            yield
        finally:
            restore()


@contextmanager
def _on_compilation(*actions: Callable[[], None]) -> Iterator[None]:
    """Call `actions` whenever numba begins to compile within the block, if this numba reports that event."""
    with ExitStack() as listening:
        with suppress(Exception):
            from numba.core import event

            class Listener(event.Listener):  # type: ignore[misc]
                """Calls the actions at the start of a compilation. numba requires `on_end` too."""

                def on_start(self, details: object) -> None:
                    for action in actions:
                        action()

                def on_end(self, details: object) -> None:
                    pass

            listening.enter_context(event.install_listener("numba:compile", Listener()))
        yield


@cache
def _announce_compilation() -> None:
    """Tell the user why the run pauses. `@cache` makes that happen once in a process."""
    logging.getLogger(__name__).warning(
        "Compiling for this CPU, which takes some seconds. Later runs reuse the result, if it can be stored."
    )
