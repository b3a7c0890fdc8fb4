"""The gain of each method and potential over zero filling, with automatic weights."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.cases import SCANS, Case, cases, scans_in
from benchmarks.runs import reconstruct
from benchmarks.scans import image_of, signal_to_error
from mrrecon.jobs.workers import available_cores
from mrrecon.methods.joint_edges import NORMS
from mrrecon.penalties.potentials import FAMILIES

METHODS = ("nls", "irw", "geman-yang", "artur")


def summary(trials: list[Case], method: str, settings: dict[str, Any]) -> str:
    """Give a method's gain in signal-to-error ratio over zero filling, in dB, as "mean (worst)"."""

    def gain(case: Case) -> float:
        kspace, truth = case.kspace, case.truth
        image = reconstruct([kspace], method, settings).images[0]
        return signal_to_error(image, truth) - signal_to_error(image_of(kspace), truth)

    with ThreadPoolExecutor(available_cores()) as pool:
        gains = list(pool.map(gain, trials))
    return f"{np.mean(gains):.1f} ({min(gains):.1f})"


@click.command(help=f"{__doc__} SCANS are fully sampled plain HDF5, or folders of them.")
@SCANS
def main(scans: tuple[Path, ...]) -> None:
    trials = [case for path in scans_in(scans) for case in cases(path) if "random" in case.kind]
    click.echo(f"In dB over {len(trials)} cases: mean (worst)\n| potential | {' | '.join(METHODS)} |")
    for name in FAMILIES:
        cells = (summary(trials, method, {"potential": name}) for method in METHODS)
        click.echo(f"| {name} | {' | '.join(cells)} |")
    for norm in NORMS:
        click.echo(f"joint-edges, {norm}: {summary(trials, 'joint-edges', {'norm': norm})}")


if __name__ == "__main__":
    main()
