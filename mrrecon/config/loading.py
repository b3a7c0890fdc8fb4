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

# Every key of every method, such as "lambda" or "beta.start", with words that complete "It must be …".
KEYS = {key: rule for section in METHODS.values() for key, rule in keys_of(section).items()}
KEYS |= {f"{name}.{key}": rule for name, kind in SCHEDULES.items() for key, rule in keys_of(kind).items()}


def load_settings(config: str | None = None, overrides: Sequence[str] = ()) -> Method:
    """Build a method's checked settings, or raise a ConfigError that names the key, its place and a remedy.

    `config` is the name of a preset, a YAML file or a sidecar, and `overrides` are the KEY=VALUE of each
    --set. An override wins over the config, and the config over the preset of the method that they choose. A
    key that is set to `auto` counts as not given, and so takes the preset's value.
    """
    entries = [] if config is None else read_config(config)
    entries += [entry for override in overrides for entry in read_override(override)]
    given = {key: entry for key, entry in _last_of_each_key(entries).items() if entry.value != AUTO}
    method = _chosen_method(given.get("method"))
    for entry in given.values():
        _require_used(entry, method)
    merged = _last_of_each_key([*read_config(method), *given.values()])
    try:
        return METHODS[method].model_validate(_nested(merged.values()))
    except ValidationError as error:
        raise ConfigError(
            _validation_message(error, merged, KEYS | keys_of(METHODS[method]), config)
        ) from error


def as_overrides(settings: Mapping[str, Any]) -> list[str]:
    """Write Python values as the KEY=VALUE strings that `load_settings` takes.

    The values are written as JSON, which is valid YAML. None becomes `auto`, and NumPy's numbers and arrays
    become plain numbers and lists.
    """

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return [
        f"{key}={json.dumps(AUTO if value is None else value, default=plain)}"
        for key, value in settings.items()
    ]


def _last_of_each_key(entries: Iterable[Entry]) -> dict[str, Entry]:
    """Keep the last entry of each key, and raise for a key that no method has.

    A single value replaces an earlier schedule (`beta` drops `beta.start`), and the other way round.
    """
    latest: dict[str, Entry] = {}
    for entry in entries:
        if entry.key not in KEYS:
            raise ConfigError(_unknown_key_message(entry))
        parent = entry.key.partition(".")[0]
        latest = {
            key: old for key, old in latest.items() if key != parent and not key.startswith(f"{entry.key}.")
        }
        latest[entry.key] = entry
    return latest


def _unknown_key_message(entry: Entry) -> str:
    """Word the error for an unknown key, with the likeliest slip: indentation, a comma or the spelling."""
    parent, _, child = entry.key.rpartition(".")
    if parent in KEYS and parent not in SCHEDULES:
        return f"`{parent}` {entry.place} has keys under it, but takes one value. Check the indentation."
    # YAML reads the decimal comma in {start: 0,01} as the start of another key, "01".
    if child.isdigit() and parent:
        return f"`{parent}` {entry.place} has a stray `{child}`. Write decimals with a point, as in 0.01."
    nested = [key for key in KEYS if key.rpartition(".")[2] == child]
    close = nested or get_close_matches(entry.key, KEYS, n=1)
    remedy = f"Did you mean `{close[0]}`?" if close else f"The keys are {', '.join(KEYS)}."
    return f"{entry} is not a config key. {remedy}"


def _chosen_method(entry: Entry | None) -> str:
    """Give the method that the config's `method` entry names, or the default if there is no such entry."""
    if entry is None:
        return DEFAULT
    if not isinstance(entry.value, str) or entry.value not in METHODS:
        raise ConfigError(_wrong_value_message(entry, f"one of {', '.join(METHODS)}"))
    return entry.value


def _require_used(entry: Entry, method: str) -> None:
    """Raise if the entry's key has no effect on `method`, and name the methods that do take it."""
    key = entry.key.partition(".")[0]
    if key not in keys_of(METHODS[method]):
        users = " or ".join(name for name, section in METHODS.items() if key in keys_of(section))
        raise ConfigError(
            f"{entry} has no effect on {method}, which {METHODS[method].nature}.\n"
            f"Remove it, or choose the method {users}."
        )


def _nested(entries: Iterable[Entry]) -> dict[str, Any]:
    """Arrange entries as the settings' model takes them: `beta.start` becomes {"beta": {"start": …}}.

    Entries that are `auto` are left out, so that their fields keep the model's default.
    """
    values: dict[str, Any] = {}
    for entry in entries:
        parent, _, key = entry.key.rpartition(".")
        if entry.value != AUTO:
            (values.setdefault(parent, {}) if parent else values)[key] = entry.value
    return values


def _validation_message(
    error: ValidationError, entries: dict[str, Entry], rules: dict[str, str], config: str | None
) -> str:
    """Word pydantic's error in terms of the user's config.

    The first problem that can be traced to one of `entries` is reported, with what its value must be from
    `rules`. Otherwise the values conflict with each other, and the model's own message is passed on.
    """
    problems = error.errors()
    for problem in problems:
        # A union adds the name of its member to the location, between the keys.
        route = [str(part) for part in problem["loc"]]
        for key in (".".join(route[:1] + route[-1:]), *route[:1]):
            if key in entries:
                return _wrong_value_message(entries[key], rules[key])
    conflict = next(problem["ctx"]["error"] for problem in problems if problem["type"] == "value_error")
    return f"in the settings{f' from {config}' if config else ''}, {conflict}"


def _wrong_value_message(entry: Entry, rule: str) -> str:
    """Word the error for an entry whose value breaks `rule`, a phrase such as "a whole number from 1"."""
    value = entry.value if isinstance(entry.value, str) else f"[{', '.join(entry.value)}]"
    found = f"is `{value[:60]}`" if value else "has no value"
    hint = (
        " Write decimals with a point, and lists in brackets."
        if re.fullmatch(r"[\d.e-]+,[\d.e, -]+", value)
        else ""
    )
    return f"{entry} {found}.\nIt must be {rule}.{hint}"
