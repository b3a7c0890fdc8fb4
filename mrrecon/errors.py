"""Failures that the user can mend. A message names the file, the cause and the remedy."""

from collections.abc import Iterable


class InputError(Exception):
    """A file cannot be read, reconstructed or written."""


class WriteError(InputError):
    """A disk is full, or may not be written to."""


class ConfigError(Exception):
    """The command line or the config is wrong."""


def shape_text(shape: Iterable[int]) -> str:
    return "×".join(map(str, shape)) or "a single value"


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
