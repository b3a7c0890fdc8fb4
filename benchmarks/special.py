"""Score the defaults against tuned BART on a head that folds over, and on a third of a spiral."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import click
import h5py

from benchmarks import bart
from benchmarks.scans import full_slice, image_of, run_mrrecon, signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex
from mrrecon.evaluation.sampling import central_lines, regular_lines
from mrrecon.fourier import resize

CENTRE = 24
# BART gets a wider matrix, for an object that reaches beyond the field of view.
WIDENING = 1.5
SPIRAL_ITERATIONS = 100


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


def third_of_spiral(path: Path, size: int) -> tuple[float, ...]:
    """Against the gridded whole: mrrecon, BART, and BART with maps from all interleaves."""
    with h5py.File(path) as file:
        points = file["trajectory"][()]
    full, matrix, wide = full_slice(path), ("--matrix", str(size)), round(WIDENING * size)
    truth = run_mrrecon(full[None], *matrix, "-c", "zero-filled", trajectory=points)[0]
    kspace, third = full[:, ::3], points[::3]

    def tuned(maps: Complex) -> float:
        def score(weight: float) -> float:
            options = f"-i {SPIRAL_ITERATIONS} -R {bart.TOTAL_VARIATION}:3:0:{weight:g}"
            return signal_to_error(resize(bart.along_shots(kspace, third, maps, options), truth.shape), truth)

        return climb(score, 2.0**-8)[0]

    with ThreadPoolExecutor() as pool:
        theirs = pool.map(
            tuned, (bart.maps_by_inversion(kspace, third, wide), bart.maps_by_gridding(full, points, wide))
        )
    return signal_to_error(run_mrrecon(kspace[None], *matrix, trajectory=third)[0], truth), *theirs


@click.command(help=f"{__doc__} Both scans are fully sampled plain HDF5.")
@click.argument("head", type=click.Path(exists=True, path_type=Path))
@click.argument("spiral", type=click.Path(exists=True, path_type=Path))
@click.option("--matrix", default=260, show_default=True, help="The size at which the spiral grids cleanly.")
def main(head: Path, spiral: Path, matrix: int) -> None:
    click.echo("| case | mrrecon | tuned BART |")
    click.echo("| head that folds over, 2× | {:.1f} dB | {:.1f} dB |".format(*folded(head)))
    ours, *theirs = third_of_spiral(spiral, matrix)
    for maps, score in zip(("its own", "all interleaves'"), theirs, strict=True):
        click.echo(f"| a third of the spiral, BART with {maps} maps | {ours:.1f} dB | {score:.1f} dB |")


if __name__ == "__main__":
    main()
