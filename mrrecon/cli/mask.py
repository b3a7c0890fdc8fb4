"""`mrrecon mask`: make a Cartesian sampling mask."""

from pathlib import Path

import click

from mrrecon.cli.failures import exit_on_failure
from mrrecon.cli.files import OVERWRITE, SEED, require_free
from mrrecon.cli.options import DEBUG, FILE
from mrrecon.errors import shape_text

KINDS = ("regular", "lines", "points", "poisson", "radial")


@click.command()
@click.argument("kind", type=click.Choice(KINDS, case_sensitive=False))
@click.option("-o", "--output", required=True, type=FILE, help="NAME.npy, .h5, .png, .csv or .txt.")
@click.option("--matrix", metavar="RxC", default="256x256", show_default=True, help="The size of k-space.")
@click.option(
    "--acceleration",
    metavar="R",
    type=float,
    default=4,
    show_default=True,
    help="One sample in R is kept, counting the centre.",
)
@click.option(
    "--centre",
    metavar="N",
    type=click.IntRange(min=0),
    help="Central lines, or N×N points, that are all kept.  [default: up to 24]",
)
@SEED
@OVERWRITE
@DEBUG
def mask(
    kind: str,
    output: Path,
    matrix: str,
    acceleration: float,
    centre: int | None,
    seed: int,
    overwrite: bool,
    debug: bool,
) -> None:
    """Make a sampling mask.

    `regular` and `lines` keep whole columns, evenly spaced or at random. `points` and `poisson` keep points
    that thin out away from the centre, at random or apart from each other. `radial` keeps the points
    nearest to evenly spaced spokes.

    \b
    Examples:
      mrrecon mask lines -o lines.npy --matrix 256x232 --acceleration 4
      mrrecon mask poisson -o poisson.png --matrix 128 --acceleration 6 --seed 1
    """
    with exit_on_failure(debug):
        import numpy as np

        from mrrecon.evaluation.sampling import make_mask
        from mrrecon.readers.options import parse_matrix
        from mrrecon.writers.mask_file import mask_bytes
        from mrrecon.writers.ownership import write_whole

        require_free(output, (), overwrite)
        pattern = make_mask(kind, parse_matrix(matrix), acceleration, centre, np.random.default_rng(seed))
        write_whole(output, mask_bytes(pattern, output.name), overwrite)
    click.echo(
        f"Wrote {output} ({shape_text(pattern.shape)}), at an acceleration of {1 / pattern.mean():.2f}."
    )
