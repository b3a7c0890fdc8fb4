"""What the commands that write an image have in common."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

import click

from mrrecon.config.presets import preset_names

if TYPE_CHECKING:
    from mrrecon.request import Request

Command = TypeVar("Command", bound=Callable[..., Any])

# The readers check files, with messages that give the remedy.
FILE = click.Path(path_type=Path, readable=False)


def _complete_file(context: click.Context, option: click.Parameter, begun: str) -> list[Any]:
    return FILE.shell_complete(context, option, begun)


def _complete_config(context: click.Context, option: click.Parameter, begun: str) -> list[Any]:
    return [name for name in preset_names() if name.startswith(begun)] or _complete_file(
        context, option, begun
    )


LEADING = (
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=FILE),
    # As text, since a path would lose the slash that marks a folder.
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
TRAILING = (
    click.option("--edges", is_flag=True, help="Also write NAME_edges.nii[.gz], the penalty's weights."),
    JOBS,
    click.option(
        "--scratch", metavar="DIR", type=FILE, help="A folder for temporary files.  [default: TMPDIR]"
    ),
    click.option("--overwrite", is_flag=True, help="Replace an output that was edited, or made otherwise."),
    DEBUG,
)


class Shared(TypedDict):
    output: str
    config: str | None
    overrides: tuple[str, ...]
    edges: bool
    jobs: int | None
    scratch: Path | None
    overwrite: bool
    debug: bool


def with_options(*own: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Put a command's own options between the shared ones."""
    return stacked(*LEADING, *own, *TRAILING)


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def request_of(shared: Shared, files: Sequence[dict[str, Path]], phase: bool = False) -> "Request":
    from mrrecon.request import make_request

    config, switches = (shared["config"], shared["overrides"]), (phase, shared["edges"], shared["overwrite"])
    return make_request(Path(shared["output"]), files, *config, *switches, shared["jobs"])
