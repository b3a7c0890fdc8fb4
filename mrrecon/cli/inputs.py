"""The options that say which files to read and how to interpret them, shared by recon, submit and info."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import click

from mrrecon.cli.options import FILE
from mrrecon.errors import ConfigError
from mrrecon.findings import CORRECTIONS

if TYPE_CHECKING:
    from mrrecon.readers.source import Source


INPUT_OPTIONS = (
    click.option("--mask", type=FILE, multiple=True, help="Keep only these samples: an array, PNG or text."),
    click.option("--maps", type=FILE, multiple=True, help="Coil maps to use instead of estimating them."),
    click.option(
        "--noise",
        type=FILE,
        multiple=True,
        help="A noise scan: Siemens, ISMRMRD, or an array of coils × samples.",
    ),
    click.option("--trajectory", type=FILE, multiple=True, help="An array of shots × samples × 2."),
    click.option(
        "--sequence",
        type=FILE,
        multiple=True,
        help="The scan's Pulseq file.  [default: STEM.seq beside the scan]",
    ),
    click.option(
        "--dataset", metavar="NAME", help="The k-space array or the measurement, where a file has several."
    ),
    click.option("--axes", metavar="NAMES", help="The axes of an array, such as rows,cols,coils."),
    click.option(
        "--origin",
        type=click.Choice(["centre", "center", "corner"], case_sensitive=False),
        metavar="centre|corner",
        help="Where an array has the origin of k-space.",
    ),
    click.option("--centre-line", metavar="N[,P]", help="The line, and partition, at the centre of k-space."),
    click.option(
        "--conjugate/--no-conjugate",
        default=None,
        help="Conjugate raw k-space.  [default: only for Siemens]",
    ),
    click.option(
        "--matrix",
        metavar="RxC",
        help="The image size, such as 256x256, for a trajectory or an array that lacks its missing lines.",
    ),
    click.option(
        "--trajectory-units",
        metavar="UNIT",
        help="cycles (±0.5), radians (±π), grid (±N/2), or the value at the edge of k-space.",
    ),
    click.option(
        "--no-correct",
        metavar="NAMES",
        multiple=True,
        help=f"Turn off automatic corrections: {', '.join(CORRECTIONS)}, or all.",
    ),
)


class Inputs(TypedDict):
    """The values of `INPUT_OPTIONS`, as click passes them to a command."""

    mask: tuple[Path, ...]
    maps: tuple[Path, ...]
    noise: tuple[Path, ...]
    trajectory: tuple[Path, ...]
    sequence: tuple[Path, ...]
    dataset: str | None
    axes: str | None
    origin: str | None
    centre_line: str | None
    conjugate: bool | None
    matrix: str | None
    trajectory_units: str | None
    no_correct: tuple[str, ...]


def make_sources(paths: Sequence[Path], given: Inputs) -> list["Source"]:
    """Pair each scan in `paths` with its masks, maps, noise scan, trajectory, sequence and reading options.

    No file is opened yet. `given` holds the options as they were typed.
    """
    from mrrecon.readers.options import parse_hints
    from mrrecon.readers.source import Source

    hints = parse_hints(
        given["dataset"],
        given["conjugate"],
        given["axes"],
        given["origin"],
        given["centre_line"],
        given["matrix"],
        given["trajectory_units"],
        given["no_correct"],
    )
    # The masks of a single input may be one for each of its echoes.
    masks = [given["mask"]] if len(paths) == 1 else _files_by_input(paths, given["mask"], "--mask")
    maps, noise, trajectory, sequences = (
        [next(iter(files), None) for files in _files_by_input(paths, given[name], f"--{name}")]
        for name in ("maps", "noise", "trajectory", "sequence")
    )
    return [
        Source(path, *files, hints, sequence=sequence)
        for path, sequence, files in zip(
            paths, sequences, zip(masks, maps, noise, trajectory, strict=True), strict=True
        )
    ]


def _files_by_input(inputs: Sequence[Path], given: tuple[Path, ...], option: str) -> list[tuple[Path, ...]]:
    """Share out the files of a repeatable option, such as --maps: a tuple of one file or none per input.

    The option may be given once for all inputs, or once for each. With a single input the last one counts, as
    for any option.
    """
    if len(given) == len(inputs):
        return [(path,) for path in given]
    if len(given) > 1 and len(inputs) > 1:
        raise ConfigError(
            f"{option} is given {len(given)} times, for {len(inputs)} inputs.\n"
            "Give it once for all of them, or once for each, in their order."
        )
    return [given[-1:]] * len(inputs)
