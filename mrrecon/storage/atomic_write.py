"""Write files so that a crash or a full disk never leaves half of one under its real name.

Each file is written as a draft, under a hidden name, and is renamed only once it is whole and on the disk.
"""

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
    """Turn a failure of the file system within the block into a `WriteError` about the file `name`."""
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
    """Yield a hidden path in `folder` that no other process has, on any machine.

    The caller creates the file. It is deleted at the end of the block, unless it has been renamed.
    """
    draft = folder / f".mrrecon-{secrets.token_hex(8)}.part"
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def open_drafts(paths: Sequence[Path], folder: Path) -> Iterator[dict[Path, BinaryIO]]:
    """Yield, for each of `paths`, a draft in `folder` that is open for writing.

    Drafts that have not been renamed by the end of the block are deleted.
    """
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
    """Yield an open file for each of `paths`, and give the files those names only when all are on the disk.

    The drafts lie in `folder`, which must be on the file system of `paths`. Existing files are replaced
    without a check, so this is for mrrecon's own work folder. Outputs go through writers/ownership.py.
    """
    with open_drafts(paths, folder) as files:
        yield files
        drafts = {path: close_draft(file) for path, file in files.items()}
        for path, draft in drafts.items():
            draft.replace(path)
