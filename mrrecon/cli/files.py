"""What the commands that write one small file have in common."""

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
    if path.exists() and any(one is not None and one.exists() and path.samefile(one) for one in inputs):
        raise ConfigError(f"{path} is this run's input, and is never overwritten. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")


def require_ending(path: Path, *endings: str) -> None:
    if not path.name.lower().endswith(endings):
        raise ConfigError(f"{path} must end in {' or '.join(endings)}.")
