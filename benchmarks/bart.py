"""Reconstruct with BART, run as a separate program."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.scans import signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex, Real

WAVELET, TOTAL_VARIATION = "W", "T"
TUNED_ITERATIONS = 200
CONTRAST_AXIS = 5


def reconstruct(
    kspace: Complex, prior: str, weight: float, iterations: int, threads: int = 1, uniform: bool = False
) -> Real:
    """`ecalib` and `pics` on (coils, rows, cols). BART 0.8 needs even sizes.

    `uniform` gives a single coil a map of ones instead.
    """
    return _pics(kspace[None], f"-i {iterations} -R {prior}:3:0:{weight:g}", threads, uniform)[0]


def tuned(kspace: Complex, truth: Real, prior: str, uniform: bool) -> float:
    """The signal-to-error ratio at the prior's best weight."""

    def score(weight: float) -> float:
        return signal_to_error(reconstruct(kspace, prior, weight, TUNED_ITERATIONS, uniform=uniform), truth)

    return climb(score, 2.0**-8)[0]


def joint_variation(kspace: Complex, weight: float) -> Real:
    """Total variation with one threshold for all contrasts, on (contrasts, 1, rows, cols)."""
    options = f"-i {TUNED_ITERATIONS} -R {TOTAL_VARIATION}:3:{1 << CONTRAST_AXIS}:{weight:g}"
    return _pics(kspace, options, threads=1, uniform=True)


def _pics(kspace: Complex, options: str, threads: int, uniform: bool) -> Real:
    contrasts, coils, rows, cols = kspace.shape
    with TemporaryDirectory() as folder:

        def run(command: str) -> None:
            environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
            subprocess.run(
                ["bart", *command.split()], cwd=folder, env=environment, check=True, capture_output=True
            )

        # BART's arrays are column-major, so its first axis is our last.
        Path(folder, "kspace.hdr").write_text(f"# Dimensions\n{cols} {rows} 1 {coils} 1 {contrasts}\n")
        np.ascontiguousarray(kspace, np.complex64).tofile(Path(folder, "kspace.cfl"))
        run(f"ones 2 {cols} {rows} maps" if uniform else "ecalib -m1 kspace maps")
        run(f"pics -S {options} kspace maps image")
        return np.abs(np.fromfile(Path(folder, "image.cfl"), np.complex64).reshape(contrasts, rows, cols))
