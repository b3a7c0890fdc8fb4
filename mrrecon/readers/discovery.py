"""Find the scans of a batch: in folders, and in text files that list them."""

import codecs
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from mrrecon.errors import InputError
from mrrecon.readers.containers.bart import bart_pair
from mrrecon.readers.containers.text_table import is_text
from mrrecon.readers.limits import LARGEST_TEXT, require_at_most
from mrrecon.readers.source import looks_like_a_scan
from mrrecon.storage.reading import first_bytes, reading
from mrrecon.storage.text import MARKS, decode

# In a folder these count even if they are damaged, so that they are reported.
SUFFIXES = (".h5", ".hdf5", ".hdf", ".mrd", ".ismrmrd", ".mat", ".npy", ".npz", ".cfl", ".dat")


def find_scans(inputs: Sequence[Path], output: Path, beside: Collection[Path]) -> list[Path]:
    """Folders and list files give way to their scans. Each scan comes once, in a fixed order."""
    skipped = {_identity(path) for path in beside}
    scans: dict[str, Path] = {}
    for given in inputs:
        if given.is_dir():
            found = [path for path in _in_folder(given, output) if _identity(path) not in skipped]
        else:
            found = _listed(given) if _is_list(given) else [given]
        if not found:
            raise InputError(f"{given} holds no scans. Check the path.")
        for path in found:
            scans.setdefault(_identity(path), _data_file(path))
    return list(scans.values())


def _in_folder(folder: Path, output: Path) -> Iterator[Path]:
    with reading(folder):
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    for path in entries:
        if not path.is_dir():
            if path.suffix.lower() in SUFFIXES or looks_like_a_scan(path):
                yield path
        elif not path.is_symlink() and _absolute(path) != _absolute(output):
            yield from _in_folder(path, output)


def _is_list(path: Path) -> bool:
    try:
        return (
            path.suffix.lower() not in (*SUFFIXES, ".hdr")
            and not looks_like_a_scan(path)
            and is_text(first_bytes(path))
        )
    except InputError:
        return False


def _listed(path: Path) -> list[Path]:
    """A name on each line. One that is not in the working folder is looked for beside the list."""
    require_at_most(path.stat().st_size, LARGEST_TEXT, "bytes of text", path)
    raw = path.read_bytes()
    # Each line is decoded alone, so that one name in another encoding does not spoil the others.
    is_wide = raw.startswith(tuple(MARKS)) or b"\0" in raw[:2]
    raw = decode(raw).encode() if is_wide else raw.removeprefix(codecs.BOM_UTF8)
    lines = (line.strip() for line in raw.replace(b"\0", b"").splitlines())
    return [_named(line.strip(b'"'), path.parent) for line in lines if line and not line.startswith(b"#")]


def _named(line: bytes, beside: Path) -> Path:
    """Find the file that a line names: by its very bytes, or as UTF-8 or Windows's Western code page."""
    names = []
    with suppress(UnicodeDecodeError):
        names.append(os.fsdecode(line))
    names += [line.decode(encoding, errors="replace") for encoding in ("utf-8", "cp1252")]
    paths = (folder / name.strip() for name in dict.fromkeys(names) for folder in (Path(), beside))
    return next(filter(_exists, paths), Path(names[0].strip()))


def _exists(path: Path) -> bool:
    return os.path.lexists(path) or os.path.lexists(f"{path}.cfl")


def _data_file(path: Path) -> Path:
    return (bart_pair(path) or [path])[0]


def _identity(path: Path) -> str:
    return str(_absolute(_data_file(path)))


def _absolute(path: Path) -> Path:
    """Links are not followed: they name a scan as its user knows it."""
    return Path(os.path.normpath(path.absolute()))
