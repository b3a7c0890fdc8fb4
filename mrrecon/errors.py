"""Failures that the user can mend, and the phrases from which their messages are built.

A message names the file, the cause and the remedy. The command line prints it without a traceback.
"""

from collections.abc import Iterable, Sequence
from itertools import groupby


class InputError(Exception):
    """A file cannot be read, reconstructed or written. The command exits with status 1."""


class WriteError(InputError):
    """A disk is full, or may not be written to."""


class ConfigError(Exception):
    """The command line or the config is wrong. The command exits with status 2."""


def shape_text(shape: Iterable[int]) -> str:
    """Write a shape as "8×256×256", or as "a single value" if it has no axes."""
    return "×".join(map(str, shape)) or "a single value"


def counted(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 coil" or "8 coils"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def ranges_text(numbers: Sequence[int], most: int = 12) -> str:
    """Write one or more ascending numbers as "0 to 3, 7 and 9".

    After `most` ranges or single numbers the rest are only counted, as in "and 20 more".
    """
    # Consecutive numbers have the same difference from their index.
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    items = [item for run in runs for item in ([run] if len(run) > 2 else [[number] for number in run])]
    words = [f"{item[0]} to {item[-1]}" if len(item) > 1 else str(item[0]) for item in items[:most]]
    if len(items) > most:
        words.append(f"{sum(map(len, items[most:]))} more")
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """Name some things by their numbers, as in "slice 4" or "slices 0 to 3 and 7"."""
    distinct = sorted(set(numbers))
    return f"{noun}{'s' * (len(distinct) > 1)} {ranges_text(distinct)}"
