"""Find a limit on this process's memory, so that a failure under it gets a message that names it."""


def memory_limit() -> str | None:
    """Describe the limit on this process's memory, as in "800 MB of data (ulimit -d)", or give None.

    Only those limits count that make an allocation fail, rather than kill the process.
    """
    try:
        import resource
    except ImportError:  # Windows has no such limits.
        return None
    kinds = {
        resource.RLIMIT_AS: "address space (ulimit -v, which SGE's h_vmem sets)",
        resource.RLIMIT_DATA: "data (ulimit -d)",
    }
    for kind, name in kinds.items():
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            return f"{size / 1e6:.0f} MB of {name}"
    return None


def claim_blas_buffer() -> None:
    """Under a limit on memory, make NumPy's BLAS allocate its work space now, or raise a `MemoryError`.

    OpenBLAS allocates 32 MiB at its first matrix product. If that fails it ends the process, with a message
    that names neither the limit nor a remedy.
    """
    if memory_limit() is None:
        return
    import numpy as np

    np.empty(33 << 20, np.uint8)
    square = np.ones((128, 128), np.complex64)
    np.matmul(square, square)
