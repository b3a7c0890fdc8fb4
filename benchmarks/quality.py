"""Score the defaults against BART and SigPy, which are tuned with the true image in hand."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import click
import numpy as np

from benchmarks import bart, sigpy_tool
from benchmarks.cases import SCANS, Case, cases, scans_in
from benchmarks.runs import reconstruct
from benchmarks.scans import image_of, signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex, Real
from mrrecon.evaluation.metrics import fitted, ssim
from mrrecon.jobs.workers import available_cores

SIGPY_ITERATIONS = {sigpy_tool.WAVELET: 100, sigpy_tool.TOTAL_VARIATION: 200}
COLUMNS = (
    *("zero filling", "SigPy wavelet", "SigPy TV", "BART", "mrrecon", "gain"),
    *("SSIM: BART", "mrrecon", "lesions: BART", "mrrecon"),
)
FORMATS = (*[".1f"] * 5, "+.2f", ".3f", ".3f", ".0%", ".0%")


def tuned_bart(case: Case) -> Callable[[Complex], Real]:
    """Find BART's best prior and weight for a case, and return the reconstruction that uses them.

    A single coil is tried with a uniform map and with `ecalib`'s, which can help by finding the object's
    phase and support.
    """

    def tool(prior: str, uniform: bool, weight: float) -> Callable[[Complex], Real]:
        """Bind BART's settings, into a function from k-space to the image."""
        return partial(
            bart.reconstruct, prior=prior, weight=weight, iterations=bart.TUNED_ITERATIONS, uniform=uniform
        )

    def score(prior: str, uniform: bool, weight: float) -> float:
        return signal_to_error(tool(prior, uniform, weight)(case.kspace), case.truth)

    variants = product((bart.WAVELET, bart.TOTAL_VARIATION), {False, len(case.full) == 1})
    best, variant = max((climb(partial(score, *variant), 2.0**-8), variant) for variant in variants)
    return tool(*variant, best.arguments[0])


def tuned_sigpy(case: Case) -> list[float]:
    """Give SigPy's signal-to-error ratios in dB at its best weights: with wavelets, and total variation."""
    maps = sigpy_tool.estimate_maps(case.kspace)

    def score(prior: str, weight: float) -> float:
        image = sigpy_tool.reconstruct(case.kspace, maps, prior, weight, SIGPY_ITERATIONS[prior])
        return signal_to_error(image, case.truth)

    return [climb(partial(score, prior), 2.0**-7).score for prior in SIGPY_ITERATIONS]


def with_defaults(kspace: Complex) -> Real:
    """Reconstruct zero-filled k-space (coils, rows, cols) with mrrecon's default settings."""
    return reconstruct([kspace], "nls", {}).images[0]


def measure(case: Case) -> list[float]:
    """Compute a case's row of the table, in the order of `COLUMNS`.

    The first six figures are signal-to-error ratios and mrrecon's lead over BART, in dB. Then come SSIM and
    the share of the lesions' signal that is kept, each for BART and for mrrecon.
    """
    tools = (tuned_bart(case), with_defaults)
    images, truth = [tool(case.kspace) for tool in tools], case.truth
    theirs, ours = (signal_to_error(image, truth) for image in images)
    return [
        *(signal_to_error(image_of(case.kspace), truth), *tuned_sigpy(case), theirs, ours, ours - theirs),
        *(ssim(fitted(image, truth), truth) for image in images),
        *(
            case.contrast_kept(image, tool(case.with_lesions().kspace))
            for image, tool in zip(images, tools, strict=True)
        ),
    ]


def print_row(name: str, figures: list[float]) -> None:
    """Print a row of the table, whose figures are in the order of `COLUMNS`."""
    click.echo(f"| {name} | {' | '.join(map(format, figures, FORMATS))} |")


@click.command(help=f"{__doc__} SCANS are fully sampled plain HDF5 of even size, or folders of them.")
@SCANS
def main(scans: tuple[Path, ...]) -> None:
    suite, rows = [case for path in scans_in(scans) for case in cases(path)], []
    click.echo(f"| case | {' | '.join(COLUMNS)} |")
    with ProcessPoolExecutor(available_cores()) as pool:
        for case, row in zip(suite, pool.map(measure, suite), strict=True):
            print_row(f"{case.scan}, {case.kind}", row)
            rows.append(row)
    for kind in dict.fromkeys(case.kind for case in suite):
        print_row(
            kind,
            np.mean(
                [row for case, row in zip(suite, rows, strict=True) if case.kind == kind], axis=0
            ).tolist(),
        )
    print_row(f"all {len(rows)}", np.mean(rows, axis=0).tolist())
    click.echo(f"The worst gain is {min(row[COLUMNS.index('gain')] for row in rows):+.2f} dB.")


if __name__ == "__main__":
    main()
