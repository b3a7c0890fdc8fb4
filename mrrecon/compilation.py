"""Compile kernels for this CPU on first use, and keep them on disk."""

import logging
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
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
    # numba sees edits only to the kernel's own file, and numbers the variants of one name without a lock, so
    # that two processes can swap theirs, even across kinds of CPU. A name for each avoids all that.
    files = [Path(__file__), *sorted(Path(function.__code__.co_filename).parent.glob("*.py"))]
    machine = repr(cpu_target.target_context.codegen().magic_tuple()).encode()
    sources = b"".join(path.read_bytes() for path in files)
    function.__qualname__ = f"{function.__name__}_{variant}_{zlib.crc32(machine + sources):08x}"
    with _compiler_on_demand():
        try:
            return cast(Function, _cached(function, signature))
        except (RuntimeError, OSError):  # No folder that numba would cache in is writable, or it is full.
            return cast(Function, numba.njit(signature, nogil=True, **OPTIONS)(function))


def _cached(function: Callable[..., Any], signature: str) -> Any:
    kernel = numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    try:
        kernel.compile(signature)
    except (EOFError, UnpicklingError):
        # A power cut has torn the cache. This empties it.
        kernel.recompile()
        kernel.compile(signature)
    kernel.disable_compile()
    return kernel


@contextmanager
def _compiler_on_demand() -> Iterator[None]:
    """numba's `refresh` loads its whole compiler before it looks in the cache: a fifth of a short run.

    Stored code needs only the allocator, so `refresh` is shadowed until something is really compiled.
    """
    context = cpu_target.target_context
    with global_compiler_lock, event.install_listener("numba:compile", _OnCompilation()):
        rtsys.initialize(context)
        vars(context)["refresh"] = lambda: None
        try:
            yield
        finally:
            _restore_compiler()


def _restore_compiler() -> None:
    vars(cpu_target.target_context).pop("refresh", None)


class _OnCompilation(event.Listener):  # type: ignore[misc]
    def on_start(self, happening: object) -> None:
        _restore_compiler()
        _announce()

    def on_end(self, happening: object) -> None:
        pass


@cache
def _announce() -> None:
    logging.getLogger(__name__).warning(
        "Compiling for this CPU, which takes some seconds. Later runs reuse the result, if it can be stored."
    )
