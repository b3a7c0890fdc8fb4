"""Lay a config and its overrides over the method's preset, and check the result."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from mrrecon.config.entries import Entry, read_override
from mrrecon.config.files import read_config
from mrrecon.config.presets import DEFAULT
from mrrecon.errors import ConfigError
from mrrecon.methods import METHODS
from mrrecon.methods.shared.method import Method
from mrrecon.methods.shared.values import AUTO, SCHEDULES, keys_of

# Every key of every method, and what its value must be.
KEYS = {key: rule for section in METHODS.values() for key, rule in keys_of(section).items()}
KEYS |= {f"{name}.{key}": rule for name, kind in SCHEDULES.items() for key, rule in keys_of(kind).items()}


def load_settings(config: str | None = None, overrides: Sequence[str] = ()) -> Method:
    entries = [] if config is None else read_config(config)
    entries += [entry for override in overrides for entry in read_override(override)]
    given = {key: entry for key, entry in _latest(entries).items() if entry.value != AUTO}
    method = _method(given.get("method"))
    for entry in given.values():
        _require_used(entry, method)
    merged = _latest([*read_config(method), *given.values()])
    try:
        return METHODS[method].model_validate(_nested(merged.values()))
    except ValidationError as error:
        raise ConfigError(_explain(error, merged, KEYS | keys_of(METHODS[method]), config)) from error


def as_overrides(settings: Mapping[str, Any]) -> list[str]:
    """JSON is valid YAML. None stands for auto, and NumPy's numbers and arrays for their values."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return [
        f"{key}={json.dumps(AUTO if value is None else value, default=plain)}"
        for key, value in settings.items()
    ]


def _latest(entries: Iterable[Entry]) -> dict[str, Entry]:
    """The last value of each key. A number replaces a schedule, and the other way round."""
    latest: dict[str, Entry] = {}
    for entry in entries:
        if entry.key not in KEYS:
            raise ConfigError(_unknown(entry))
        parent = entry.key.partition(".")[0]
        latest = {
            key: old for key, old in latest.items() if key != parent and not key.startswith(f"{entry.key}.")
        }
        latest[entry.key] = entry
    return latest


def _unknown(entry: Entry) -> str:
    parent, _, child = entry.key.rpartition(".")
    if parent in KEYS and parent not in SCHEDULES:
        return f"`{parent}` {entry.place} has keys under it, but takes one value. Check the indentation."
    if child.isdigit() and parent:
        return f"`{parent}` {entry.place} has a stray `{child}`. Write decimals with a point, as in 0.01."
    nested = [key for key in KEYS if key.rpartition(".")[2] == child]
    close = nested or get_close_matches(entry.key, KEYS, n=1)
    remedy = f"Did you mean `{close[0]}`?" if close else f"The keys are {', '.join(KEYS)}."
    return f"{entry} is not a config key. {remedy}"


def _method(entry: Entry | None) -> str:
    if entry is None:
        return DEFAULT
    if not isinstance(entry.value, str) or entry.value not in METHODS:
        raise ConfigError(_wrong_value(entry, f"one of {', '.join(METHODS)}"))
    return entry.value


def _require_used(entry: Entry, method: str) -> None:
    key = entry.key.partition(".")[0]
    if key not in keys_of(METHODS[method]):
        users = " or ".join(name for name, section in METHODS.items() if key in keys_of(section))
        raise ConfigError(
            f"{entry} has no effect on {method}, which {METHODS[method].nature}.\n"
            f"Remove it, or choose the method {users}."
        )


def _nested(entries: Iterable[Entry]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for entry in entries:
        parent, _, key = entry.key.rpartition(".")
        if entry.value != AUTO:
            (values.setdefault(parent, {}) if parent else values)[key] = entry.value
    return values


def _explain(
    error: ValidationError, entries: dict[str, Entry], rules: dict[str, str], config: str | None
) -> str:
    problems = error.errors()
    for problem in problems:
        # A union adds the name of its member to the location, between the keys.
        route = [str(part) for part in problem["loc"]]
        for key in (".".join(route[:1] + route[-1:]), *route[:1]):
            if key in entries:
                return _wrong_value(entries[key], rules[key])
    conflict = next(problem["ctx"]["error"] for problem in problems if problem["type"] == "value_error")
    return f"in the settings{f' from {config}' if config else ''}, {conflict}"


def _wrong_value(entry: Entry, rule: str) -> str:
    value = entry.value if isinstance(entry.value, str) else f"[{', '.join(entry.value)}]"
    found = f"is `{value[:60]}`" if value else "has no value"
    hint = (
        " Write decimals with a point, and lists in brackets."
        if re.fullmatch(r"[\d.e-]+,[\d.e, -]+", value)
        else ""
    )
    return f"{entry} {found}.\nIt must be {rule}.{hint}"
