"""Failures that the user can mend. A message names the file, the cause and the remedy."""

from collections.abc import Iterable, Sequence
from itertools import groupby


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


def ranges_text(numbers: Sequence[int], most: int = 12) -> str:
    """Write ascending numbers as "0 to 3, 7 and 9". Those beyond `most` such items are only counted."""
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
