"""Read a table of numbers from CSV or text, as NumPy, MATLAB, pandas or a spreadsheet saves it."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrrecon.errors import InputError, counted
from mrrecon.readers.containers.lazy_arrays import Lazy, View
from mrrecon.storage.limits import LARGEST_TEXT, require_at_most
from mrrecon.storage.text import UNREADABLE, decode

# What is removed from each line: Excel's "sep=;", comments after # or %, Markdown's code fences, brackets,
# and DOS's end-of-file mark. A spreadsheet's error, such as #N/A, is no comment: it stays, and is refused.
NOT_CELLS = re.compile(r"^(?i:sep)=.$|(#(?!N/A|[A-Z/0]+[!?])|%|```).*|[\[\]\x1a]")
TRUTH_VALUES = {"true": 1.0, "false": 0.0}
# The number of a line in the file, counted from 1, and the text of its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table(View):
    """The numbers of a text file, with the lines of text above them: comments, titles and column names."""

    headings: tuple[str, ...]


def is_text(start: bytes) -> bool:
    """Tell by a file's first bytes whether it is text, which has no control characters but the usual few."""
    return not re.search("[\0-\x08\x0e-\x19]", decode(start))


def read_table(path: Path) -> dict[str, Lazy]:
    """Read a text file as a `Table` of (rows, columns), under the empty name.

    A single row or column gives an array with one axis. Rows of unequal length, and cells that hold no
    number, are refused with the number of their line.
    """
    require_at_most(path.stat().st_size, LARGEST_TEXT, "bytes of text", path)
    lines = _plain_lines(decode(path.read_bytes()))
    rows = _split_into_cells(lines)
    # Titles and column names hold no number.
    body = next((rows[n:] for n, (_, cells) in enumerate(rows) if not _is_heading(cells)), [])
    if not body:
        raise InputError(f"{path} holds no numbers. Write a row of them on each line.")
    # Column names that begin with an empty cell have the labels of the rows below it.
    has_row_labels = len(body) < len(rows) and not rows[len(rows) - len(body) - 1][1][0]
    body = _without_labels(body, has_row_labels)
    for number, cells in body:
        if len(cells) != len(body[0][1]):
            raise InputError(
                f"line {number} of {path} has {counted(len(cells), 'value')}, and line {body[0][0]} has "
                f"{len(body[0][1])}.\nGive each row the same number of values."
            )
    # Each distinct text is parsed once, as a large mask has only two.
    values = {cell: _number(cell) for cell in {cell for _, cells in body for cell in cells}}
    for number, cells in body if None in values.values() else ():
        if (wrong := next((cell for cell in cells if values[cell] is None), None)) is not None:
            culprit = "a character that is not UTF-8" if UNREADABLE in wrong else f"`{wrong[:30]}`"
            raise InputError(
                f"line {number} of {path} has {culprit if wrong else 'an empty cell'} where a number "
                "should be.\nWrite numbers only, such as 0 and 1."
            )
    table = np.array([[values[cell] for cell in cells] for _, cells in body], float)
    numbers = table.ravel() if 1 in table.shape else table
    return {"": Table(numbers.shape, numbers.dtype, numbers.__getitem__, tuple(lines[: body[0][0] - 1]))}


def _plain_lines(text: str) -> list[str]:
    """Split text into lines, after making typographic digits, spaces and minus signs plain ones."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
        text = re.sub("[\u200b-\u200f\u2060\ufeff]", "", text)
    return text.splitlines()


def _split_into_cells(lines: list[str]) -> list[Row]:
    """Split each line into cells, dropping comments, empty lines and the empty cells at the end of a line.

    The separator is the first of semicolon, tab, bar and comma that the last line has, or else white space.
    """
    lines = [NOT_CELLS.sub("", line) for line in lines]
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
    """Tell whether a row is a title or the names of columns, by its having no number at all."""
    return all(_number(cell) is None for cell in cells)


def _without_labels(rows: list[Row], has_row_labels: bool) -> list[Row]:
    """Drop the labels that pandas writes: a first row of 0, 1, 2, …, and a first column that labels the rows.

    `has_row_labels` says whether a heading has already shown that there is such a column. A first row of
    just "0,1" is kept, since it may belong to a mask.
    """
    first = rows[0][1]
    labels = first if first[0] else first[1:]
    if len(rows) > 1 and labels == list(map(str, range(len(labels)))) and (len(labels) > 2 or not first[0]):
        rows, has_row_labels = rows[1:], not first[0]
    return [(number, cells[1:]) for number, cells in rows] if has_row_labels else rows


def _number(cell: str) -> float | None:
    """Parse a cell, which may have a decimal comma or be TRUE or FALSE. Returns None if it is no number."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return TRUTH_VALUES.get(cell.lower())
