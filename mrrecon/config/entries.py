"""Read YAML into entries: keys and values as text, each with the place where it stood, for error messages.

YAML's own typing is not used: it takes `1e-3` for a string and `010` for eight, and lets a repeated key win
silently. The settings give each value its type.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import yaml

from mrrecon.errors import ConfigError
from mrrecon.storage.text import UNREADABLE

# Limits far beyond any real config, so that a wrong file is refused quickly: its characters, the items of a
# list, the keys of a mapping, and the levels of nesting.
LONGEST_TEXT = 65536
LONGEST_LIST = 256
MOST_KEYS = 256
DEEPEST = 8
# What a config that was pasted from a paper or a word processor may hold: Greek keys, typographic dashes and
# minus signs, and curly quotes.
GREEK = {"λ": "lambda", "δ": "delta", "β": "beta"}
DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
QUOTES = "\u2018\u2019\u201c\u201d"


@dataclass(frozen=True)
class Entry:
    """One key of a config with its value, which is still text: a word, or a list of words."""

    # Dotted if nested, as in `beta.start`.
    key: str
    value: str | tuple[str, ...]
    # Such as "on line 3 of brain.yaml".
    place: str

    def __str__(self) -> str:
        return f"`{self.key}` {self.place}"


def read_entries(text: str, name: str) -> list[Entry]:
    """Parse a YAML config into its entries, in order. `name` is what messages call the text."""
    root = _parse_yaml(text, name)
    if root is None:
        return []
    if not isinstance(root, yaml.MappingNode):
        raise ConfigError(
            f"{name} is not a config. Write a `key: value` on each line, with a space after the colon."
        )
    return list(_entries_of_mapping(root, "", lambda node: f"on line {node.start_mark.line + 1} of {name}"))


def read_override(text: str) -> list[Entry]:
    """Parse the KEY=VALUE of one --set. The value is YAML: `beta={start: 1, stop: 9}` gives two entries."""
    key, equals, value = text.partition("=")
    node = _parse_yaml(value, f"--set {text}")
    if not equals or node is None:
        raise ConfigError(f"--set {text} has no value. Write KEY=VALUE, such as --set lambda=1e-3.")
    return list(_entries_of_value(_normal_key(key), node, "in --set", lambda node: "in --set"))


def _parse_yaml(text: str, name: str) -> yaml.Node | None:
    """Clean up pasted text and parse it into YAML's tree, with strings for values. Empty text gives None."""
    if len(text) > LONGEST_TEXT:
        raise ConfigError(f"{name} has more than {LONGEST_TEXT} characters. Is it the config that you meant?")
    # Text pasted from a document brings no-break spaces and invisible marks, and YAML forbids tabs.
    plain = unicodedata.normalize("NFKC", text).translate(DASHES).expandtabs(4)
    plain = "".join(letter for letter in plain if unicodedata.category(letter) != "Cf")
    # Markdown's code fences are blanked, which keeps the line numbers.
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
    """Raise if the YAML is nested too deeply, or a key or value has a character that could not be decoded.

    This goes through the parser's events, since building the tree of a deep nest would overflow the stack.
    """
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


def _entries_of_mapping(
    node: yaml.MappingNode, prefix: str, place: Callable[[yaml.Node], str]
) -> Iterator[Entry]:
    """Yield the entries of a YAML mapping, with `prefix` before each key. A repeated key is an error.

    `place` words where a node stands, such as "on line 3 of brain.yaml".
    """
    if len(node.value) > MOST_KEYS:
        raise ConfigError(
            f"the config has more than {MOST_KEYS} keys {place(node)}. Is it the one you meant?"
        )
    seen: dict[str, str] = {}
    for key_node, value in node.value:
        if not isinstance(key_node, yaml.ScalarNode):
            raise ConfigError(f"the key {place(key_node)} is not a word. Write `key: value`.")
        key = prefix + _normal_key(key_node.value)
        if key in seen:
            raise ConfigError(f"`{key}` is given {seen[key]} and again {place(key_node)}. Keep one.")
        seen[key] = place(key_node)
        yield from _entries_of_value(key, value, seen[key], place)


def _entries_of_value(
    key: str, node: yaml.Node, here: str, place: Callable[[yaml.Node], str]
) -> Iterator[Entry]:
    """Yield the entries for `key`, which stands at the place `here` and has the value `node`.

    A word or a list of words gives one entry. A mapping gives one for each of its keys, as `key.child`, and
    may not hold further mappings. `place` words where a node stands.
    """
    if isinstance(node, yaml.ScalarNode):
        yield Entry(key, _normal_word(node.value), here)
    elif not node.value:
        yield Entry(key, "", here)
    elif isinstance(node, yaml.MappingNode) and "." not in key:
        yield from _entries_of_mapping(node, f"{key}.", place)
    elif len(node.value) <= LONGEST_LIST and all(isinstance(item, yaml.ScalarNode) for item in node.value):
        yield Entry(key, tuple(_normal_word(item.value) for item in node.value), here)
    else:
        raise ConfigError(
            f"`{key}` {here} is nested too deeply or too long. `mrrecon config nls` shows the layout."
        )


def _normal_word(text: str) -> str:
    """Strip spaces and curly quotes from a key or a value, and put it in lower case."""
    return text.strip().strip(QUOTES).lower()


def _normal_key(text: str) -> str:
    """Put a dotted key in its usual form, with Greek letters spelled out: "β.Start" becomes "beta.start"."""
    return ".".join(GREEK.get(part, part) for part in _normal_word(text).split("."))
