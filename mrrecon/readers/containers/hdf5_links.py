"""Open HDF5 files, and find their datasets under every name that a hard, soft or external link gives them.

The library's own walk passes over soft and external links, and names a dataset only once. Links are
followed here, and not by the library, so that a broken one is named and a linked file needs no lock.
"""

import errno
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

import h5py

from mrrecon.errors import InputError
from mrrecon.storage.reading import is_lock_failure, reading

# The most links that one name may pass through, as in the library. A circle of links ends here.
MOST_LINKS = 16
# The most names under which one group is listed. Groups that link to each other could have millions.
MOST_NAMES = 16

# The file that holds an object, and the object's address there.
Identity = tuple[Path, int]

# The list that the innermost `noting_links` yielded, or None outside one.
_LINKED: ContextVar[list[Path] | None] = ContextVar("linked", default=None)


def open_hdf5(path: Path) -> h5py.File:
    """Open an HDF5 file for reading, with a lock if its file system has locks, and otherwise without.

    The lock reveals a program that is still writing the file.
    """
    try:
        return h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        # The library's "best effort" goes without a lock only on ENOSYS, while a file system that has no
        # locks may also give ENOLCK (NFS) or 524 (Cray's DVS). EAGAIN means that a writer does hold the lock.
        if error.errno == errno.EAGAIN or not is_lock_failure(error):
            raise
    return h5py.File(path, "r", locking=False)


def file_of(item: h5py.HLObject) -> Path:
    """Give the file that has the bytes of a dataset or group, which may lie behind an external link."""
    return Path(item.file.filename)


@contextmanager
def noting_links() -> Iterator[list[Path]]:
    """Yield a list that gains each other file from which a dataset is taken through an external link."""
    linked: list[Path] = []
    token = _LINKED.set(linked)
    try:
        yield linked
    finally:
        _LINKED.reset(token)


class Datasets(Mapping[str, h5py.Dataset]):
    """The datasets of a file by their names. A broken link is listed too, and raises when it is used."""

    def __init__(self, file: h5py.File, files: ExitStack) -> None:
        """List the datasets of `file`. A linked file that one is later taken from stays open in `files`."""
        self._file, self._files = file, files
        self._visits: Counter[Identity] = Counter()
        self._opened: dict[str, h5py.Dataset] = {}
        # The dataset that each name leads to. None stands for a broken link.
        self.identities: dict[str, Identity | None] = {}
        # Whether a dataset of the file itself has the attribute by which MATLAB marks its arrays.
        self.is_matlab = False
        self._walk(file, "", (_identity(file),))

    def __iter__(self) -> Iterator[str]:
        return iter(self.identities)

    def __len__(self) -> int:
        return len(self.identities)

    def __contains__(self, name: object) -> bool:
        return name in self.identities

    def __getitem__(self, name: str) -> h5py.Dataset:
        """Open a dataset through any links. If it lies in another file, report that to `noting_links`."""
        if name not in self.identities:
            raise KeyError(name)
        if name not in self._opened:
            try:
                self._opened[name] = _follow(self._file, name, self._files, [])
            except BrokenLink as error:
                raise InputError(
                    f"`{name}` in {file_of(self._file)} is a broken link: {error}.\n"
                    "Put back what it links to, or remove the link."
                ) from error
        holder, linked = file_of(self._opened[name]), _LINKED.get()
        if linked is not None and holder != file_of(self._file) and holder not in linked:
            linked.append(holder)
        return self._opened[name]

    def _walk(self, group: h5py.Group, prefix: str, ancestors: tuple[Identity, ...]) -> None:
        """Add the datasets in and below `group` to `identities`, with `prefix` before their names.

        `ancestors` has the groups from the root down to this one, so that a link back to them is not
        followed.
        """
        # MATLAB keeps the contents of its cells under #refs#. A name that is not UTF-8 comes as bytes.
        for name in sorted(
            key for key in group if isinstance(key, str) and not (prefix + key).startswith("#")
        ):
            # A linked file is closed again, as there may be more of them than a process can hold open.
            with ExitStack() as files:
                try:
                    item = _follow(group, name, files, [])
                except (BrokenLink, InputError):
                    self.identities[prefix + name] = None
                    continue
                identity = _identity(item)
                if isinstance(item, h5py.Dataset):
                    self.identities[prefix + name] = identity
                    self.is_matlab |= identity[0] == ancestors[0][0] and "MATLAB_class" in item.attrs
                elif isinstance(item, h5py.Group) and identity not in ancestors:
                    self._visits[identity] += 1
                    if self._visits[identity] <= MOST_NAMES:
                        self._walk(item, f"{prefix}{name}/", (*ancestors, identity))


def linked_files(path: Path) -> list[Path]:
    """List the other files that a file's links lead to, whether or not a run would use them."""
    with reading(path), ExitStack() as files:
        if not h5py.is_hdf5(path):
            return []
        identities = Datasets(files.enter_context(open_hdf5(path)), files).identities.values()
    return sorted({identity[0] for identity in identities if identity} - {path.resolve()})


class BrokenLink(Exception):
    """A soft or external link leads nowhere."""


def _follow(start: h5py.Group, route: str, files: ExitStack, passed: list[str]) -> h5py.HLObject:
    """Open the dataset or group that a route such as "scans/t1" leads to from `start`, or raise `BrokenLink`.

    Linked files are opened in `files`. `passed` gains the target of each link on the way, to count them.
    """
    item = start.file if route.startswith("/") else start
    for name in (part for part in route.split("/") if part not in ("", ".")):
        link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
        if link is None:
            raise BrokenLink(f"{file_of(item)} has no `{route}`")
        if isinstance(link, h5py.HardLink):
            item = item[name]
            continue
        passed.append(link.path)
        if len(passed) > MOST_LINKS:
            raise BrokenLink("its links go round in a circle")
        if isinstance(link, h5py.ExternalLink):
            target = _find_linked_file(link.filename, file_of(item))
            with reading(target):
                item = files.enter_context(open_hdf5(target))
        item = _follow(item, link.path, files, passed)
    return item


def _find_linked_file(name: str, linking: Path) -> Path:
    """Find the file `name` that an external link in the file `linking` points to, or raise `BrokenLink`.

    It is looked for where the library would look, but beside the linking file before anywhere else.
    """
    prefixes = [Path(text) for text in os.environ.get("HDF5_EXT_PREFIX", "").split(os.pathsep) if text]
    folders = (linking.parent, linking.resolve().parent, *prefixes, Path())
    # Files that were moved together leave an absolute name behind.
    relative = Path(name).name if Path(name).is_absolute() else name
    for path in (linking.parent / name, *(folder / relative for folder in folders)):
        if path.is_file():
            return path
    raise BrokenLink(f"{linking.parent / name} does not exist")


def _identity(item: h5py.HLObject) -> Identity:
    """Return the file and the address of a dataset or group, which are the same under all of its names."""
    return file_of(item).resolve(), h5py.h5o.get_info(item.id).addr
