"""`mrrecon compare`: score images against a reference, and draw their errors."""

import json
from dataclasses import replace
from math import isfinite
from pathlib import Path

import click

from mrrecon.cli.failures import exit_on_failure
from mrrecon.cli.files import OVERWRITE, require_ending, require_free
from mrrecon.cli.options import DEBUG, FILE


@click.command()
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True, type=FILE)
@click.argument("reference", type=FILE)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--picture", type=FILE, help="Draw a slice of each image and its error, as NAME.png.")
@click.option("--fit", is_flag=True, help="First scale each image to the reference.")
@OVERWRITE
@DEBUG
def compare(
    images: tuple[Path, ...],
    reference: Path,
    as_json: bool,
    picture: Path | None,
    fit: bool,
    overwrite: bool,
    debug: bool,
) -> None:
    """Score images against a reference: SER, PSNR, SSIM and NMSE.

    The last three are as fastMRI defines them. REFERENCE may be a fastMRI file that has a target.

    \b
    Examples:
      mrrecon compare image.nii.gz truth.nii.gz
      mrrecon compare image.nii.gz other.nii.gz truth.nii.gz --json --picture errors.png
    """
    with exit_on_failure(debug):
        from mrrecon.evaluation import comparison, metrics
        from mrrecon.writers.ownership import sealed, write_whole

        if picture:
            require_ending(picture, ".png")
            require_free(picture, (*images, reference), overwrite)
        truth, compared = comparison.read_compared(reference), list(map(comparison.read_compared, images))
        if fit:
            compared = [
                replace(image, voxels=metrics.fitted(image.voxels, truth.voxels))
                if image.voxels.shape == truth.voxels.shape
                else image
                for image in compared
            ]
        rows = [comparison.scores(image, truth) for image in compared]
        for image in compared:
            if comparison.lie_apart(image, truth):
                click.echo(f"Warning: {image.path} and {reference} lie in different places.", err=True)
        if picture:
            from mrrecon.evaluation.figures import error_picture

            titled = [
                (f"{click.format_filename(image.path.name)}: {row['ser_db']:.1f} dB", image.voxels)
                for image, row in zip(compared, rows, strict=True)
            ]
            drawn = error_picture(titled, (click.format_filename(reference.name), truth.voxels))
            write_whole(picture, sealed(drawn, ".png"), overwrite)

    if as_json:
        # JSON has no infinity, which is the SER and the PSNR of a perfect image.
        records = [
            {"image": str(path)} | {name: value if isfinite(value) else None for name, value in row.items()}
            for path, row in zip(images, rows, strict=True)
        ]
        click.echo(json.dumps({"reference": str(reference), **records[0], "images": records}, indent=2))
        return
    width = max(len(str(path)) for path in (*images, "image"))
    click.echo(f"{'image':{width}}  SER (dB)  PSNR (dB)    SSIM      NMSE")
    for path, row in zip(images, rows, strict=True):
        click.echo(
            "{0:{1}}  {ser_db:8.2f}  {psnr_db:9.2f}  {ssim:6.4f}  {nmse:8.2e}".format(str(path), width, **row)
        )
