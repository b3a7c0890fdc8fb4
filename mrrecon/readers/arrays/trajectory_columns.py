"""Put the columns of a trajectory in a text file into the order kx, ky, kz or weights, by their names."""

import re
from dataclasses import replace

import numpy as np

from mrrecon.errors import InputError
from mrrecon.readers.arrays.noncartesian import StoredTrajectory
from mrrecon.readers.containers.text_table import Table

# What a column of each role may be called, in lower case and without spaces, underscores or a unit. A label
# only numbers the rows, and is dropped.
PREFIX = "(?:k|kspace|traj|trajectory|ktraj|coord|coords|pos)?"
ROLE_PATTERNS = {
    "kx": f"{PREFIX}(?:x|read|readout|ro|rows?|freq|frequency)|xk|xcoord(?:inate)?",
    "ky": f"{PREFIX}(?:y|phase|pe|cols?|columns?)|yk|ycoord(?:inate)?",
    "kz": f"{PREFIX}(?:z|slice|partition)|zk|zcoord(?:inate)?",
    "weights": "w|wt|weights?|dcf|dcw|dens|density(?:weights?|comp|compensation)?",
    "label": "[int]|id|idx|index|no|nr|number|unnamed|time|sample|point|shot|spoke|interleaf|interleave",
}
# The role of a column whose name is none of these, as messages word it.
UNKNOWN = "a third value"
# A unit or a remark after a name, as in "kx [1/m]", "kx (rad)" and "kx / m^-1".
UNIT = re.compile(r"\([^(),;]*\)|\[[^\[\],;]*\]|\s+(?:/|in)\s+[^\s,;]+")
# A title may list the columns in passing, as in "Spiral (ky, kx)".
COLUMN_WORD = r"\b(?:k_?[xyz]|weights?|dcf)\b"
COLUMN_LIST = re.compile(rf"{COLUMN_WORD}(?:[\s,;/|]+{COLUMN_WORD})+")


def with_named_columns(trajectory: StoredTrajectory) -> StoredTrajectory:
    """Reorder the columns of a text table, (samples, columns), by its heading, and note that guess.

    The result has kx, ky, and perhaps weights or kz. The lowest line of the heading that names both kx and ky
    counts. A table with no such line, and a trajectory in any other format, stay as they are.
    """
    stored = trajectory.points
    table = stored.source
    if not isinstance(table, Table) or len(table.shape) != 2:
        return trajectory
    readings = (_roles(heading, table.shape[1]) for heading in reversed(table.headings))
    roles = next(filter(None, readings), None)
    if roles is None:
        if any(
            re.search(r"k_?y.*k_?x", names)
            for names in COLUMN_LIST.findall(" . ".join(table.headings).lower())
        ):
            raise InputError(
                f"{stored} is headed ky before kx, which does not fit its {table.shape[1]} columns.\n"
                "Give each column one name."
            )
        return trajectory
    values = stored.read()
    if "kz" in roles and np.ptp(values[:, roles.index("kz")]) > 0:
        raise InputError(
            f"{stored} is one shot, along which kz changes.\n"
            "3D trajectories are not supported. Give a stack of 2D shots as an array of shots × samples × 3."
        )
    # A lone third column whose name says nothing is judged by its values, as in a table with no heading.
    thirds = ("weights", "kz", UNKNOWN) if len(roles) == 3 else ("weights", "kz")
    kept = ["kx", "ky", *[name for name in thirds if name in roles][:1]]
    order = [roles.index(name) for name in kept]
    if order == list(range(len(order))) and len(roles) == len(order):
        return trajectory
    places = ", ".join(f"{name} in column {column + 1}" for name, column in zip(kept, order, strict=True))
    guess = f"By its heading, the trajectory has {places}. --no-correct trajectory-columns turns this off."
    return replace(trajectory, points=replace(stored, source=values[:, order]), guesses=(guess,))


def _roles(heading: str, columns: int) -> list[str] | None:
    """Read from a line of a heading what each of the `columns` holds, such as ["ky", "kx", "weights"].

    Each separator is tried in turn. Returns None unless the line names kx and ky exactly once.
    """
    text = UNIT.sub("", heading.lower())
    # Comment marks and a label, as in "# columns: ky kx", come before the names.
    text = text.rpartition(":")[2].lstrip("#% ")
    splits = [text.strip(mark + " ").split(mark) for mark in ";\t|,"] + [text.split()]
    lists = [re.findall(COLUMN_WORD, names) for names in COLUMN_LIST.findall(f"{heading.lower()} . {text}")]
    # The last columns may be empty, and then only their names remain.
    for cells in (cells[:columns] for cells in splits + lists if len(cells) >= columns):
        roles = _numbered_roles(cells) or [_role(cell) for cell in cells]
        if {"kx", "ky"} <= {cell.strip() for cell in cells}:
            # Beside these two, a column such as "phase" or "row" is no coordinate.
            roles = [
                "label" if role in ("kx", "ky") and role != cell.strip() else role
                for role, cell in zip(roles, cells, strict=True)
            ]
        if roles.count("kx") == roles.count("ky") == 1:
            return roles
    return None


def _numbered_roles(cells: list[str]) -> list[str] | None:
    """Read column names that number the axes, such as "k2,k1" or "dim0,dim1", of which the lowest is kx.

    Returns the role of each column, or None if the names are not all of that kind.
    """
    numbers = [re.fullmatch(r"\W*(?:k|dim|axis)[ _]?([0-3])\W*", cell) for cell in cells]
    digits = [number[1] for number in numbers if number]
    if len(digits) != len(cells) or len(digits) > 3:
        return None
    return [("kx", "ky", UNKNOWN)[sorted(digits).index(digit)] for digit in digits]


def _role(cell: str) -> str:
    """Find the role of a column from its name, or else from its first words, as "ky" from "ky_rad_per_m"."""
    words = re.findall("[a-z0-9]+", cell)
    for count in range(len(words), 0, -1):
        for role, pattern in ROLE_PATTERNS.items():
            if re.fullmatch(pattern, "".join(words[:count])):
                return role
    return UNKNOWN
