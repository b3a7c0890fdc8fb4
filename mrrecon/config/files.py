"""Find what `-c` names: a preset, a YAML file, or the sidecar of an earlier run."""

import json
from pathlib import Path
from typing import Any

from mrrecon.config.entries import Entry, read_entries
from mrrecon.config.presets import DEFAULT, preset_names, preset_text
from mrrecon.errors import ConfigError
from mrrecon.methods import METHODS
from mrrecon.storage.text import decode
from mrrecon.writers.sidecar import FORMAT, LARGEST_SIDECAR, config_in, read_sidecar


def config_file(name: str | None) -> Path | None:
    """Give the file that `-c NAME` stands for, or None if NAME is a preset or was not given.

    A preset wins over a file of the same name, which can be given as ./NAME.
    """
    return None if name is None or name.lower() in preset_names() else Path(name)


def read_config(name: str) -> list[Entry]:
    """Read the entries of a preset, of a YAML file, or of the config that a sidecar records."""
    path = config_file(name)
    if path is None:
        return read_entries(preset_text(name.lower()), f"the preset {name}")
    try:
        with path.open("rb") as file:
            text = decode(file.read(LARGEST_SIDECAR))
    except OSError as error:
        raise ConfigError(
            f"cannot read the config {path}: {error.strerror}.\n"
            f"Name a YAML file, or a preset: {', '.join(preset_names())}."
        ) from error
    if (recorded := config_in(text)) is not None:
        recorded = _with_series_stated(recorded)
        recorded = recorded | implied if (implied := _implied_by(recorded)) else recorded
        # JSON is valid YAML. The line numbers would be those of this copy, so only the file is named.
        entries = read_entries(json.dumps(recorded, ensure_ascii=False), name)
        return [Entry(entry.key, entry.value, f"in {path}") for entry in entries]
    if f'"{FORMAT}"' in text:
        raise ConfigError(
            f"the sidecar {path} is not valid JSON, or has lost its config.\n"
            "Use it as it was written, and change keys with --set."
        )
    return read_entries(text, name)


def implied_settings(path: Path | None) -> dict[str, str]:
    """Give the settings that an earlier version's sidecar stands for without stating them, by config key."""
    return {} if path is None else _implied_by(read_sidecar(path).get("config"))


def _implied_by(config: Any) -> dict[str, str]:
    """Give `refine_by: blocks` for a recorded config of `nls` that is older than this key."""
    is_earlier = isinstance(config, dict) and config.get("method") == "nls" and "refine_by" not in config
    return {"refine_by": "blocks"} if is_earlier else {}


def _with_series_stated(config: Any) -> Any:
    """Add `series: separate` to the config of a sidecar of format 1, whose run solved each picture alone."""
    method = METHODS.get(str(config.get("method", DEFAULT))) if isinstance(config, dict) else None
    return {"series": "separate"} | config if method and method.has_series_solver else config
