"""Time whole commands against BART's ecalib and pics, on the same cores."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter

import click
import numpy as np

from benchmarks import bart
from benchmarks.scans import full_slice, image_of, run_mrrecon, signal_to_error
from mrrecon.arrays import Complex, Real
from mrrecon.evaluation.sampling import random_lines
from mrrecon.pipeline.workers import available_cores

REPEATS = 3
BART_ITERATIONS = 100


def run_bart(kspace: Complex, weight: float) -> tuple[Real, float]:
    """A process on each core, or every core for a single slice."""
    threads = max(available_cores() // len(kspace), 1)
    started = perf_counter()
    with ThreadPoolExecutor(available_cores()) as pool:
        images = list(
            pool.map(
                lambda one: bart.reconstruct(one, bart.WAVELET, weight, BART_ITERATIONS, threads), kspace
            )
        )
    return images[0], perf_counter() - started


@click.command(help=f"{__doc__} SCAN is fully sampled plain HDF5; the default is a phantom.")
@click.argument("scan", required=False, type=click.Path(exists=True, path_type=Path))
@click.option("--slices", default=48, show_default=True, help="Copies of the slice in the volume.")
@click.option("--weight", default=0.001, show_default=True, help="Of BART's wavelet prior.")
def main(scan: Path | None, slices: int, weight: float) -> None:
    if shutil.which("bart") is None:
        raise click.ClickException("bart is not installed. On Debian: apt install bart libopenblas0-openmp")
    full = full_slice(scan)
    truth = image_of(full)
    sampled = full * random_lines(full.shape[-1], 4, 24, np.random.default_rng(0))
    click.echo(f"{full.shape}, 4× random lines, {available_cores()} cores, best of {REPEATS}")
    click.echo("| slices | BART | mrrecon | ratio | BART's image | mrrecon's image |")
    for count in (1, slices):
        kspace = np.stack([sampled] * count)
        runs = [(run_bart(kspace, weight), run_mrrecon(kspace)) for _ in range(REPEATS)]
        theirs, ours = (min(seconds for _, seconds in tool) for tool in zip(*runs, strict=True))
        scores = " | ".join(f"{signal_to_error(image, truth):.1f} dB" for image, _ in runs[0])
        click.echo(f"| {count} | {theirs:.1f} s | {ours:.1f} s | {theirs / ours:.1f}× | {scores} |")


if __name__ == "__main__":
    main()
