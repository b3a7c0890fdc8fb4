"""The names of a k-space array's axes, as --axes gives them."""

from collections.abc import Mapping
from dataclasses import replace

from mrrecon.errors import ConfigError, InputError, shape_text
from mrrecon.readers.containers.lazy_arrays import paired
from mrrecon.readers.containers.named_axes import Arranged, StoredArray, spread

# Each name, with the other words that people use for it.
NAMES = {
    "slices": ("slice",),
    "coils": ("coil", "channels", "channel"),
    "rows": ("row", "read", "readout", "x", "kx"),
    "cols": ("col", "columns", "column", "phase", "lines", "y", "ky"),
    "partitions": ("partition", "kz"),
    "shots": ("shot", "spokes", "interleaves"),
    "samples": ("sample",),
    "echoes": ("echo", "contrasts", "contrast"),
    "repetitions": ("repetition", "frames", "time"),
    "averages": ("average",),
    "complex": ("realimag", "real-imag", "ri"),
}
CARTESIAN, ALONG_SHOTS = ("rows", "cols"), ("shots", "samples")


def parse_axes(text: str) -> tuple[str, ...]:
    meanings = {word: name for name, others in NAMES.items() for word in (name, *others)}
    words = text.lower().strip("()[] ").replace(",", " ").split()
    if unknown := next((word for word in words or [""] if word not in meanings), None) or not words:
        found = "names no axis" if unknown is True else f"has `{unknown}`"
        raise ConfigError(f"--axes {found}. The names are {', '.join(NAMES)}.")
    names = tuple(meanings[word] for word in words)
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise ConfigError(f"--axes names {repeated} twice. Give each axis its own name.")
    if set(names) & {*CARTESIAN, *ALONG_SHOTS} not in ({*CARTESIAN}, {*ALONG_SHOTS}):
        raise ConfigError(
            "--axes needs rows and cols, or else shots and samples, among the names that it gives."
        )
    return names


def as_named(stored: StoredArray, names: tuple[str, ...]) -> Arranged:
    """The user may leave out the axes of length 1."""
    if len(names) != len(stored.shape):
        if len(names) != sum(size > 1 for size in stored.shape):
            raise InputError(
                f"--axes names {len(names)} axes, but {stored} is {shape_text(stored.shape)}.\n"
                "Name each axis, or each that is longer than 1."
            )
        names = spread(names, stored.shape)
    if stored.is_complex and "complex" not in names:
        return Arranged(stored, names)
    axis = names.index("complex") if "complex" in names else len(names) - 1
    fits = (
        stored.shape[axis] == 2
        if "complex" in names
        else names[axis] == "coils" and stored.shape[axis] % 2 == 0
    )
    if stored.is_complex or not fits:
        raise not_complex(stored)
    return Arranged(with_parts_joined(stored, axis), tuple(name.replace("complex", "") for name in names))


def with_parts_joined(stored: StoredArray, axis: int) -> StoredArray:
    return replace(stored, source=paired(stored.source, axis))


def not_complex(stored: StoredArray) -> InputError:
    if stored.is_complex:
        return InputError(f"{stored} is complex already. Leave `complex` out of --axes.")
    return InputError(
        f"{stored} is {shape_text(stored.shape)} {stored.source.dtype}, not complex.\n"
        "Save it as complex64. If an axis of length 2 holds the two parts, name it `complex` in --axes."
    )


def ambiguous(stored: StoredArray, reason: str, known: Mapping[int, str]) -> InputError:
    """Ask for the names of the axes that are longer than 1, and offer only those that are `known`.

    A wrong name gives a wrong image, so the others stand as capital letters, which --axes does not take.
    """
    long = [axis for axis, size in enumerate(stored.shape) if size > 1]
    letters = {axis: chr(ord("A") + number) for number, axis in enumerate(long)}
    facts = [f"{letters[axis]} is {known[axis]}" for axis in long if axis in known]
    found = f" By the samples, {', '.join(facts)}." if facts else ""
    free = [name for name in NAMES if name not in known.values() and name != "complex"]
    if set(known.values()) & {*CARTESIAN, *ALONG_SHOTS}:
        other_kind = ALONG_SHOTS if set(known.values()) & set(CARTESIAN) else CARTESIAN
        free = [name for name in free if name not in other_kind]
    return InputError(
        f"{stored} is {shape_text(stored.shape)}, and {reason}.\n"
        f"Name its axes, as in --axes {','.join(letters.values())} with a name for each letter.{found}\n"
        f"The {'other ' * bool(facts)}names are {', '.join(free)}."
    )
