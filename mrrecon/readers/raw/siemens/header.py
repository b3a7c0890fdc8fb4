"""Look values up in the text header of a Siemens measurement.

The header has sections in two languages. MeasYaps holds the user's protocol as lines of `name = value`, which
are known as ASCCONV. Meas, Config and Dicom hold what the scanner derives from it, as XProtocol:
`<ParamLong."name"> { value }`. Values are only matched and converted to numbers, never evaluated, and only
those that are asked for by name. So the patient's details are never parsed.

twixtools' parser is not used: it prints, and it grows a list to whatever index a damaged line names.
"""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

# The sections that are searched for an XProtocol value, the most reliable first.
DERIVED_SECTIONS = ("Meas", "Config", "Dicom")
ASSIGNMENT = re.compile(r"^[ \t]*([\w.\[\]]+)[ \t]*=[ \t]*(.*)", re.MULTILINE)
# The body of an XProtocol value. One of its attributes may have braces of its own.
BODY = re.compile(r"\s*\{((?:[^{}]|\{[^{}]*\})*)\}")
# An attribute within that body, such as `<Precision> 6` or `<Limit> { 1 2 4 }`.
ATTRIBUTE = re.compile(r'<\w+>\s*(?:"[^"]*"|\{[^}]*\}|\S+)')
# The most characters that the body of a value in use has.
LONGEST_BODY = 2000


class Header:
    """The text header of one measurement. A number that is absent is zero, as the scanner omits zeros."""

    def __init__(self, sections: Mapping[str, str]) -> None:
        """Take the text of each section, by its name."""
        self.sections = sections
        text = sections.get("MeasYaps") or sections.get("Phoenix", "")
        lines = text.partition("### ASCCONV BEGIN")[2].partition("### ASCCONV END")[0]
        # The protocol's values as text, by names such as "sKSpace.lBaseResolution" or "alTE[0]".
        self.settings: dict[str, str] = dict(ASSIGNMENT.findall(lines))

    def text(self, name: str) -> str:
        """Give a setting of the protocol, without its quotes or a comment."""
        value = self.settings.get(name, "").strip()
        return value.lstrip('"').partition('"')[0] if value.startswith('"') else value.partition("#")[0]

    def number(self, name: str) -> float:
        """Give a numeric setting of the protocol."""
        return _number(self.text(name))

    def count(self, name: str) -> int:
        """Give a setting that counts something or is a code, within the range of the 16-bit counters."""
        return int(min(max(self.number(name), 0), 1 << 16))

    def derived_text(self, name: str) -> str:
        """Give the first XProtocol value of this name that is not empty, without its quotes."""
        for section in DERIVED_SECTIONS:
            text = self.sections.get(section, "")
            for found in re.finditer(re.escape(f'."{name}">'), text):
                body = BODY.match(text, found.end(), found.end() + LONGEST_BODY)
                if body and (value := ATTRIBUTE.sub("", body[1]).replace('"', " ").strip()):
                    return value
        return ""

    def derived(self, name: str) -> float:
        """Give a numeric XProtocol value, or the first of a list."""
        return _number("".join(self.derived_text(name).split()[:1]))

    @property
    def sequence(self) -> str:
        """The name of the sequence's program, in lower case and without its folder."""
        return re.split(r"[\\/]", self.text("tSequenceFileName"))[-1].lower()

    @property
    def sequence_signature(self) -> str:
        """The hash of the .seq file that a Pulseq interpreter ran, or nothing if it has recorded none."""
        text = self.derived_text("tSequenceVariant").lower()
        return text if self.from_pulseq and re.fullmatch("[0-9a-f]{32,64}", text) else ""

    @property
    def from_pulseq(self) -> bool:
        """Whether the sequence is the Pulseq interpreter, whose early versions were called "external"."""
        return "pulseq" in self.text("tSequenceFileName").lower() or self.sequence.startswith("external")


def _number(text: str) -> float:
    """Convert a decimal or hexadecimal number. Anything else, and what is not finite, gives zero."""
    with suppress(ValueError, OverflowError):
        value = float(int(text, 16)) if text.lower().startswith("0x") else float(text)
        return value if math.isfinite(value) else 0.0
    return 0.0
