"""`mrrecon report`: draw a page about finished images, as HTML or PNG."""

from pathlib import Path

import click

from mrrecon.cli.failures import exit_on_failure
from mrrecon.cli.files import OVERWRITE, require_ending, require_free
from mrrecon.cli.options import DEBUG, FILE


@click.command()
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True, type=FILE)
@click.option("-o", "--output", required=True, type=FILE, help="NAME.html or NAME.png.")
@OVERWRITE
@DEBUG
def report(images: tuple[Path, ...], output: Path, overwrite: bool, debug: bool) -> None:
    """Draw a self-contained page about images.

    It has slices, three views of a volume, the sampling pattern, the convergence curves, the settings and
    any warnings. Several images stand side by side.

    \b
    Examples:
      mrrecon report image.nii.gz -o report.html
      mrrecon report image.nii.gz other.nii.gz -o both.png
    """
    with exit_on_failure(debug):
        require_ending(output, ".html", ".png")
        require_free(output, images, overwrite)

        from mrrecon.evaluation.finished import read_finished
        from mrrecon.evaluation.report import html_report, png_report
        from mrrecon.writers.ownership import sealed, write_whole

        draw = png_report if output.suffix.lower() == ".png" else html_report
        write_whole(output, sealed(draw(list(map(read_finished, images))), output.suffix), overwrite)
    click.echo(f"Wrote {output}.")
