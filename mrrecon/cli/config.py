"""`mrrecon config`: list the presets, or print one."""

import click

from mrrecon.config.presets import preset_names, preset_text


@click.command()
@click.argument(
    "name", required=False, metavar="[NAME]", type=click.Choice(preset_names(), case_sensitive=False)
)
def config(name: str | None) -> None:
    """List the presets, or print one with its comments.

    \b
    Example:
      mrrecon config nls > mine.yaml
    """
    if name is not None:
        click.echo(preset_text(name), nl=False)
        return
    for preset in preset_names():
        summary = preset_text(preset).splitlines()[0].removeprefix("# ")
        click.echo(f"{preset:12} {summary}")
