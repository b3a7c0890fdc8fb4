"""Read YAML as text that remembers where it stood.

YAML's own typing is not used: it takes `1e-3` for a string and `010` for eight, and lets a
repeated key win silently. The settings give each value its type.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import yaml

from mrrecon.errors import ConfigError
from mrrecon.storage.text import UNREADABLE

LONGEST_TEXT = 65536
LONGEST_LIST = 256
MOST_KEYS = 256
DEEPEST = 8
GREEK = {"λ": "lambda", "δ": "delta", "β": "beta"}
DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
QUOTES = "\u2018\u2019\u201c\u201d"


@dataclass(frozen=True)
class Entry:
    # Dotted if nested, as in `beta.start`.
    key: str
    value: str | tuple[str, ...]
    # Such as "on line 3 of brain.yaml".
    place: str

    def __str__(self) -> str:
        return f"`{self.key}` {self.place}"


def read_entries(text: str, name: str) -> list[Entry]:
    root = _compose(text, name)
    if root is None:
        return []
    if not isinstance(root, yaml.MappingNode):
        raise ConfigError(
            f"{name} is not a config. Write a `key: value` on each line, with a space after the colon."
        )
    return list(_mapping(root, "", lambda node: f"on line {node.start_mark.line + 1} of {name}"))


def read_override(text: str) -> list[Entry]:
    key, equals, value = text.partition("=")
    node = _compose(value, f"--set {text}")
    if not equals or node is None:
        raise ConfigError(f"--set {text} has no value. Write KEY=VALUE, such as --set lambda=1e-3.")
    return list(_entries(_key(key), node, "in --set", lambda node: "in --set"))


def _compose(text: str, name: str) -> yaml.Node | None:
    if len(text) > LONGEST_TEXT:
        raise ConfigError(f"{name} has more than {LONGEST_TEXT} characters. Is it the config that you meant?")
    # Text pasted from a document brings no-break spaces and invisible marks, and YAML forbids tabs.
    plain = unicodedata.normalize("NFKC", text).translate(DASHES).expandtabs(4)
    plain = "".join(letter for letter in plain if unicodedata.category(letter) != "Cf")
    plain = re.sub("(?m)^```.*", "", plain)
    try:
        _require_shallow_and_legible(plain, name)
        return yaml.compose(plain, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        tabs = " Do not mix tabs with spaces." if "\t" in text else ""
        raise ConfigError(
            f"{name} is not valid YAML{line}: {error.problem}.\n"
            f"Check the indentation, the brackets and the space after each colon.{tabs}"
        ) from error
    except yaml.YAMLError as error:
        raise ConfigError(f"{name} is not plain YAML text. Is it the config that you meant?") from error


def _require_shallow_and_legible(text: str, name: str) -> None:
    depth = 0
    for event in yaml.parse(text, yaml.BaseLoader):
        place = f"line {event.start_mark.line + 1 if event.start_mark else 1} of {name}"
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > DEEPEST:
            raise ConfigError(
                f"{place} is nested too deeply, by more than {DEEPEST} levels. "
                "`mrrecon config nls` shows the layout."
            )
        if isinstance(event, yaml.ScalarEvent) and UNREADABLE in event.value:
            raise ConfigError(
                f"{place} has a character in a legacy code page, which could mean many things.\n"
                "Save the file as UTF-8, or write it in plain ASCII, such as lambda for λ."
            )


def _mapping(node: yaml.MappingNode, prefix: str, place: Callable[[yaml.Node], str]) -> Iterator[Entry]:
    if len(node.value) > MOST_KEYS:
        raise ConfigError(
            f"the config has more than {MOST_KEYS} keys {place(node)}. Is it the one you meant?"
        )
    seen: dict[str, str] = {}
    for key_node, value in node.value:
        if not isinstance(key_node, yaml.ScalarNode):
            raise ConfigError(f"the key {place(key_node)} is not a word. Write `key: value`.")
        key = prefix + _key(key_node.value)
        if key in seen:
            raise ConfigError(f"`{key}` is given {seen[key]} and again {place(key_node)}. Keep one.")
        seen[key] = place(key_node)
        yield from _entries(key, value, seen[key], place)


def _entries(key: str, node: yaml.Node, here: str, place: Callable[[yaml.Node], str]) -> Iterator[Entry]:
    if isinstance(node, yaml.ScalarNode):
        yield Entry(key, _word(node.value), here)
    elif not node.value:
        yield Entry(key, "", here)
    elif isinstance(node, yaml.MappingNode) and "." not in key:
        yield from _mapping(node, f"{key}.", place)
    elif len(node.value) <= LONGEST_LIST and all(isinstance(item, yaml.ScalarNode) for item in node.value):
        yield Entry(key, tuple(_word(item.value) for item in node.value), here)
    else:
        raise ConfigError(
            f"`{key}` {here} is nested too deeply or too long. `mrrecon config nls` shows the layout."
        )


def _word(text: str) -> str:
    return text.strip().strip(QUOTES).lower()


def _key(text: str) -> str:
    return ".".join(GREEK.get(part, part) for part in _word(text).split("."))
