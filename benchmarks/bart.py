"""Reconstruct with BART, run as a separate program."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mrrecon.arrays import Complex, Real

WAVELET, TOTAL_VARIATION = "W", "T"


def reconstruct(
    kspace: Complex, prior: str, weight: float, iterations: int, threads: int = 1, uniform: bool = False
) -> Real:
    """`ecalib` and `pics` on (coils, rows, cols). BART 0.8 needs even sizes.

    `uniform` gives a single coil a map of ones instead.
    """
    coils, rows, cols = kspace.shape
    with TemporaryDirectory() as folder:

        def run(command: str) -> None:
            environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
            subprocess.run(
                ["bart", *command.split()], cwd=folder, env=environment, check=True, capture_output=True
            )

        # BART's arrays are column-major, so its first axis is our last.
        Path(folder, "kspace.hdr").write_text(f"# Dimensions\n{cols} {rows} 1 {coils}\n")
        np.ascontiguousarray(kspace, np.complex64).tofile(Path(folder, "kspace.cfl"))
        run(f"ones 2 {cols} {rows} maps" if uniform else "ecalib -m1 kspace maps")
        run(f"pics -S -i {iterations} -R {prior}:3:0:{weight:g} kspace maps image")
        return np.abs(np.fromfile(Path(folder, "image.cfl"), np.complex64).reshape(rows, cols))
