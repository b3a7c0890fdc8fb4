"""Set up the process for a command: the libraries' threads, its memory, and what need not be imported.

None of this changes a result. It is for the command line only, since a user's own Python process is not ours.
"""

import atexit
import gc
import os
import sys
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import ModuleType

from mrrecon.memory import memory_limit

# The environment variables that set the number of threads of OpenMP, the BLAS libraries and numba.
THREAD_POOLS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# The options of glibc's `mallopt`, by their numbers in malloc.h: the free bytes that it may keep
# (M_TRIM_THRESHOLD), the largest array that it reuses (M_MMAP_THRESHOLD), and one heap for all threads
# (M_ARENA_MAX), since it gives back the others whatever the first option says.
ALLOCATOR_OPTIONS = {-1: 1 << 30, -3: 32 << 20, -8: 1}
# SciPy touches every name in NumPy, which imports these parts and all that they need.
UNUSED_PARTS_OF_NUMPY = ("f2py", "testing")


def set_up_process() -> None:
    """Limit the libraries' threads and the garbage collector. This must come before NumPy is imported."""
    # Each core solves a slice, so a library's own threads would only compete with them.
    os.environ.update(dict.fromkeys(THREAD_POOLS, "1"))
    # The libraries create a million objects that live until exit, and the garbage collector's passes over
    # them cost a sixth of a short run. So it runs rarely, and skips them at exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def reuse_freed_memory() -> None:
    """Have glibc keep freed arrays for the next slice. Fresh pages from the system cost a twentieth of a run.

    Under a limit on memory, and with any other C library, nothing changes.
    """
    import ctypes

    with suppress(AttributeError, OSError, ValueError):
        if memory_limit() is None and os.confstr("CS_GNU_LIBC_VERSION"):
            for option, value in ALLOCATOR_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)


def skip_unused_imports() -> None:
    """Import NumPy, and keep SciPy and numba from importing what is not used. This must come before them."""
    import numpy

    for name in UNUSED_PARTS_OF_NUMPY:
        _import_on_first_use(numpy, name)
    # numba imports this tool for testers wherever it is installed, and does without it where that fails.
    sys.modules.setdefault("coverage", None)  # type: ignore[arg-type]
    # SciPy's FFTs take two special functions, for a transform that mrrecon never runs.
    _import_without("scipy.fft", "scipy.special")


def _import_without(wanted: str, needed: str) -> None:
    """Import one module, and put off that of another until a function that it took from there is called."""
    if needed in sys.modules:
        return

    def withdraw() -> None:
        if sys.modules.get(needed) is stand_in:
            del sys.modules[needed]

    def call(name: str, *arguments: object, **keywords: object) -> object:
        withdraw()
        return getattr(import_module(needed), name)(*arguments, **keywords)

    def function_named(name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(call, name)

    stand_in = sys.modules[needed] = ModuleType(needed)
    vars(stand_in)["__getattr__"] = function_named
    try:
        # If the stand-in does not suffice, the next import of `wanted` gets the real module.
        with suppress(Exception):
            import_module(wanted)
    finally:
        withdraw()


def _import_on_first_use(package: ModuleType, name: str) -> None:
    """Put off the import of a package's submodule until something in it is used, by Python's `LazyLoader`."""
    from importlib.util import LazyLoader, find_spec, module_from_spec

    full_name = f"{package.__name__}.{name}"
    if full_name not in sys.modules and (spec := find_spec(full_name)) and spec.loader:
        spec.loader = LazyLoader(spec.loader)
        module = sys.modules[full_name] = module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(package, name, module)
