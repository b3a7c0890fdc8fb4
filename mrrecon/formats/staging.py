"""Write files under hidden names, and give them their own only when all are whole."""

import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mrrecon.errors import WriteError


@contextmanager
def writing(name: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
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
def staged(
    paths: Sequence[Path], folder: Path, make_way: Callable[[], None] = lambda: None
) -> Iterator[dict[Path, BinaryIO]]:
    """Yield an open draft in `folder` for each path. The last appears last, and so vouches for the others.

    `make_way` runs when all are on disk, and before the first is renamed.
    """
    with writing(paths[-1]), ExitStack() as cleanup:
        drafts = {path: cleanup.enter_context(draft_in(folder)) for path in paths}
        files: dict[Path, BinaryIO] = {
            path: cleanup.enter_context(draft.open("xb")) for path, draft in drafts.items()
        }
        yield files
        for file in files.values():
            file.flush()
            os.fsync(file.fileno())
            file.close()
        make_way()
        for path, draft in drafts.items():
            draft.replace(path)


@contextmanager
def appearing(path: Path) -> Iterator[Path]:
    """Yield the name to write under. The file gets its own when that has gone well."""
    with writing(path), draft_in(path.parent) as draft:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)


def write_whole(path: Path, contents: bytes) -> None:
    with appearing(path) as draft:
        draft.write_bytes(contents)
