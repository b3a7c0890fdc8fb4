"""The options that say what to read, and how."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import click

from mrrecon.cli.options import FILE
from mrrecon.errors import ConfigError

if TYPE_CHECKING:
    from mrrecon.formats.source import Source

UNITS = ("cycles", "radians", "grid")

INPUT_OPTIONS = (
    click.option("--mask", type=FILE, multiple=True, help="Keep only these samples: an array, PNG or text."),
    click.option("--maps", type=FILE, multiple=True, help="Coil maps to use instead of estimating them."),
    click.option(
        "--noise", type=FILE, multiple=True, help="A noise scan: ISMRMRD, or an array of coils × samples."
    ),
    click.option("--trajectory", type=FILE, multiple=True, help="An array of shots × samples × 2."),
    click.option(
        "--dataset", metavar="NAME", help="The k-space array or ISMRMRD group, where a file has several."
    ),
    click.option("--axes", metavar="NAMES", help="The axes of an array, such as rows,cols,coils."),
    click.option(
        "--origin",
        type=click.Choice(["centre", "center", "corner"], case_sensitive=False),
        metavar="centre|corner",
        help="Where an array has the origin of k-space.",
    ),
    click.option("--centre-line", metavar="N[,P]", help="The ISMRMRD line, and partition, at the centre."),
    click.option(
        "--conjugate/--no-conjugate",
        default=None,
        help="Conjugate ISMRMRD k-space.  [default: only for Siemens]",
    ),
    click.option("--matrix", metavar="RxC", help="The image size for a trajectory, such as 256x256."),
    click.option(
        "--trajectory-units",
        metavar="UNIT",
        help="cycles (±0.5), radians (±π), grid (±N/2), or the value at the edge of k-space.",
    ),
)


class Inputs(TypedDict):
    mask: tuple[Path, ...]
    maps: tuple[Path, ...]
    noise: tuple[Path, ...]
    trajectory: tuple[Path, ...]
    dataset: str | None
    axes: str | None
    origin: str | None
    centre_line: str | None
    conjugate: bool | None
    matrix: str | None
    trajectory_units: str | None


def make_sources(paths: Sequence[Path], given: Inputs) -> list["Source"]:
    from mrrecon.formats.hints import Hints
    from mrrecon.formats.plain.axes import parse_axes
    from mrrecon.formats.source import Source

    hints = Hints(
        dataset=given["dataset"],
        conjugate=given["conjugate"],
        axes=None if given["axes"] is None else parse_axes(given["axes"]),
        origin=given["origin"] and given["origin"].replace("center", "centre"),
        centre_line=_centre_line(given["centre_line"]),
        matrix=_matrix(given["matrix"]),
        trajectory_units=_units(given["trajectory_units"]),
    )
    # The masks of a single input may be one for each of its echoes.
    masks = [given["mask"]] if len(paths) == 1 else _for_each(paths, given["mask"], "--mask")
    maps, noise, trajectory = (
        [next(iter(own), None) for own in _for_each(paths, given[name], f"--{name}")]
        for name in ("maps", "noise", "trajectory")
    )
    return list(map(Source, paths, masks, maps, noise, trajectory, [hints] * len(paths)))


def _for_each(inputs: Sequence[Path], given: tuple[Path, ...], option: str) -> list[tuple[Path, ...]]:
    """No file or one for each input. With a single input the last one counts, as for any option."""
    if len(given) == len(inputs):
        return [(path,) for path in given]
    if len(given) > 1 and len(inputs) > 1:
        raise ConfigError(
            f"{option} is given {len(given)} times, for {len(inputs)} inputs.\n"
            "Give it once for all of them, or once for each, in their order."
        )
    return [given[-1:]] * len(inputs)


def _centre_line(text: str | None) -> tuple[int, ...] | None:
    if text is not None and not re.fullmatch(r"[0-9]{1,5}(,[0-9]{1,5})?", text):
        raise ConfigError(
            f"--centre-line {text} names no line. Write 64, or 64,16 for a line and a partition."
        )
    return None if text is None else tuple(map(int, text.split(",")))


def _matrix(text: str | None) -> tuple[int, int] | None:
    from mrrecon.formats.limits import LARGEST_MATRIX

    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{1,9})(?:[xX×,]([0-9]{1,9}))?", text.replace(" ", ""))
    rows, cols = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
    if min(rows, cols) < 2 or max(rows, cols) > LARGEST_MATRIX:
        raise ConfigError(
            f"--matrix {text} is no image size. Write 256x256, with sizes from 2 to {LARGEST_MATRIX}."
        )
    return rows, cols


def _units(text: str | None) -> str | float | None:
    if text is None or text.lower() in UNITS:
        return text and text.lower()
    if re.fullmatch(r"[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?", text) and 1e-9 < float(text) < 1e9:
        return float(text)
    raise ConfigError(
        f"--trajectory-units {text} is not {', '.join(UNITS)} or a number.\n"
        "The number is the coordinate at the edge of k-space, such as 1."
    )
