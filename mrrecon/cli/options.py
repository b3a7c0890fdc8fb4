"""The options of the commands that write a NIfTI image (recon, submit, restore), and some that all share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

import click

from mrrecon.config.presets import preset_names

if TYPE_CHECKING:
    from mrrecon.request import Request

Command = TypeVar("Command", bound=Callable[..., Any])

# click does not check the file: the readers do, with messages that give the remedy.
FILE = click.Path(path_type=Path, readable=False)


def _complete_file(context: click.Context, option: click.Parameter, typed: str) -> list[Any]:
    """Let the shell complete a file name for an option whose type is plain text."""
    return FILE.shell_complete(context, option, typed)


def _complete_config(context: click.Context, option: click.Parameter, typed: str) -> list[Any]:
    """Offer the shell the presets that start with what was typed, or file names if there are none."""
    return [name for name in preset_names() if name.startswith(typed)] or _complete_file(
        context, option, typed
    )


LEADING_OPTIONS = (
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=FILE),
    # The output stays text, since a Path would drop the trailing slash that asks for a batch.
    click.option(
        "-o",
        "--output",
        required=True,
        metavar="PATH",
        shell_complete=_complete_file,
        help="The image: NAME.nii or NAME.nii.gz.",
    ),
    click.option(
        "-c",
        "--config",
        metavar="FILE|NAME",
        shell_complete=_complete_config,
        help="A YAML config, a sidecar or a preset.  [default: nls]",
    ),
    click.option(
        "--set", "overrides", metavar="KEY=VALUE", multiple=True, help="Override a config key; repeatable."
    ),
)
JOBS = click.option(
    "--jobs", metavar="N", type=click.IntRange(min=1), help="Cores to use.  [default: all allowed]"
)
DEBUG = click.option("--debug", is_flag=True, help="Print the traceback of an error.")
TRAILING_OPTIONS = (
    click.option("--edges", is_flag=True, help="Also write NAME_edges.nii[.gz], the penalty's weights."),
    JOBS,
    click.option(
        "--scratch", metavar="DIR", type=FILE, help="A folder for temporary files.  [default: TMPDIR]"
    ),
    click.option("--overwrite", is_flag=True, help="Replace an output that was edited, or made otherwise."),
    DEBUG,
)


class Shared(TypedDict):
    """The values of the leading and trailing options, as click passes them to a command."""

    output: str
    config: str | None
    overrides: tuple[str, ...]
    edges: bool
    jobs: int | None
    scratch: Path | None
    overwrite: bool
    debug: bool


def with_options(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Make a decorator that adds the shared options to a command, with the command's own between them."""
    return stacked(*LEADING_OPTIONS, *options, *TRAILING_OPTIONS)


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Combine click decorators into one. `--help` lists their options in the order given."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def request_of(shared: Shared, files: Sequence[dict[str, Path]], phase: bool = False) -> "Request":
    """Load the config, and gather it with the shared options into the request for one output.

    `files` has each input's files by their roles, such as {"input": scan, "mask": mask}. `phase` asks for a
    phase image too.
    """
    from mrrecon.request import make_request
    from mrrecon.results import Extras

    return make_request(
        Path(shared["output"]),
        files,
        shared["config"],
        shared["overrides"],
        Extras(phase, shared["edges"]),
        shared["overwrite"],
        shared["jobs"],
    )
