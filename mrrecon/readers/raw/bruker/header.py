"""The parameters of a scan, from its JCAMP-DX text files `acqp` and `method`.

A value is parsed only when it is asked for: strings and structs by brukerapi's `jcampdx` module. Its
`Dataset` is not used, since that calls `eval` and loads all samples. Nor is its way of loading a file, which
refuses the Latin-1 that older scanners write.
"""

import re
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.storage.limits import LARGEST_TEXT, require_at_most
from mrrecon.storage.reading import first_bytes, reading
from mrrecon.storage.scan_folders import HEADER_FILES

COPY_AGAIN = "Copy the scan's whole folder from the scanner again."
# Counters have 16 bits in the table of readouts.
LARGEST_COUNT = 0xFFFF
# No size or step is larger, and products of two such numbers cannot overflow.
LARGEST_INTEGER = 1 << 30
# ParaVision 360 writes n equal values as @n*(value).
RUN = re.compile(r"@(\d{1,9})\*\(([^()@]*)\)")


class Header:
    """The parameters of both files by name. One that is missing or malformed raises an `InputError`."""

    def __init__(self, samples: Path) -> None:
        """Read the files that lie beside a scan's `samples`."""
        self.folder = samples.parent
        # The scan as a message names it.
        self.name = str(self.folder if self.folder.name else samples)
        self._records: dict[str, str] = {}
        for name in HEADER_FILES:
            if not (self.folder / name).exists():
                raise InputError(f"the Bruker scan {self.name} lacks its file `{name}`.\n{COPY_AGAIN}")
            self._records |= _read_records(self.folder / name)
        version = re.search(r"\d{1,4}", self.text("ACQ_sw_version", ""))
        if version is None:
            raise self.damaged("ACQ_sw_version names no version of ParaVision")
        # 5, 6, 7 or 360.
        self.version = int(version[0])

    def __contains__(self, name: str) -> bool:
        return name in self._records

    def damaged(self, cause: str) -> InputError:
        """Word the refusal of parameters that cannot be right."""
        return InputError(f"`acqp` or `method` of {self.name} is damaged: {cause}.\n{COPY_AGAIN}")

    def unsupported(self, kind: str, remedy: str = "Use the scanner's image in pdata.") -> InputError:
        """Word the refusal of a sound scan. `kind` completes "The scan is …"."""
        return InputError(f"{self.name} is {kind}, which is not supported.\n{remedy}")

    def words(self, name: str) -> list[str]:
        """Give the strings or symbols of a parameter. There are none if it is missing."""
        if name not in self:
            return []
        return [str(word) for word in np.ravel(np.array(self._value(name), dtype=object))]

    def text(self, name: str, default: str = "") -> str:
        """Give the first string or symbol of a parameter."""
        return next(iter(self.words(name)), default)

    def is_on(self, name: str) -> bool:
        """Tell whether a switch is there and is set."""
        return self.text(name) in ("Yes", "On")

    def structs(self, name: str) -> list[list[Any]]:
        """Give the fields of each struct in a parameter. There are none if it is missing."""
        value = self._value(name) if name in self else None
        if not isinstance(value, list):
            return []
        return value if all(isinstance(item, list) for item in value) else [value]

    def numbers(
        self, name: str, count: int | None = None, default: float | None = None
    ) -> NDArray[np.float64]:
        """Give the finite numbers of a parameter as a flat array, which must have `count` of them if given.

        If the parameter is missing, each is `default`.
        """
        if name not in self and default is not None:
            return np.full(count or 1, default, float)
        # brukerapi takes seconds over the tables of a 3D scan, and plain numbers need no parser.
        size, _, rest = self._record(name).partition("\n")
        is_array = size.startswith("(")
        try:
            values = np.array((rest if is_array else size).split(), float)
            declared = prod(map(int, size.strip("( )").split(","))) if is_array else 1
        except ValueError:
            raise self.damaged(f"{name} is not numeric") from None
        if not values.size and default is not None:
            return np.full(count or 1, default, float)
        if not 0 < values.size == declared or not (np.abs(values) < LARGEST_INTEGER).all():
            raise self.damaged(f"{name} is incomplete or out of range")
        if count not in (None, values.size):
            raise self.damaged(f"{name} has {values.size} values, not {count}")
        return values

    def number(self, name: str, default: float | None = None) -> float:
        """Give the first number of a parameter."""
        return float(self.numbers(name, default=default)[0])

    def integers(self, name: str, count: int | None = None, default: int | None = None) -> Indices:
        """Give the whole numbers of a parameter, as `numbers` does."""
        values = self.numbers(name, count, default)
        if (values != np.rint(values)).any():
            raise self.damaged(f"{name} is not a whole number")
        return values.astype(np.intp)

    def count(self, name: str, default: int | None = None) -> int:
        """Give a parameter that counts something, and so lies between 1 and `LARGEST_COUNT`."""
        value = int(self.integers(name, default=default)[0])
        if not 1 <= value <= LARGEST_COUNT:
            raise self.damaged(f"{name} is {value}")
        return value

    def _value(self, name: str) -> Any:
        """Parse one parameter into a number, a string, an array, or a list of the fields of a struct."""
        from brukerapi.exceptions import InvalidJcampdxFile
        from brukerapi.jcampdx import JCAMPDX

        try:
            return JCAMPDX.handle_jcampdx_line(f"##${name}={self._record(name)}", "4.24")[1].value
        except (InvalidJcampdxFile, ValueError, TypeError, LookupError, OverflowError, RecursionError):
            # The cause is not quoted, since it could hold text that names the subject.
            raise self.damaged(f"{name} cannot be parsed") from None

    def _record(self, name: str) -> str:
        """Give the text of a parameter, with its runs written out. The first line has any size."""
        if name not in self:
            raise self.damaged(f"there is no {name}")
        size, _, rest = self._records[name].partition("\n")
        # A line may be broken within a string, but otherwise only between values.
        rest = rest.replace("\n", "" if "<" in size + rest else " ")
        runs = RUN.findall(rest)
        length = sum(int(count) * (len(value) + 1) for count, value in runs)
        if len(runs) != (size + rest).replace("\n", "").count("*(") or length > LARGEST_TEXT:
            raise self.damaged(f"{name} cannot be parsed")
        return f"{size}\n{RUN.sub(lambda run: ' '.join([run[2]] * int(run[1])), rest)}".strip()


def _read_records(path: Path) -> dict[str, str]:
    """Split a file into the text of each parameter, by its name, without comments."""
    is_jcamp = first_bytes(path).removeprefix(b"\xef\xbb\xbf").startswith(b"##")
    with reading(path):
        require_at_most(path.stat().st_size, LARGEST_TEXT, "bytes of text", path)
        text = path.read_text("latin-1")
    if not is_jcamp:
        raise InputError(f"{path} is not a parameter file of ParaVision.\n{COPY_AGAIN}")
    # A missing parameter often has a default, so a file that was cut short could give a wrong image.
    if "\n##END=" not in text:
        raise InputError(f"{path} is truncated: it lacks its closing ##END=.\n{COPY_AGAIN}")
    records = (record.partition("=") for record in re.sub(r"\n\$\$.*", "", text).split("\n##"))
    return {name[1:]: value for name, _, value in records if name.startswith("$")}
