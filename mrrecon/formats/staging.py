"""Write files under hidden names, and give them their own only when all are whole."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

from mrrecon.errors import InputError


@contextmanager
def staged(paths: Sequence[Path]) -> Iterator[dict[Path, BinaryIO]]:
    """Yield an open file for each path. The last path appears last, and so vouches for the others."""
    drafts = {path: path.with_name(f".mrrecon-{secrets.token_hex(8)}.part") for path in paths}
    try:
        paths[-1].parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as cleanup:
            files: dict[Path, BinaryIO] = {}
            for path, draft in drafts.items():
                cleanup.callback(draft.unlink, missing_ok=True)
                files[path] = cleanup.enter_context(draft.open("xb"))
            yield files
            for file in files.values():
                file.flush()
                os.fsync(file.fileno())
                file.close()
            # An older image must never stand beside a newer log or sidecar.
            paths[-1].unlink(missing_ok=True)
            for path, draft in drafts.items():
                draft.replace(path)
    except OSError as error:
        raise InputError(
            f"cannot write {paths[-1]}: {error.strerror or error}.\n"
            "Choose a folder that you may write to, with enough free space."
        ) from error
