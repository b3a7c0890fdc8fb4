"""Measure the share of a run's CPU time that the self-check takes."""

from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time, thread_time
from typing import Any
from unittest.mock import patch

import click
import h5py
import numpy as np

import mrrecon
from benchmarks.scans import full_slice, image_of, with_noise
from mrrecon.arrays import Complex
from mrrecon.checks import spikes
from mrrecon.cli.recon import recon
from mrrecon.evaluation.sampling import random_lines
from mrrecon.fourier import resize
from mrrecon.recon import slices

SLICES = 48


def share_of_checks(kspace: Complex, config: str) -> float:
    """Run `recon` on k-space (slices, coils, rows, cols), and give the checks' share of its CPU time.

    The command runs from HDF5 to NIfTI, on one core and in this process, so its start-up does not count.
    """
    spent: list[float] = []

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap a check, so that the CPU time of each call is added to `spent`."""

        def run(*arguments: Any) -> Any:
            started = thread_time()
            outcome = check(*arguments)
            spent.append(thread_time() - started)
            return outcome

        return run

    # A first run loads the compiled kernels, which must not count.
    mrrecon.reconstruct(kspace[:1], config=config, jobs=1)
    with TemporaryDirectory() as folder, ExitStack() as patches:
        for silence in (redirect_stdout, redirect_stderr):
            patches.enter_context(silence(StringIO()))
        scan, image = f"{folder}/scan.h5", f"{folder}/image.nii.gz"
        with h5py.File(scan, "w") as file:
            file["kspace"] = kspace
        for module, name in ((slices, "check_image"), (slices, "check_samples"), (spikes, "despiked")):
            patches.enter_context(patch.object(module, name, timed(getattr(module, name))))
        started = process_time()
        recon([scan, "-o", image, "--config", config, "--jobs", "1"], standalone_mode=False)
        return sum(spent) / (process_time() - started)


@click.command()
@click.argument("head", required=False, type=click.Path(exists=True, path_type=Path))
@click.argument("brain", required=False, type=click.Path(exists=True, path_type=Path))
def main(head: Path | None, brain: Path | None) -> None:
    """HEAD has several coils, and BRAIN one. Both are fully sampled plain HDF5; the default is a phantom."""
    rng, several_coils, one_coil = (
        np.random.default_rng(0),
        full_slice(head),
        resize(full_slice(brain)[:1], (512, 384)),
    )
    noisy = with_noise(one_coil, 0.04 * float(np.percentile(image_of(one_coil), 99)), rng)
    for name, kspace, config in (
        ("several coils, 4× lines", several_coils * random_lines(several_coils.shape[-1], 4, 24, rng), "nls"),
        ("several coils, fully sampled", several_coils, "nls"),
        ("one coil, 512×384, geman-yang", noisy, "geman-yang"),
    ):
        click.echo(f"{name}: {share_of_checks(np.stack([kspace] * SLICES), config):.1%}")


if __name__ == "__main__":
    main()
