"""Find the scans of a batch: in folders, and in text files that list them."""

import codecs
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from mrrecon.errors import InputError
from mrrecon.readers.containers.bart import bart_pair
from mrrecon.readers.containers.text_table import is_text
from mrrecon.readers.raw.bruker.study import is_wanted
from mrrecon.readers.raw.pulseq.beside import SUFFIX as SEQUENCE_SUFFIX
from mrrecon.readers.source import looks_like_a_scan
from mrrecon.storage.limits import LARGEST_TEXT, require_at_most
from mrrecon.storage.reading import first_bytes, reading
from mrrecon.storage.scan_folders import is_samples_file, is_scan_folder, samples_file
from mrrecon.storage.text import MARKS, decode

# A file with one of these suffixes counts as a scan whatever it holds, so that a damaged one is reported.
SCAN_SUFFIXES = (".h5", ".hdf5", ".hdf", ".mrd", ".ismrmrd", ".mat", ".npy", ".npz", ".cfl", ".dat")


def find_scans(inputs: Sequence[Path], output: Path, beside: Collection[Path]) -> list[Path]:
    """Expand the inputs of a batch, which are scans, folders and list files, into the paths of the scans.

    Each scan comes once, in an order that every run repeats. The search of a folder skips the
    `output` folder, and the files `beside`, which are masks, maps and the like that were given with the
    scans.
    """
    skipped = {_identity(path) for path in beside}
    scans: dict[str, Path] = {}
    for given in inputs:
        # A pattern such as `meas*` names the Pulseq sequences too, which go with their scans.
        if given.suffix.lower() == SEQUENCE_SUFFIX and given.is_file():
            continue
        if given.is_dir() and not is_scan_folder(given):
            paths = [path for path in _scans_in_folder(given, output) if _identity(path) not in skipped]
        else:
            paths = _scans_in_list(given) if _is_list(given) else [given]
        if not paths:
            raise InputError(f"{given} holds no scans. Check the path.")
        for path in paths:
            if path.suffix.lower() != SEQUENCE_SUFFIX:
                scans.setdefault(_identity(path), _data_file(path))
    if not scans:
        raise InputError(
            f"{inputs[0]} is a Pulseq sequence, or lists only those. Give the scan that it acquired."
        )
    return list(scans.values())


def _scans_in_folder(folder: Path, output: Path) -> Iterator[Path]:
    """Yield the scans in a folder and its subfolders, sorted by name.

    Hidden files, links to folders and the `output` folder are skipped. So are the subfolders of a Bruker
    scan, which hold the scanner's images and adjustments.
    """
    with reading(folder):
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    if is_scan_folder(folder):
        yield from [folder] if is_wanted(folder) else []
        entries = [path for path in entries if path.suffix.lower() in SCAN_SUFFIXES and not path.is_dir()]
    for path in entries:
        if not path.is_dir():
            if path.suffix.lower() in SCAN_SUFFIXES or looks_like_a_scan(path):
                yield path
        elif not path.is_symlink() and _absolute(path) != _absolute(output):
            yield from _scans_in_folder(path, output)


def _is_list(path: Path) -> bool:
    """Tell whether a file is text, and so is to be read as a list of scans. A BART header is not."""
    try:
        return (
            path.suffix.lower() not in (*SCAN_SUFFIXES, ".hdr")
            and not is_samples_file(path)
            and not looks_like_a_scan(path)
            and is_text(first_bytes(path))
        )
    except InputError:
        return False


def _scans_in_list(path: Path) -> list[Path]:
    """Read a list file, which has a path on each line. Empty lines and # comment lines are skipped."""
    require_at_most(path.stat().st_size, LARGEST_TEXT, "bytes of text", path)
    raw = path.read_bytes()
    # Each line is decoded alone, so that one name in another encoding does not spoil the others.
    is_wide = raw.startswith(tuple(MARKS)) or b"\0" in raw[:2]
    raw = decode(raw).encode() if is_wide else raw.removeprefix(codecs.BOM_UTF8)
    lines = (line.strip() for line in raw.replace(b"\0", b"").splitlines())
    return [
        _path_on_line(line.strip(b'"'), path.parent) for line in lines if line and not line.startswith(b"#")
    ]


def _path_on_line(line: bytes, list_folder: Path) -> Path:
    """Find the file that a line of a list names, in the working folder or else in that of the list.

    The line is tried as the file system's own bytes, as UTF-8, and as Windows's Western code page. If no such
    file exists, its path is returned all the same, so that it is reported as missing.
    """
    names = []
    with suppress(UnicodeDecodeError):
        names.append(os.fsdecode(line))
    names += [line.decode(encoding, errors="replace") for encoding in ("utf-8", "cp1252")]
    paths = (folder / name.strip() for name in dict.fromkeys(names) for folder in (Path(), list_folder))
    return next(filter(_exists, paths), Path(names[0].strip()))


def _exists(path: Path) -> bool:
    """Tell whether a path names a file, a link, or a BART array by its stem."""
    return os.path.lexists(path) or os.path.lexists(f"{path}.cfl")


def _data_file(path: Path) -> Path:
    """Return the .cfl file of a BART array or the samples of a Bruker scan, and otherwise the path itself."""
    return (bart_pair(path) or [samples_file(path)])[0]


def _identity(path: Path) -> str:
    """Return a key that is the same for all spellings of one scan's path, such as relative and absolute."""
    return str(_absolute(_data_file(path)))


def _absolute(path: Path) -> Path:
    """Make a path absolute without following links, since a link names a scan as its user knows it."""
    return Path(os.path.normpath(path.absolute()))
