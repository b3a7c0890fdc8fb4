"""The JSON sidecar, which records a run well enough to repeat it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrrecon.version import __version__

FORMAT = "mrrecon-sidecar"
FORMAT_VERSION = 1
LARGEST_SIDECAR = 8 << 20
# BIDS requires this beside a phase image.
PHASE_SIDECAR = b'{"Units": "rad"}\n'


def sidecar_bytes(record: Mapping[str, Any]) -> bytes:
    whole = {"format": FORMAT, "format_version": FORMAT_VERSION, "version": __version__, **record}
    return f"{json.dumps(whole, indent=2, allow_nan=False)}\n".encode()


def config_in(text: str) -> Any | None:
    """The config of a sidecar, or None if the text is something else. The config has its own version."""
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return record.get("config") if isinstance(record, dict) and record.get("format") == FORMAT else None


def is_sidecar(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_SIDECAR)
    except OSError:
        return False
    return raw == PHASE_SIDECAR or config_in(raw.decode(errors="replace")) is not None
