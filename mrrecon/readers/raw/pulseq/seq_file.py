"""Read the tables of a Pulseq .seq file, which is text, in the columns of version 1.5.

pypulseq's own `Sequence.read` is not used. For a file older than 1.5 it unpacks the RF pulse of every block
and keeps them all, which takes gigabytes for a 3D scan, and it refuses the rotations of version 1.5.1.
Every function here raises a ValueError for a damaged file, which `storage.reading` words for the user.
"""

import hashlib
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Indices
from mrrecon.errors import InputError
from mrrecon.storage.limits import require_at_most

Doubles = NDArray[np.float64]

# In bytes. A block takes about 30, so this is room for more readouts than a scan may have.
LARGEST_SEQUENCE = 1 << 30
# The samples of one waveform: 4 s of RF, or 40 s of gradient.
LONGEST_SHAPE = 1 << 22
# No number of a real sequence is larger, and products of such numbers cannot overflow.
LARGEST_NUMBER = 1e12
HEADING = re.compile(rb"^(?:\[(\w+)\]|extension[ \t]+(\w+)[ \t]+(\d+))[ \t]*$", re.MULTILINE)
# The columns of each table, by the minor version from which they hold. Times are in microseconds, but `dwell`
# is in nanoseconds, and `duration` in steps of the block raster. Gradients are in Hz/m, and RF is in Hz.
COLUMNS = {
    "BLOCKS": {
        2: "id delay rf gx gy gz adc",
        3: "id delay rf gx gy gz adc extension",
        4: "id duration rf gx gy gz adc extension",
    },
    "RF": {
        2: "id amplitude magnitude_shape phase_shape delay frequency phase",
        4: "id amplitude magnitude_shape phase_shape time_shape delay frequency phase",
        5: "id amplitude magnitude_shape phase_shape time_shape centre delay ppm rad_mhz frequency phase use",
    },
    "GRADIENTS": {
        2: "id amplitude shape delay",
        4: "id amplitude shape time_shape delay",
        5: "id amplitude first last shape time_shape delay",
    },
    "TRAP": {2: "id amplitude rise flat fall delay"},
    "ADC": {
        2: "id samples dwell delay frequency phase",
        5: "id samples dwell delay ppm rad_mhz frequency phase phase_shape",
    },
    "DELAYS": {2: "id delay"},
    "EXTENSIONS": {2: "id type reference next"},
    "extension ROTATIONS": {2: "id w x y z"},
}


@dataclass(frozen=True)
class Table:
    """A section of the file, with a row for each block or event."""

    name: str
    length: int
    columns: dict[str, Doubles]

    def __getitem__(self, column: str) -> Doubles:
        """Give a column, which is zero if this version of the format lacks it."""
        return self.columns[column] if column in self.columns else np.zeros(self.length)

    def rows_of(self, ids: Doubles) -> Indices:
        """Find the row of each of these events."""
        order = np.argsort(self["id"])
        found = np.searchsorted(self["id"][order], ids)
        if len(missing := ids[np.append(self["id"][order], np.nan)[found] != ids]):
            raise ValueError(f"it uses event {missing[0]:g}, which its [{self.name}] section lacks")
        return order[found]


class SeqFile:
    """The sections of a .seq file. Its text is only ever read as numbers and names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        require_at_most(path.stat().st_size, LARGEST_SEQUENCE, "bytes", path)
        text = path.read_bytes().replace(b"\r\n", b"\n")
        headings = list(HEADING.finditer(text))
        self._sections: dict[str, bytes] = {}
        # The name of each extension, by the number under which the section [EXTENSIONS] refers to it.
        self.extension_names: dict[int, str] = {}
        for heading, end in zip(headings, [*(h.start() for h in headings[1:]), len(text)], strict=False):
            name = heading[1].decode() if heading[1] else f"extension {heading[2].decode()}"
            self._sections[name] = text[heading.end() : end]
            if heading[2]:
                self.extension_names[int(heading[3])] = heading[2].decode()
        if "BLOCKS" not in self._sections:
            raise InputError(
                f"{path} is no Pulseq sequence: it has no section [BLOCKS].\n"
                "Give --sequence the .seq file that the scanner ran."
            )
        self.minor_version = self._version()
        self._definitions = {name: values for name, *values in self.words("DEFINITIONS")}
        # The hash by which the file names itself, or "" if it has none.
        self.signature = "".join(row[-1] for row in self.words("SIGNATURE") if row[0] == "Hash").lower()
        self.was_edited = bool(self.signature) and not _has_hash(text, self.signature)
        parts = re.split(rb"(?m)^shape_id[ \t]+(\d+)\s+num_samples", self._sections.pop("SHAPES", b""))
        self._packed_shapes = dict(zip(map(int, parts[1::2]), parts[2::2], strict=True))

    def words(self, section: str) -> list[list[str]]:
        """Split each line of a section into its words, leaving out comments and empty lines."""
        lines = self._sections.get(section, b"").decode(errors="replace").splitlines()
        return [words for line in lines if (words := line.partition("#")[0].split())]

    def table(self, name: str) -> Table:
        """Read a section of numbers, once, and let go of its text. A letter becomes its character code."""
        layouts = COLUMNS[name]
        names = layouts[max(minor for minor in layouts if minor <= self.minor_version)].split()
        values = _numbers(self._sections.pop(name, b""), name, len(names), ends_in_letter="use" in names)
        # Files of version 1.2 differ in whether their blocks have the last column, which is then zero.
        if values.shape[1] != len(names) and (name, self.minor_version, values.shape[1]) != ("BLOCKS", 2, 8):
            raise ValueError(f"its [{name}] section has {values.shape[1]} columns, and not {len(names)}")
        return Table(name, len(values), dict(zip(names, values.T, strict=False)))

    def definition(self, name: str) -> Doubles:
        """Give the positive numbers of a definition, such as FOV. There are none if it is anything else."""
        try:
            values = np.array(self._definitions.get(name, []), float)
        except ValueError:
            return np.empty(0)
        return values if ((values >= 0) & (values < LARGEST_NUMBER)).all() else np.empty(0)

    def raster_s(self, name: str, default: float) -> float:
        """Give a raster time in seconds. Files before version 1.4 state none, and have the `default`."""
        return float(next(iter(self.definition(name)), default)) or default

    def shape(self, number: float) -> Doubles:
        """Unpack a waveform, which is stored as it is or as the run lengths of its derivative."""
        from pypulseq.decompress_shape import decompress_shape

        if int(number) not in self._packed_shapes:
            raise ValueError(f"it uses shape {number:g}, which its [SHAPES] section lacks")
        length, *_ = numbers = _numbers(self._packed_shapes[int(number)], "SHAPES", 1).ravel()
        if not 1 <= length <= LONGEST_SHAPE or len(numbers) < 2:
            raise ValueError(f"its shape {number:g} has {length:g} samples in {len(numbers) - 1} numbers")
        try:
            packed = SimpleNamespace(num_samples=length, data=numbers[1:])
            return decompress_shape(packed, force_decompression=self.minor_version < 4)
        except (AssertionError, IndexError):
            raise ValueError(f"its shape {number:g} does not unpack to {length:g} samples") from None

    def _version(self) -> int:
        """Give the minor version, and refuse a format that may mean something else by its columns."""
        stated = {row[0]: row[-1][:9] for row in self.words("VERSION")}
        major, minor = stated.get("major", "1"), stated.get("minor", "0")
        if major != "1" or minor not in ("2", "3", "4", "5"):
            raise InputError(
                f"{self.path} is in version {major}.{minor} of the Pulseq format, and 1.2 to 1.5 are read.\n"
                "Write the sequence again in one of those."
            )
        return int(minor)


def _numbers(text: bytes, name: str, width: int, ends_in_letter: bool = False) -> Doubles:
    """Read lines of numbers as (rows, columns). Without any, there are `width` columns."""
    if not re.search(rb"(?m)^[ \t]*[^#\s]", text):
        return np.empty((0, width))
    try:
        letters: dict[int | str, Callable[[str], int]] = {width - 1: ord} if ends_in_letter else {}
        values = np.loadtxt(io.BytesIO(text), ndmin=2, converters=letters, encoding="latin-1")
    except ValueError:
        raise ValueError(f"its [{name}] section is not a table of numbers") from None
    if not -LARGEST_NUMBER < values.min() <= values.max() < LARGEST_NUMBER:
        raise ValueError(f"its [{name}] section holds an impossible number")
    return values


def _has_hash(text: bytes, signature: str) -> bool:
    """Tell whether the text before the signature has this MD5, SHA-1 or SHA-256, with either line ending."""
    kind = {40: "sha1", 64: "sha256"}.get(len(signature), "md5")
    signed = text[: text.rfind(b"\n[SIGNATURE]")]
    return any(
        hashlib.new(kind, signed.replace(b"\n", ending), usedforsecurity=False).hexdigest() == signature
        for ending in (b"\n", b"\r\n")
    )
