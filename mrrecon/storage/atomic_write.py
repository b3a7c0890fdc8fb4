"""Write files under hidden names, and give them their own only when all are whole."""

import errno
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mrrecon.errors import WriteError


@contextmanager
def writing(name: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message about the file `name`."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.ENOMEM:
            raise MemoryError(f"{name} could not be written.") from error
        # A library that fails to load raises an OSError without a number, which is no fault of the disk.
        if error.errno is None:
            raise
        raise WriteError(
            f"cannot write {name}: {error.strerror or error}.\n"
            "Make room there, or choose a folder that you may write to. Then run the same command again."
        ) from error


@contextmanager
def draft_in(folder: Path) -> Iterator[Path]:
    """A name that no other process has, on any machine. The file goes unless it has been renamed."""
    draft = folder / f".mrrecon-{secrets.token_hex(8)}.part"
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def open_drafts(paths: Sequence[Path], folder: Path) -> Iterator[dict[Path, BinaryIO]]:
    """Yield an open draft in `folder` for each path. Those that get no other name are deleted."""
    with writing(paths[-1]), ExitStack() as cleanup:
        drafts = {path: cleanup.enter_context(draft_in(folder)) for path in paths}
        yield {path: cleanup.enter_context(draft.open("xb")) for path, draft in drafts.items()}


def close_draft(file: BinaryIO) -> Path:
    """Force a draft to the disk and return its name. Windows cannot rename a file that is still open."""
    file.flush()
    os.fsync(file.fileno())
    file.close()
    return Path(file.name)


@contextmanager
def atomic_write(paths: Sequence[Path], folder: Path) -> Iterator[dict[Path, BinaryIO]]:
    """Write files in the work folder, which appear when all are on disk. Outputs go through ownership.py."""
    with open_drafts(paths, folder) as files:
        yield files
        drafts = {path: close_draft(file) for path, file in files.items()}
        for path, draft in drafts.items():
            draft.replace(path)
