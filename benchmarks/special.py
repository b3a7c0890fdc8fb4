"""Score the defaults against tuned BART on a head that folds over, and on a third of a spiral."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import h5py

from benchmarks import bart
from benchmarks.scans import full_slice, image_of, run_mrrecon, signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex
from mrrecon.evaluation.sampling import central_lines, regular_lines
from mrrecon.fourier import resize

# The fully sampled central lines.
CENTRE = 24
# BART's matrix for the spiral is this much wider, since the object extends beyond the field of view.
WIDENING = 1.5
SPIRAL_ITERATIONS = 100


class FoldedScores(NamedTuple):
    """Signal-to-error ratios in dB, against the fully sampled scan."""

    mrrecon: float
    bart: float


class SpiralScores(NamedTuple):
    """Signal-to-error ratios in dB, against the gridded image of all interleaves."""

    mrrecon: float
    # With maps from the same third of the interleaves, and from all of them.
    bart: float
    bart_with_full_maps: float


def folded(path: Path, weight: float | None = None) -> FoldedScores:
    """Score both tools on a head that is larger than its field of view, with every second line kept.

    BART has two sets of maps. It uses wavelets at `weight`, or without one its best prior and weight.
    """
    full = full_slice(path)
    truth, lines = image_of(full), full.shape[-1]
    kspace = full * (central_lines(lines, CENTRE) | regular_lines(lines, 2))

    def score(prior: str, weight: float) -> float:
        return signal_to_error(bart.with_two_sets(kspace, prior, weight), truth)

    ours = signal_to_error(run_mrrecon(kspace[None]).image, truth)
    if weight is not None:
        return FoldedScores(ours, score(bart.WAVELET, weight))
    with ThreadPoolExecutor() as pool:
        tuned = pool.map(
            lambda prior: climb(partial(score, prior), 2.0**-7), (bart.WAVELET, bart.TOTAL_VARIATION)
        )
    return FoldedScores(ours, max(tuned).score)


def third_of_spiral(path: Path, size: int) -> SpiralScores:
    """Score both tools on every third interleaf of a spiral scan, at a matrix of `size` × `size`.

    BART uses total variation, at its best weight.
    """
    with h5py.File(path) as file:
        points = file["trajectory"][()]
    full, matrix, wide = full_slice(path), ("--matrix", str(size)), round(WIDENING * size)
    truth = run_mrrecon(full[None], *matrix, "-c", "zero-filled", trajectory=points).image
    kspace, third = full[:, ::3], points[::3]

    def tuned(maps: Complex) -> float:
        """Score BART with these coil maps (coils, wide, wide), at its best weight."""

        def score(weight: float) -> float:
            options = f"-i {SPIRAL_ITERATIONS} -R {bart.TOTAL_VARIATION}:3:0:{weight:g}"
            return signal_to_error(resize(bart.along_shots(kspace, third, maps, options), truth.shape), truth)

        return climb(score, 2.0**-8).score

    with ThreadPoolExecutor() as pool:
        theirs = pool.map(
            tuned, (bart.maps_by_inversion(kspace, third, wide), bart.maps_by_gridding(full, points, wide))
        )
    ours = signal_to_error(run_mrrecon(kspace[None], *matrix, trajectory=third).image, truth)
    return SpiralScores(ours, *theirs)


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
