"""Put the columns of a trajectory table in the order kx, ky, third, by the names in its heading."""

import re
from dataclasses import replace

import numpy as np

from mrrecon.errors import InputError
from mrrecon.readers.containers.named_axes import StoredArray
from mrrecon.readers.containers.text_table import Table

# What each column may be called, in lower case and without spaces, underscores or a unit.
PREFIX = "(?:k|kspace|traj|trajectory|ktraj|coord|coords|pos)?"
NAMES = {
    "kx": f"{PREFIX}(?:x|read|readout|ro|rows?|freq|frequency)|xk|xcoord(?:inate)?",
    "ky": f"{PREFIX}(?:y|phase|pe|cols?|columns?)|yk|ycoord(?:inate)?",
    "kz": f"{PREFIX}(?:z|slice|partition)|zk|zcoord(?:inate)?",
    "weights": "w|wt|weights?|dcf|dcw|dens|density(?:weights?|comp|compensation)?",
    "label": "[int]|id|idx|index|no|nr|number|unnamed|time|sample|point|shot|spoke|interleaf|interleave",
}
UNKNOWN = "a third value"
# A unit or a remark after a name, as in "kx [1/m]", "kx (rad)" and "kx / m^-1".
UNIT = re.compile(r"\([^(),;]*\)|\[[^\[\],;]*\]|\s+(?:/|in)\s+[^\s,;]+")
# A title may list the columns in passing, as in "Spiral (ky, kx)".
LISTED = r"\b(?:k_?[xyz]|weights?|dcf)\b"
LIST = re.compile(rf"{LISTED}(?:[\s,;/|]+{LISTED})+")


def with_named_columns(stored: StoredArray, corrects: bool) -> tuple[StoredArray, tuple[str, ...]]:
    """Order a table's columns by their names, and say so. Any other array stays as it is."""
    table = stored.source
    if not corrects or not isinstance(table, Table) or len(table.shape) != 2:
        return stored, ()
    readings = (_roles(heading, table.shape[1]) for heading in reversed(table.headings))
    roles = next(filter(None, readings), None)
    if roles is None:
        if any(re.search(r"k_?y.*k_?x", names) for names in LIST.findall(" . ".join(table.headings).lower())):
            raise InputError(
                f"{stored} is headed ky before kx, which does not fit its {table.shape[1]} columns.\n"
                "Give each column one name."
            )
        return stored, ()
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
        return stored, ()
    places = ", ".join(f"{name} in column {column + 1}" for name, column in zip(kept, order, strict=True))
    guess = f"By its heading, the trajectory has {places}. --no-correct trajectory-columns turns this off."
    return replace(stored, source=values[:, order]), (guess,)


def _roles(heading: str, columns: int) -> list[str] | None:
    """Name what each column holds. Returns None if the line does not name both kx and ky."""
    text = UNIT.sub("", heading.lower())
    # Comment marks and a label, as in "# columns: ky kx", come before the names.
    text = text.rpartition(":")[2].lstrip("#% ")
    splits = [text.strip(mark + " ").split(mark) for mark in ";\t|,"] + [text.split()]
    lists = [re.findall(LISTED, names) for names in LIST.findall(f"{heading.lower()} . {text}")]
    # The last columns may be empty, and then only their names remain.
    for cells in (cells[:columns] for cells in splits + lists if len(cells) >= columns):
        roles = _numbered_roles(cells) or [_role(cell) for cell in cells]
        if {"kx", "ky"} <= {cell.strip() for cell in cells}:
            # Beside these two, a column such as "phase" or "row" is no coordinate.
            roles = [
                "label" if r in ("kx", "ky") and r != c.strip() else r
                for r, c in zip(roles, cells, strict=True)
            ]
        if roles.count("kx") == roles.count("ky") == 1:
            return roles
    return None


def _numbered_roles(cells: list[str]) -> list[str] | None:
    """Read names that count the axes, such as "k2,k1" or "dim0,dim1"."""
    numbers = [re.fullmatch(r"\W*(?:k|dim|axis)[ _]?([0-3])\W*", cell) for cell in cells]
    digits = [number[1] for number in numbers if number]
    if len(digits) != len(cells) or len(digits) > 3:
        return None
    return [("kx", "ky", UNKNOWN)[sorted(digits).index(digit)] for digit in digits]


def _role(cell: str) -> str:
    """Tell what a name stands for: as a whole, or else by its first words, as in "ky_rad_per_m"."""
    words = re.findall("[a-z0-9]+", cell)
    for count in range(len(words), 0, -1):
        for role, pattern in NAMES.items():
            if re.fullmatch(pattern, "".join(words[:count])):
                return role
    return UNKNOWN
