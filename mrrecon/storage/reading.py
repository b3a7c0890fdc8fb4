"""Open inputs read-only, and explain why one cannot be read."""

import errno
import hashlib
import os
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from zipfile import BadZipFile

from mrrecon.errors import InputError
from mrrecon.memory import memory_limit

DIGESTED = 16
DAMAGE = (
    *(OSError, EOFError, LookupError, ValueError, TypeError, OverflowError, RuntimeError),
    *(SyntaxError, TokenError, BadZipFile, struct.error, zlib.error),
)
# A library's own complaint has no error number, and a seek to a damaged address gives one of these.
# Any other number is a fault of the system, and says nothing about the file.
FROM_BAD_CONTENTS = (None, 0, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)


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
        if is_lock_failure(error):
            raise InputError(
                f"{path} cannot be locked on its file system. Set HDF5_USE_FILE_LOCKING=FALSE."
            ) from error
        if _is_lack_of_memory(error):
            raise MemoryError(f"There is no room to map or read {path}{_size_text(path)}.") from error
        if isinstance(error, OSError) and error.errno not in FROM_BAD_CONTENTS:
            raise InputError(
                f"{path} cannot be read: {os.strerror(error.errno or 0)}.\n"
                "Check its path, its file system and the limits of this process."
            ) from error
        state = "truncated" if "truncated" in str(error) else "damaged or truncated"
        cause = str(error).partition("\n")[0][:200]
        raise InputError(f"{path} is {state}: {cause}\nCopy or export it again.") from error


def is_lock_failure(error: Exception) -> bool:
    """Tell whether HDF5 could not lock a file, which it says only in words."""
    # The second comes where this process already has the file open without a lock.
    words = ("unable to lock file", "file locking flag values")
    return isinstance(error, OSError) and any(text in str(error).lower() for text in words)


def _is_lack_of_memory(error: Exception) -> bool:
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    # HDF5 and zlib say so only in words. Without a limit, it is a damaged size that asks for too much.
    return memory_limit() is not None and re.search("(?i)alloc|memory|Error -4", str(error)) is not None


def _size_text(path: Path) -> str:
    return f" ({path.stat().st_size / 1e6:.0f} MB)" if path.is_file() else ""


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with reading(path):
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path} is a pipe or a device. Save its contents as a file.")
        with path.open("rb") as file:
            start = file.read(512)
    if not start:
        raise InputError(f"{path} is empty. Copy or export it again.")
    return start


def listing(names: list[str]) -> str:
    return ", ".join(names[:8]) + (", …" if len(names) > 8 else "") or "no arrays"


def stamp(path: Path) -> tuple[str, int, int]:
    status = path.stat()
    return path.name, status.st_size, status.st_mtime_ns


def digest(paths: Iterable[Path], *facts: object) -> str:
    """Of the facts, and of each file's stamp and some blocks of it, as a copy can keep its time."""
    total = hashlib.sha256(repr(facts).encode())
    for path in paths:
        first_bytes(path)
        with reading(path), path.open("rb", buffering=0) as file:
            total.update(repr(stamped := stamp(path)).encode())
            for part in range(DIGESTED):
                file.seek(stamped[1] * (2 * part + 1) // (2 * DIGESTED))
                total.update(file.read(4096))
    return total.hexdigest()[:32]
