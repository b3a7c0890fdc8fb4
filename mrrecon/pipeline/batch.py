"""Find the scans of a batch, and give each its own output."""

import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from mrrecon.errors import InputError
from mrrecon.formats.access import first_bytes, reading
from mrrecon.formats.containers.bart import bart_pair
from mrrecon.formats.containers.table import is_text
from mrrecon.formats.limits import LARGEST_TEXT, require_at_most
from mrrecon.formats.source import looks_like_a_scan
from mrrecon.formats.text import decode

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


def output_names(scans: Sequence[Path], folder: Path) -> list[Path]:
    """STEM.nii.gz. If stems repeat, the folders are mirrored, and if they still do, the suffix stays."""
    names = [Path(path.stem) for path in scans]
    if _repeated(names):
        parents = [_absolute(path).parent for path in scans]
        common = os.path.commonpath(parents)
        names = [parent.relative_to(common) / name for parent, name in zip(parents, names, strict=True)]
    repeated = _repeated(names)
    names = [
        name.with_name(path.name) if str(name).casefold() in repeated else name
        for name, path in zip(names, scans, strict=True)
    ]
    return [folder / f"{name}.nii.gz" for name in names]


def _repeated(names: Sequence[Path]) -> set[str]:
    # Some file systems ignore the letter case.
    return {name for name, count in Counter(str(name).casefold() for name in names).items() if count > 1}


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
    lines = (line.strip() for line in decode(path.read_bytes()).replace("\0", "").splitlines())
    names = [Path(line.strip('"')) for line in lines if line and not line.startswith("#")]
    return [
        path.parent / name if not _exists(name) and _exists(path.parent / name) else name for name in names
    ]


def _exists(path: Path) -> bool:
    return os.path.lexists(path) or os.path.lexists(f"{path}.cfl")


def _data_file(path: Path) -> Path:
    return (bart_pair(path) or [path])[0]


def _identity(path: Path) -> str:
    return str(_absolute(_data_file(path)))


def _absolute(path: Path) -> Path:
    """Links are not followed: they name a scan as its user knows it."""
    return Path(os.path.normpath(path.absolute()))
