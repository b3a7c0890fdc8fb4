"""Parse the text of the command-line options that say how to read a scan."""

import re
from collections.abc import Sequence

from mrrecon.errors import ConfigError
from mrrecon.findings import CORRECTIONS
from mrrecon.readers.arrays.axes import parse_axes
from mrrecon.readers.hints import Hints
from mrrecon.storage.limits import LARGEST_MATRIX

TRAJECTORY_UNITS = ("cycles", "radians", "grid")


def parse_hints(
    dataset: str | None,
    conjugate: bool | None,
    axes: str | None,
    origin: str | None,
    centre_line: str | None,
    matrix: str | None,
    trajectory_units: str | None,
    no_correct: Sequence[str],
) -> Hints:
    """Turn the text of each option, or None if it is not given, into `Hints`. Bad text is a `ConfigError`."""
    if origin not in (None, "centre", "center", "corner"):
        raise ConfigError(f"--origin {origin} is not centre or corner.")
    return Hints(
        dataset=dataset,
        conjugate=conjugate,
        axes=None if axes is None else parse_axes(axes),
        origin=origin and origin.replace("center", "centre"),
        centre_line=_parse_centre_line(centre_line),
        matrix=None if matrix is None else parse_matrix(matrix),
        trajectory_units=_parse_units(trajectory_units),
        no_correct=_parse_corrections(no_correct) or None,
    )


def _parse_corrections(texts: Sequence[str]) -> tuple[str, ...]:
    """List the corrections that the --no-correct options name, where "all" stands for every one.

    They come in the order of `CORRECTIONS`, however they were given, since the list enters the fingerprint.
    """
    words = " ".join(texts).lower().replace("_", "-").replace("center", "centre").replace(",", " ").split()
    if unknown := [word for word in words if word not in (*CORRECTIONS, "all")]:
        raise ConfigError(
            f"--no-correct has `{unknown[0]}`. The names are {', '.join(CORRECTIONS)}, and all."
        )
    return tuple(name for name in CORRECTIONS if name in words or "all" in words)


def _parse_centre_line(text: str | None) -> tuple[int, ...] | None:
    """Parse --centre-line: "64" gives (line,), and "64,16" gives (line, partition)."""
    if text is not None and not re.fullmatch(r"[0-9]{1,5}(,[0-9]{1,5})?", text):
        raise ConfigError(
            f"--centre-line {text} names no line. Write 64, or 64,16 for a line and a partition."
        )
    return None if text is None else tuple(map(int, text.split(",")))


def parse_matrix(text: str) -> tuple[int, int]:
    """Parse --matrix into (rows, cols), from "256x192", "256,192", or "256" for a square."""
    match = re.fullmatch(r"([0-9]{1,9})(?:[xX×,]([0-9]{1,9}))?", text.replace(" ", ""))
    rows, cols = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if min(rows, cols) < 2 or max(rows, cols) > LARGEST_MATRIX:
        raise ConfigError(
            f"--matrix {text} is no image size. Write 256x256, with sizes from 2 to {LARGEST_MATRIX}."
        )
    return rows, cols


def _parse_units(text: str | None) -> str | float | None:
    """Parse --trajectory-units into the name of a unit, or the coordinate at the edge of k-space."""
    if text is None or text.lower() in TRAJECTORY_UNITS:
        return text and text.lower()
    if re.fullmatch(r"[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?", text) and 1e-9 < float(text) < 1e9:
        return float(text)
    raise ConfigError(
        f"--trajectory-units {text} is not {', '.join(TRAJECTORY_UNITS)} or a number.\n"
        "The number is the coordinate at the edge of k-space, such as 1."
    )
