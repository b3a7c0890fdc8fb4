"""Measure how far the automatic weight is from the best one, and at what acceleration faint lesions fade."""

from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import click
import numpy as np

from benchmarks.cases import ADDED_NOISE, CENTRE, SCANS, Case, case_of, off_grid_cases, scans_in
from benchmarks.runs import reconstruct
from benchmarks.scans import full_slice, signal_to_error
from benchmarks.tuning import climb
from mrrecon.evaluation.sampling import random_lines, random_points
from mrrecon.jobs.workers import available_cores

METHODS = ("nls", "irw", "geman-yang", "artur", "joint-edges")
# Pairs of an acceleration and the added noise, as a share of the image's 99th percentile. A fully sampled
# case needs some noise, or else its best image would be the reference itself.
CONDITIONS = ((1, 0.05), (2, 0.015), (3, 0), (4, 0.15), (8, 0), (8, 0.03))
# The columns of the table of lesion contrast.
ACCELERATIONS = (1, 2, 3, 4, 6, 8)


@dataclass(frozen=True)
class Losses:
    """How far a choice of the regularisation weight falls behind the best `strength`, in dB."""

    automatic: float
    # With `tuning: holdout`. It is measured for nls alone, and NaN for the other methods.
    holdout: float


def random_case(path: Path, acceleration: int, noise: float, as_lines: bool) -> Case:
    """Undersample a scan's middle slice by random lines or random points, and add noise.

    `noise` is σ of one complex sample, as a share of the image's 99th percentile.
    """
    (_, rows, lines), rng = full_slice(path).shape, np.random.default_rng(3)
    centre = min(CENTRE, lines // acceleration // 2 + 2)
    mask = (
        random_lines(lines, acceleration, centre, rng)
        if as_lines
        else random_points((rows, lines), acceleration, CENTRE, rng)
    )
    return case_of(path, f"{acceleration}×", mask, noise)


def losses(method: str, case: Case) -> Losses:
    """Search for the `strength` with the best signal-to-error ratio, and compare the automatic weights."""

    @cache
    def score(strength: float, tuning: str = "noise") -> float:
        settings = {"strength": strength, "tuning": tuning}
        return signal_to_error(reconstruct([case.kspace], method, settings, case.shots).images[0], case.truth)

    best = climb(score, 1.0).score
    return Losses(best - score(1.0), best - score(1.0, "holdout") if method == METHODS[0] else np.nan)


def print_losses(pool: Executor, title: str, suite: Sequence[Case], methods: Sequence[str]) -> None:
    """Print a table with each method's mean and worst loss over the cases, and how many exceed 0.7 dB."""
    click.echo(f"| {title} | mean loss | worst | of {len(suite)} cases, over 0.7 dB |")
    for method in methods:
        by_case = list(pool.map(partial(losses, method), suite))
        for name, loss in (
            (method, np.array([case.automatic for case in by_case])),
            (f"{method}, holdout", np.array([case.holdout for case in by_case])),
        ):
            if not np.isnan(loss).any():
                worst = suite[int(loss.argmax())]
                figures = f"{loss.mean():.2f} | {loss.max():.2f} ({worst.scan}, {worst.kind})"
                click.echo(f"| {name} | {figures} | {np.sum(loss > 0.7)} |")


def lesion_contrast(case: Case) -> float:
    """Reconstruct a case by nls with and without faint lesions, and give the share of their signal kept."""
    return case.contrast_kept(
        *(reconstruct([variant.kspace], "nls", {}).images[0] for variant in (case, case.with_lesions()))
    )


@click.command(help=f"{__doc__} SCANS are fully sampled plain HDF5, or folders of them.")
@SCANS
def main(scans: tuple[Path, ...]) -> None:
    paths = scans_in(scans)
    on_grid = [
        random_case(path, factor, noise, factor <= 4) for path in paths for factor, noise in CONDITIONS
    ]
    off_grid = [case for path in paths for case in off_grid_cases(path)]
    with ProcessPoolExecutor(available_cores()) as pool:
        print_losses(pool, "Cartesian", on_grid, METHODS)
        print_losses(pool, "radial and spiral", off_grid, [name for name in METHODS if name != "joint-edges"])
        click.echo(f"| lesion contrast | {' | '.join(f'{factor}×' for factor in ACCELERATIONS)} |")
        for name, noise, as_lines in (
            ("lines", 0, True),
            ("lines, noisy", ADDED_NOISE, True),
            ("points", 0, False),
        ):
            kept = [
                np.mean(
                    list(
                        pool.map(
                            lesion_contrast, [random_case(path, factor, noise, as_lines) for path in paths]
                        )
                    )
                )
                for factor in ACCELERATIONS
            ]
            click.echo(f"| {name} | {' | '.join(f'{share:.0%}' for share in kept)} |")


if __name__ == "__main__":
    main()
