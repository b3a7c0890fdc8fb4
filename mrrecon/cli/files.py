"""Options and checks for the commands that write single files: simulate, mask, compare and report."""

import os
from collections.abc import Iterable
from pathlib import Path

import click

from mrrecon.errors import ConfigError, InputError

SEED = click.option(
    "--seed",
    type=click.IntRange(min=0),
    default=0,
    show_default=True,
    metavar="N",
    help="Of the random numbers.",
)
OVERWRITE = click.option("--overwrite", is_flag=True, help="Replace a file that is there.")


def require_free(path: Path, inputs: Iterable[Path | None], overwrite: bool) -> None:
    """Raise, before any work is done, if the output `path` could not be written at the end.

    It may never be a folder or one of `inputs`, where None is an input that was not given. Without
    `overwrite`, it may be an existing file only if mrrecon wrote that file and it is unchanged.
    """
    from mrrecon.writers.ownership import foreign_file_error, is_own

    if any(given is not None and _are_one_file(path, given) for given in inputs):
        raise ConfigError(f"{path} is this run's input, and is never overwritten. Choose another name.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose another name.")
    if os.path.lexists(path) and not overwrite and not is_own(path):
        raise foreign_file_error(path)


def _are_one_file(path: Path, other: Path) -> bool:
    """Tell whether two paths lead to the same file, also through links or before it exists."""
    if path.exists() and other.exists():
        return path.samefile(other)
    return os.path.realpath(path) == os.path.realpath(other)


def require_ending(path: Path, *endings: str) -> None:
    """Raise unless the file's name has one of these lower-case endings, in any letter case."""
    if not path.name.lower().endswith(endings):
        raise ConfigError(f"{path} must end in {' or '.join(endings)}.")
