"""Open inputs read-only, and explain why one cannot be read."""

import errno
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from mrrecon.errors import InputError

DAMAGE = (OSError, EOFError, KeyError, ValueError, TypeError, OverflowError, RuntimeError, zlib.error)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into a message."""
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder. Name a file in it.") from error
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Check its permissions.") from error
    except DAMAGE as error:
        if isinstance(error, OSError) and error.errno == errno.EAGAIN:
            raise InputError(f"{path} is open for writing in another program. Close it there.") from error
        state = "truncated" if "truncated" in str(error) else "damaged or truncated"
        raise InputError(f"{path} is {state}: {error}\nCopy or export it again.") from error


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with reading(path), path.open("rb") as file:
        start = file.read(512)
    if not start:
        raise InputError(f"{path} is empty. Copy or export it again.")
    return start


def open_hdf5(path: Path) -> h5py.File:
    with reading(path):
        # Cluster file systems often have no locks.
        return h5py.File(path, "r", locking="best-effort")


def array_names(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
    return names


def listing(names: list[str]) -> str:
    return ", ".join(names[:8]) + (", …" if len(names) > 8 else "") or "no arrays"
