"""Measure the claims of the five papers, and print one table."""

import shutil
from pathlib import Path

import click

from benchmarks.papers import artur, geman_yang, half_quadratic, joint_edges, shrinkage
from benchmarks.papers.subjects import load_contrasts, load_slices
from mrrecon.writers.nifti import SUFFIXES


@click.command(
    help=f"{__doc__} FILES are fully sampled plain HDF5 scans of even size, and NIfTI images with contrasts "
    "on the fourth axis. The phantom stands in for a kind that is not given."
)
@click.argument("files", nargs=-1, type=click.Path(exists=True, dir_okay=False, path_type=Path))
def main(files: tuple[Path, ...]) -> None:
    images = [path for path in files if path.name.lower().endswith(SUFFIXES)]
    slices, contrasts = load_slices([path for path in files if path not in images]), load_contrasts(images)
    with_bart = shutil.which("bart") is not None
    click.echo("| paper | claim | measured | holds |\n| --- | --- | --- | --- |")
    for paper, findings in (
        ("Geman–Yang", geman_yang.findings(slices)),
        ("additive against multiplicative", half_quadratic.findings(slices)),
        ("ARTUR", artur.findings()),
        ("non-local shrinkage", shrinkage.findings(slices, with_bart)),
        ("joint edges", joint_edges.findings(contrasts, with_bart)),
    ):
        for number, finding in enumerate(findings):
            click.echo(
                f"| {'' if number else paper} | {finding.claim} | {finding.measured} | {finding.verdict} |"
            )


if __name__ == "__main__":
    main()
