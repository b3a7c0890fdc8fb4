"""Measure how often the self-check warns of good scans, and how often it misses spoilt ones."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

import mrrecon
from benchmarks.cases import scans_in
from benchmarks.spoiling import FAULTS, Trial, good_scan, true_maps

# A fault does harm if it adds this much error, in quadrature and as a share of the true image's norm.
HARM = 0.05
# Without a warning, a fault that does harm is missed. One that does none was mended by a correction, or else
# is harmless.
OUTCOMES = ("warned", "mended", "harmless", "missed")


class Assessment(NamedTuple):
    """How good a reconstruction is, and what the self-check made of it."""

    # ‖image − truth‖ / ‖truth‖, inside the object.
    error: float
    warnings: list[str]
    # Whether any automatic correction was made.
    corrected: bool


def reconstruct(trial: Trial) -> Assessment:
    """Reconstruct a scan with the default settings, and compare the image with the true one."""
    truth, is_cartesian = trial.truth, trial.trajectory is None
    result = mrrecon.reconstruct(
        trial.kspace,
        mask=trial.mask,
        maps=trial.maps,
        trajectory=trial.trajectory,
        axes="coils,rows,cols" if is_cartesian else "coils,shots,samples",
        matrix=None if is_cartesian else (truth.shape[0], truth.shape[1]),
    )
    inside = truth > 0.1 * np.percentile(truth, 99)
    error = float(np.linalg.norm((result.image[..., 0] - truth)[inside]) / np.linalg.norm(truth[inside]))
    corrected = any("--no-correct" in guess for guess in result.sidecar["guesses"])
    return Assessment(error, result.sidecar["warnings"], corrected)


def run_seed(seed: int, paths: Sequence[Path], counts: Counter[tuple[str, bool, str]], verbose: bool) -> None:
    """Reconstruct one good scan, and the same scan with each of two faults, and add to `counts`.

    `counts` is keyed by the fault's name or "good", whether the scan has a single coil, and the outcome.
    """
    rng = np.random.default_rng(seed)
    good = good_scan(paths, rng)
    one_coil = len(good.coils) == 1
    # One set of maps cannot describe an object that folds over, so that would be no good scan.
    if not one_coil and seed % 5 == 0 and not good.folds_over:
        good = replace(good, maps=true_maps(good))
    base, warnings, corrected = reconstruct(good)
    counts["good", one_coil, "warned" if warnings else "mended" if corrected else "harmless"] += 1
    if verbose and (warnings or corrected):
        click.echo(f"{seed}, {good.name}: error {base:.3f}, {warnings or 'corrected'}")
    spoilt = {name: trial for name, spoil in FAULTS.items() if (trial := spoil(good, rng)) is not None}
    for name in rng.choice(list(spoilt), 2, replace=False).tolist():
        error, warnings, corrected = reconstruct(spoilt[name])
        is_harmed = error**2 - base**2 > HARM**2
        outcome = "warned" if warnings else "missed" if is_harmed else "mended" if corrected else "harmless"
        counts[name, one_coil, outcome] += 1
        if verbose:
            click.echo(f"{seed}, {good.name}, {name}: {outcome}, error {base:.3f} to {error:.3f} {warnings}")


@click.command()
@click.argument("scans", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--count", default=300, help="Good scans to draw. Each is also spoilt in two ways.")
@click.option("--seed", default=0, help="Of the first scan.")
@click.option("--verbose", is_flag=True, help="Print each false alarm and each spoilt scan.")
def main(scans: tuple[Path, ...], count: int, seed: int, verbose: bool) -> None:
    """SCANS are fully sampled plain HDF5 files, or folders of them. Phantoms are drawn too."""
    counts: Counter[tuple[str, bool, str]] = Counter()
    for scan_seed in range(seed, seed + count):
        run_seed(scan_seed, scans_in(scans), counts, verbose)
    click.echo(
        f"{'':20}{'several coils':36}one coil\n{'':20}" + 2 * "".join(f"{heading:9}" for heading in OUTCOMES)
    )
    for name in ("good", *FAULTS):
        cells = (
            f"{counts[name, one_coil, outcome]:<9}" for one_coil in (False, True) for outcome in OUTCOMES
        )
        click.echo(f"{name:20}{''.join(cells)}")


if __name__ == "__main__":
    main()
