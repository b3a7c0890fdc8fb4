"""Explain why an input file cannot be read, and recognise a file by its first bytes or by a digest."""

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

# A digest samples this many blocks of 4 kB, spread evenly over a file, since hashing a whole scan is slow.
DIGESTED_BLOCKS = 16
# The exceptions that NumPy, h5py, nibabel, zipfile and zlib raise when they meet a damaged file.
DAMAGE_ERRORS = (
    *(OSError, EOFError, LookupError, ValueError, TypeError, OverflowError, RuntimeError),
    *(SyntaxError, TokenError, BadZipFile, struct.error, zlib.error),
)
# The values of `errno` that point to a damaged file. A library's own complaint has no number, and a seek to a
# damaged address gives one of the last three. Any other is a fault of the system, and not of the file.
FROM_BAD_CONTENTS = (None, 0, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a library raises within the block into an `InputError` that names `path` and a remedy.

    A lack of memory becomes a `MemoryError`, since the file is not at fault.
    """
    try:
        yield
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist. Check the path.") from error
    except IsADirectoryError as error:
        raise InputError(f"{path} is a folder. Name a file in it.") from error
    except PermissionError as error:
        raise InputError(f"{path} may not be read. Check its permissions.") from error
    except DAMAGE_ERRORS as error:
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
    # The second message comes when this process already has the file open without a lock.
    words = ("unable to lock file", "file locking flag values")
    return isinstance(error, OSError) and any(text in str(error).lower() for text in words)


def _is_lack_of_memory(error: Exception) -> bool:
    """Tell whether a read failed for lack of memory, and not because the file is damaged."""
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    # HDF5 and zlib report it only in words. If the process has no memory limit, the likelier cause of a
    # failed allocation is a damaged size in the file.
    return memory_limit() is not None and re.search("(?i)alloc|memory|Error -4", str(error)) is not None


def _size_text(path: Path) -> str:
    """Give a file's size for a message, such as " (120 MB)", or nothing if there is no such file."""
    return f" ({path.stat().st_size / 1e6:.0f} MB)" if path.is_file() else ""


def first_bytes(path: Path) -> bytes:
    """Read the first 512 bytes of a file, which tell its format. An empty file or a pipe is refused."""
    with reading(path):
        if path.exists() and not path.is_file() and not path.is_dir():
            raise InputError(f"{path} is a pipe or a device. Save its contents as a file.")
        with path.open("rb") as file:
            start = file.read(512)
    if not start:
        raise InputError(f"{path} is empty. Copy or export it again.")
    return start


def listing(names: list[str]) -> str:
    """Join the names of a file's arrays for a message, leaving out all after the eighth."""
    return ", ".join(names[:8]) + (", …" if len(names) > 8 else "") or "no arrays"


def stamp(path: Path) -> tuple[str, int, int]:
    """Return a file's name, its size in bytes and its time of modification in nanoseconds."""
    status = path.stat()
    return path.name, status.st_size, status.st_mtime_ns


def digest(paths: Iterable[Path], *facts: object) -> str:
    """Hash some files and further `facts` into 32 hexadecimal digits, without reading the files whole.

    Each fact counts by its `repr`. Each file counts by its name, size and time of modification, and by a few
    blocks of its contents, as a different file that is copied into its place can have the same three.
    """
    hashed = hashlib.sha256(repr(facts).encode())
    for path in paths:
        # This refuses a pipe, which would block when it is opened.
        first_bytes(path)
        with reading(path), path.open("rb", buffering=0) as file:
            name, size, modified = stamp(path)
            hashed.update(repr((name, size, modified)).encode())
            for block in range(DIGESTED_BLOCKS):
                file.seek(size * (2 * block + 1) // (2 * DIGESTED_BLOCKS))
                hashed.update(file.read(4096))
    return hashed.hexdigest()[:32]
