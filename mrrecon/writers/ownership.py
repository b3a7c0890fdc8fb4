"""Decide whose a file is. Every command replaces and deletes its outputs through this module.

mrrecon replaces or deletes a file without asking only if it wrote that file, and the bytes are still the ones
it wrote. `--overwrite` extends this to the exact names that a run writes. The proof is a SHA-256 checksum, in
one of two places:

- a *seal* is a checksum at the end of the file itself, in formats that have room for one;
- a *recorded* checksum is one that the sidecar's manifest holds for another file, such as the image.

A *draft* is an output that is written under a hidden name, and gets its real name once it is complete.
"""

import errno
import hashlib
import os
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mrrecon.errors import InputError
from mrrecon.storage.atomic_write import draft_in, writing
from mrrecon.writers.log import is_log

# In bytes. No file with a seal is larger, so a larger one is not read to look for one.
LARGEST_SEALED = 1 << 28
# Matches the `seconds` in a row of the convergence log: the last column but one, before `ran_out`.
SECONDS = re.compile(rb"(?<=,)[0-9]+\.[0-9]{6}(?=,[01]\n)")


def _png_chunk(kind: bytes, body: bytes) -> bytes:
    """Encode a PNG chunk: the length of its body, its four-letter kind, the body and a CRC."""
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


# For each format that has room for a seal: the bytes that close a file, and the seal that goes before them.
SEALS: dict[str, tuple[bytes, Callable[[bytes], bytes]]] = {
    ".json": (b"\n}\n", lambda digits: b',\n  "checksum": "%s"' % digits),
    ".html": (b"</html>\n", lambda digits: b"<!-- mrrecon checksum %s -->" % digits),
    ".png": (_png_chunk(b"IEND", b""), lambda digits: _png_chunk(b"tEXt", b"mrrecon checksum\0" + digits)),
    ".sbatch": (b"", lambda digits: b"# mrrecon checksum %s\n" % digits),
}


def sealed(contents: bytes, suffix: str) -> bytes:
    """Add the SHA-256 of a file's contents to its end, in a form that programs which read the format ignore.

    `suffix` names the format, and is one of those in `SEALS`.
    """
    closing, seal = SEALS[suffix.lower()]
    body = contents.removesuffix(closing)
    return body + seal(hashlib.sha256(body).hexdigest().encode()) + closing


def has_seal(path: Path) -> bool:
    """Tell whether a file ends in a seal that fits all its other bytes."""
    try:
        if path.suffix.lower() not in SEALS or not path.is_file() or path.stat().st_size > LARGEST_SEALED:
            return False
        contents = path.read_bytes()
    except OSError:
        return False
    body = contents[: -len(sealed(b"", path.suffix))]
    return sealed(body + SEALS[path.suffix.lower()][0], path.suffix) == contents


def checksum(path: Path) -> str | None:
    """Compute a file's SHA-256, or None if it cannot be read.

    The timings of a convergence log are left out. Two runs of one command then record the same checksums,
    and so do two shards that assemble an image at the same time.
    """
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            if not is_log(path):
                return hashlib.file_digest(file, "sha256").hexdigest()
            total = hashlib.sha256()
            while rows := file.readlines(1 << 20):
                total.update(SECONDS.sub(b"", b"".join(rows)))
            return total.hexdigest()
    except OSError:
        return None


def draft_checksum(draft: Path) -> str:
    """Compute a draft's checksum. Raise if it is gone, as when another task has finished the output."""
    if (digits := checksum(draft)) is None:
        raise FileNotFoundError(errno.ENOENT, "its draft has been removed", str(draft))
    return digits


def is_own(path: Path, recorded: str | None = None) -> bool:
    """Tell whether mrrecon wrote these very bytes: the file has a valid seal, or the `recorded` checksum.

    mrrecon never writes a symbolic link, so a link is never its own.
    """
    return not path.is_symlink() and (has_seal(path) or (recorded is not None and checksum(path) == recorded))


def is_copy(path: Path, draft: Path) -> bool:
    """Tell whether a file already holds what the draft would put there."""
    existing = checksum(path)
    return existing is not None and existing == draft_checksum(draft)


def put_in_place(draft: Path, path: Path, overwrite: bool, recorded: str | None = None) -> bool:
    """Rename a draft to `path`. Return False, and change nothing, if someone else's file has that name.

    A file that is there is replaced if it is mrrecon's own, by its seal or its `recorded` checksum, or if
    `overwrite` is set. Without `overwrite`, one that equals the draft stays, and counts as success.
    """
    while not overwrite:
        if _name_if_free(draft, path):
            return True
        before = _file_stamp(path)
        if is_copy(path, draft):
            return True
        is_replaceable = is_own(path, recorded)
        # Reading a large file takes long enough for someone to save it again. If so, it is checked anew.
        if _file_stamp(path) == before:
            if not is_replaceable:
                return False
            break
    draft.replace(path)
    return True


def remove(path: Path, overwrite: bool, recorded: str | None = None) -> bool:
    """Delete a file unless it is someone else's, and tell whether its name is then free.

    It is deleted if it is mrrecon's own, by its seal or its `recorded` checksum, or if `overwrite` is set.
    """
    before = _file_stamp(path)
    if overwrite or (is_own(path, recorded) and _file_stamp(path) == before):
        path.unlink(missing_ok=True)
    return not os.path.lexists(path)


def foreign_file_error(path: Path) -> InputError:
    """Make the error that refuses to replace someone else's file, for the caller to raise."""
    return InputError(
        f"{path} exists, and mrrecon cannot tell that it is its own, unchanged.\n"
        "Move it away, choose another name, or pass --overwrite."
    )


@contextmanager
def appearing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield the path of a draft to write a single output to, and rename it to `path` when the block ends.

    Raise if someone else's file has that name by then, unless `overwrite` is set.
    """
    with writing(path), draft_in(path.parent) as draft:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if not put_in_place(draft, path, overwrite):
            raise foreign_file_error(path)


def write_whole(path: Path, contents: bytes, overwrite: bool) -> None:
    """Write a single output, so that it appears whole or not at all."""
    with appearing(path, overwrite) as draft:
        draft.write_bytes(contents)


def _name_if_free(draft: Path, path: Path) -> bool:
    """Rename the draft to `path` unless that exists, and tell whether it was renamed.

    This makes a hard link, which fails if the name is taken, where a plain rename would replace the file.
    """
    try:
        os.link(draft, path)
    except OSError:
        # Either the name is taken, or the file system has no hard links, as with FAT and many shares.
        if os.path.lexists(path):
            return False
        draft.replace(path)
    with suppress(OSError):
        draft.unlink()
    return True


def _file_stamp(path: Path) -> tuple[int, int, int] | None:
    """Give a file's inode, size and modification time, to detect a change. None means that it is absent."""
    try:
        status = path.lstat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
