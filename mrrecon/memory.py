"""Find a limit on this process's memory, so that a failure under it can be told from a bad file."""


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
