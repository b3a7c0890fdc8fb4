"""Score the defaults against tuned BART on a head that folds over, and on a third of a spiral."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click
import h5py

from benchmarks import bart
from benchmarks.scans import full_slice, image_of, run_mrrecon, signal_to_error
from benchmarks.tuning import climb
from mrrecon.evaluation.sampling import central_lines, regular_lines
from mrrecon.fourier import resize

CENTRE = 24
# BART also gets a wider matrix, for an object that reaches beyond the field of view.
WIDENINGS = (1, 1.5)


def folded(path: Path, weight: float | None = None) -> tuple[float, float]:
    """mrrecon's and BART's score at 2×. Without a wavelet weight, BART's prior and weight are tuned."""
    full = full_slice(path)
    truth, lines = image_of(full), full.shape[-1]
    kspace = full * (central_lines(lines, CENTRE) | regular_lines(lines, 2))

    def score(prior: str, weight: float) -> float:
        return signal_to_error(bart.with_two_sets(kspace, prior, weight), truth)

    ours = signal_to_error(run_mrrecon(kspace[None])[0], truth)
    if weight is not None:
        return ours, score(bart.WAVELET, weight)
    with ThreadPoolExecutor() as pool:
        tuned = pool.map(
            lambda prior: climb(partial(score, prior), 2.0**-7), (bart.WAVELET, bart.TOTAL_VARIATION)
        )
    return ours, max(tuned)[0]


def third_of_spiral(path: Path, size: int) -> tuple[float, float]:
    """Both scores, against the gridded image of all interleaves."""
    with h5py.File(path) as file:
        points = file["trajectory"][()]
    full, matrix = full_slice(path), ("--matrix", str(size))
    truth = run_mrrecon(full[None], *matrix, "-c", "zero-filled", trajectory=points)[0]
    kspace, points = full[:, ::3], points[::3]

    def score(widening: float, weight: float) -> float:
        options = f"-i {bart.TUNED_ITERATIONS} -R {bart.TOTAL_VARIATION}:3:0:{weight:g}"
        image = bart.along_shots(kspace, points, round(widening * size), options)
        return signal_to_error(resize(image, truth.shape), truth)

    with ThreadPoolExecutor() as pool:
        tuned = pool.map(lambda widening: climb(partial(score, widening), 2.0**-9, factor=3), WIDENINGS)
    return signal_to_error(run_mrrecon(kspace[None], *matrix, trajectory=points)[0], truth), max(tuned)[0]


@click.command(help=f"{__doc__} Both scans are fully sampled plain HDF5.")
@click.argument("head", type=click.Path(exists=True, path_type=Path))
@click.argument("spiral", type=click.Path(exists=True, path_type=Path))
@click.option("--matrix", default=260, show_default=True, help="The size at which the spiral grids cleanly.")
def main(head: Path, spiral: Path, matrix: int) -> None:
    click.echo("| case | mrrecon | tuned BART |")
    click.echo("| head that folds over, 2× | {:.1f} dB | {:.1f} dB |".format(*folded(head)))
    click.echo("| a third of the spiral | {:.1f} dB | {:.1f} dB |".format(*third_of_spiral(spiral, matrix)))


if __name__ == "__main__":
    main()
