"""A table of numbers as CSV or text, from NumPy, MATLAB, pandas or a spreadsheet."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrrecon.errors import InputError, counted
from mrrecon.readers.containers.lazy_arrays import Lazy, View
from mrrecon.readers.limits import LARGEST_TEXT, require_at_most
from mrrecon.storage.text import UNREADABLE, decode

# Excel's separator line, comments, fences and brackets. A spreadsheet's error, such as #N/A, is a cell.
NO_CELLS = re.compile(r"^(?i:sep)=.$|(#(?!N/A|[A-Z/0]+[!?])|%|```).*|[\[\]\x1a]")
WORDS = {"true": 1.0, "false": 0.0}
# A line's number, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table(View):
    """The numbers of a text file, with the lines of text above them: comments, titles and column names."""

    headings: tuple[str, ...]


def is_text(start: bytes) -> bool:
    return not re.search("[\0-\x08\x0e-\x19]", decode(start))


def read_table(path: Path) -> dict[str, Lazy]:
    """One row or one column gives an array with one axis."""
    require_at_most(path.stat().st_size, LARGEST_TEXT, "bytes of text", path)
    lines = _lines(decode(path.read_bytes()))
    rows = _rows(lines)
    # Titles and column names hold no number.
    body = next((rows[n:] for n, (_, cells) in enumerate(rows) if not _is_heading(cells)), [])
    if not body:
        raise InputError(f"{path} holds no numbers. Write a row of them on each line.")
    named_index = len(body) < len(rows) and not rows[len(rows) - len(body) - 1][1][0]
    body = _without_labels(body, named_index)
    for number, cells in body:
        if len(cells) != len(body[0][1]):
            raise InputError(
                f"line {number} of {path} has {counted(len(cells), 'value')}, and line {body[0][0]} has "
                f"{len(body[0][1])}.\nGive each row the same number of values."
            )
    values = {cell: _number(cell) for cell in {cell for _, cells in body for cell in cells}}
    for number, cells in body if None in values.values() else ():
        if (wrong := next((cell for cell in cells if values[cell] is None), None)) is not None:
            found = "a character that is not UTF-8" if UNREADABLE in wrong else f"`{wrong[:30]}`"
            raise InputError(
                f"line {number} of {path} has {found if wrong else 'an empty cell'} where a number "
                "should be.\nWrite numbers only, such as 0 and 1."
            )
    table = np.array([[values[cell] for cell in cells] for _, cells in body], float)
    numbers = table.ravel() if 1 in table.shape else table
    return {"": Table(numbers.shape, numbers.dtype, numbers.__getitem__, tuple(lines[: body[0][0] - 1]))}


def _lines(text: str) -> list[str]:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        text = re.sub("[\u200b-\u200f\u2060\ufeff]", "", text)
    return text.splitlines()


def _rows(lines: list[str]) -> list[Row]:
    lines = [NO_CELLS.sub("", line) for line in lines]
    numbered = [(number, line) for number, line in enumerate(lines, start=1) if line.strip(" \t,;|\"'")]
    # Where semicolons or tabs divide the cells, a comma is a decimal point.
    last = numbered[-1][1].strip().rstrip(";") if numbered else ""
    separator = next((mark for mark in ";\t|," if mark in last), None)
    rows = [(number, [cell.strip(" \t\"';") for cell in line.split(separator)]) for number, line in numbered]
    for _, cells in rows:
        while cells and not cells[-1].strip(","):
            cells.pop()
    return [row for row in rows if row[1]]


def _is_heading(cells: list[str]) -> bool:
    return all(_number(cell) is None for cell in cells)


def _without_labels(rows: list[Row], named_index: bool) -> list[Row]:
    """pandas numbers the columns, and the rows too unless it is told not to."""
    first = rows[0][1]
    labels = first if first[0] else first[1:]
    if len(rows) > 1 and labels == list(map(str, range(len(labels)))) and (len(labels) > 2 or not first[0]):
        rows, named_index = rows[1:], not first[0]
    return [(number, cells[1:]) for number, cells in rows] if named_index else rows


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return WORDS.get(cell.lower())
