"""Name the axes of a k-space array as --axes says, or ask the user for that option."""

from collections.abc import Mapping
from dataclasses import replace

from mrrecon.errors import ConfigError, InputError, shape_text
from mrrecon.readers.containers.lazy_arrays import interleaved_as_complex
from mrrecon.readers.containers.named_axes import NamedArray, StoredArray, names_for_long_axes

# The name of each kind of axis, with the other words that --axes takes for it. `complex` is an axis of length
# 2 that holds the real and the imaginary part.
AXIS_NAMES = {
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
# The two axes of a slice's k-space, without a trajectory and with one.
CARTESIAN, ALONG_SHOTS = ("rows", "cols"), ("shots", "samples")


def parse_axes(text: str) -> tuple[str, ...]:
    """Parse the text of --axes, such as "coil,kx,ky", into the standard names: ("coils", "rows", "cols")."""
    meanings = {word: name for name, others in AXIS_NAMES.items() for word in (name, *others)}
    words = text.lower().strip("()[] ").replace(",", " ").split()
    unknown = [word for word in words if word not in meanings]
    if unknown or not words:
        problem = f"has `{unknown[0]}`" if unknown else "names no axis"
        raise ConfigError(f"--axes {problem}. The names are {', '.join(AXIS_NAMES)}.")
    names = tuple(meanings[word] for word in words)
    if repeated := next((name for name in names if names.count(name) > 1), None):
        raise ConfigError(f"--axes names {repeated} twice. Give each axis its own name.")
    if set(names) & {*CARTESIAN, *ALONG_SHOTS} not in ({*CARTESIAN}, {*ALONG_SHOTS}):
        raise ConfigError(
            "--axes needs rows and cols, or else shots and samples, among the names that it gives."
        )
    return names


def name_axes(stored: StoredArray, names: tuple[str, ...]) -> NamedArray:
    """Give a k-space array's axes the user's `names`, which may leave out the axes of length 1.

    A real array is made complex. Its two parts must lie on the axis named `complex`, or else alternate along
    a last axis of coils, as in the Calgary-Campinas dataset.
    """
    if len(names) != len(stored.shape):
        if len(names) != sum(size > 1 for size in stored.shape):
            raise InputError(
                f"--axes names {len(names)} axes, but {stored} is {shape_text(stored.shape)}.\n"
                "Name each axis, or each that is longer than 1."
            )
        names = names_for_long_axes(names, stored.shape)
    if stored.is_complex and "complex" not in names:
        return NamedArray(stored, names)
    axis = names.index("complex") if "complex" in names else len(names) - 1
    fits = (
        stored.shape[axis] == 2
        if "complex" in names
        else names[axis] == "coils" and stored.shape[axis] % 2 == 0
    )
    if stored.is_complex or not fits:
        raise complex_parts_error(stored)
    return NamedArray(with_parts_joined(stored, axis), tuple(name.replace("complex", "") for name in names))


def with_parts_joined(stored: StoredArray, axis: int) -> StoredArray:
    """View a real array as complex, with real and imaginary parts alternating along `axis`, which halves."""
    return replace(stored, source=interleaved_as_complex(stored.source, axis))


def complex_parts_error(stored: StoredArray) -> InputError:
    """Make the error for a real array whose two parts cannot be found, or a complex one said to have them."""
    if stored.is_complex:
        return InputError(f"{stored} is complex already. Leave `complex` out of --axes.")
    return InputError(
        f"{stored} is {shape_text(stored.shape)} {stored.source.dtype}, not complex.\n"
        "Save it as complex64. If an axis of length 2 holds the two parts, name it `complex` in --axes."
    )


def unclear_axes_error(stored: StoredArray, reason: str, known: Mapping[int, str]) -> InputError:
    """Make the error that asks for --axes, because of `reason`. `known` has the names that the samples show.

    A wrong name gives a wrong image, so the example has a capital letter for each axis that is longer than 1.
    --axes does not take those, and it cannot be pasted in unread.
    """
    long_axes = [axis for axis, size in enumerate(stored.shape) if size > 1]
    letters = {axis: chr(ord("A") + number) for number, axis in enumerate(long_axes)}
    facts = [f"{letters[axis]} is {known[axis]}" for axis in long_axes if axis in known]
    evidence = f" By the samples, {', '.join(facts)}." if facts else ""
    unused = [name for name in AXIS_NAMES if name not in known.values() and name != "complex"]
    if set(known.values()) & {*CARTESIAN, *ALONG_SHOTS}:
        other_kind = ALONG_SHOTS if set(known.values()) & set(CARTESIAN) else CARTESIAN
        unused = [name for name in unused if name not in other_kind]
    return InputError(
        f"{stored} is {shape_text(stored.shape)}, and {reason}.\n"
        f"Name its axes, as in --axes {','.join(letters.values())} with a name for each letter.{evidence}\n"
        f"The {'other ' * bool(facts)}names are {', '.join(unused)}."
    )
