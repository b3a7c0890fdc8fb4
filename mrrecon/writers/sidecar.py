"""The JSON sidecar, which records a run well enough to repeat it."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrrecon.storage.text import UNREADABLE, decode
from mrrecon.version import __version__

# The value of a sidecar's "format" key, which tells it from any other JSON file.
FORMAT = "mrrecon-sidecar"
# Format 2 has the key `series`. Under format 1, each picture of a series was solved alone.
FORMAT_VERSION = 2
# In bytes. No more than this is read of a file that might be a sidecar.
LARGEST_SIDECAR = 8 << 20
# The sidecar of a phase image whose scan gives no BIDS keys. BIDS requires at least the unit.
BARE_PHASE_SIDECAR = b'{"Units": "rad"}\n'


def sidecar_bytes(record: Mapping[str, Any]) -> bytes:
    """Encode a run's record as a sidecar: JSON in ASCII, led by the format and mrrecon's version."""
    whole = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__, **record}
    # A file name that is not UTF-8 would leave half a surrogate pair, which strict JSON parsers refuse.
    valid = json.loads(re.sub("[\ud800-\udfff]", UNREADABLE, json.dumps(whole, ensure_ascii=False)))
    return f"{json.dumps(valid, indent=2, allow_nan=False)}\n".encode()


def phase_sidecar_bytes(record: Mapping[str, Any]) -> bytes:
    """Write the sidecar of a phase image: its unit, and the BIDS keys of the magnitude's `record`."""
    # BIDS's keys begin with a capital, and mrrecon's own do not.
    keys = {key: value for key, value in record.items() if key[0].isupper()}
    return f"{json.dumps({'Units': 'rad', **keys})}\n".encode()


def config_in(text: str) -> Any | None:
    """Give the config that a sidecar's text records, or None if it has none or the text is no sidecar.

    The sidecar's format version is not checked, since the config has a version of its own.
    """
    return _record_in(text).get("config")


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read a sidecar, however an editor has saved it. The record is empty for any other file."""
    try:
        if not path.is_file():
            return {}
        with path.open("rb") as file:
            return _record_in(decode(file.read(LARGEST_SIDECAR)))
    except OSError:
        return {}


def is_sidecar(path: Path) -> bool:
    """Tell whether a file is the sidecar of a run, edited or not."""
    return bool(read_sidecar(path))


def _record_in(text: str) -> dict[str, Any]:
    """Parse the text of a sidecar. Give {} if it is not JSON, or lacks mrrecon's "format" key."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) and record.get("format") == FORMAT else {}
