"""The share of a run's CPU time that the self-check takes."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from time import process_time
from typing import Any
from unittest.mock import patch

import click
import numpy as np

import mrrecon
from benchmarks.scans import full_slice, image_of, with_noise
from mrrecon.arrays import Complex
from mrrecon.checks import spikes
from mrrecon.evaluation.sampling import random_lines
from mrrecon.fourier import resize
from mrrecon.pipeline import slices

SLICES = 12


def share_of_checks(kspace: Complex, config: str) -> float:
    """Reconstruct (slices, coils, rows, cols) on one core, with a stopwatch around each call of a check."""
    spent: list[float] = []

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            started = process_time()
            outcome = check(*arguments)
            spent.append(process_time() - started)
            return outcome

        return run

    # The first run loads the kernels.
    mrrecon.reconstruct(kspace[:1], config=config, jobs=1)
    with ExitStack() as patches:
        for module, name in ((slices, "check_image"), (slices, "check_samples"), (spikes, "despiked")):
            patches.enter_context(patch.object(module, name, timed(getattr(module, name))))
        started = process_time()
        mrrecon.reconstruct(kspace, config=config, jobs=1)
        return sum(spent) / (process_time() - started)


@click.command()
@click.argument("head", required=False, type=click.Path(exists=True, path_type=Path))
@click.argument("brain", required=False, type=click.Path(exists=True, path_type=Path))
def main(head: Path | None, brain: Path | None) -> None:
    """HEAD has several coils, and BRAIN one. Both are fully sampled plain HDF5; the default is a phantom."""
    rng, many, one = np.random.default_rng(0), full_slice(head), resize(full_slice(brain)[:1], (512, 384))
    noisy = with_noise(one, 0.04 * float(np.percentile(image_of(one), 99)), rng)
    for name, kspace, config in (
        ("several coils, 4× lines", many * random_lines(many.shape[-1], 4, 24, rng), "nls"),
        ("several coils, fully sampled", many, "nls"),
        ("one coil, 512×384, geman-yang", noisy, "geman-yang"),
    ):
        click.echo(f"{name}: {share_of_checks(np.stack([kspace] * SLICES), config):.1%}")


if __name__ == "__main__":
    main()
