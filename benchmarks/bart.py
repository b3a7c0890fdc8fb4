"""Reconstruct with BART, run as a separate program."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.scans import signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex, Image, Real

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


def with_two_sets(kspace: Complex, prior: str, weight: float) -> Real:
    """The root sum of squares of the coil images that both sets of maps give."""
    commands = [
        "ecalib -m2 kspace maps",
        f"pics -S -i {TUNED_ITERATIONS} -R {prior}:3:0:{weight:g} kspace maps layers",
        "fmac -s 16 layers maps coils",
        "rss 8 coils image",
    ]
    return _run(commands, {"kspace": kspace[:, None]}).reshape(kspace.shape[1:])


def along_shots(kspace: Complex, points: Real, size: int, options: str, threads: int = 1) -> Real:
    """`ecalib` on the gridded centre, and `pics`, for (coils, shots, samples) and points within ±0.5."""
    trajectory = np.pad(size * points[..., ::-1], ((0, 0), (0, 0), (0, 1)))
    commands = [
        f"nufft -i -t -d {size}:{size}:1 trajectory kspace coils",
        "fft -u 3 coils gridded",
        "ecalib -m1 gridded maps",
        f"pics -S -t trajectory {options} kspace maps image",
    ]
    arrays = {"kspace": kspace[..., None], "trajectory": trajectory}
    return _run(commands, arrays, threads).reshape(size, size)


def _pics(kspace: Complex, options: str, threads: int, uniform: bool) -> Real:
    contrasts, _, rows, cols = kspace.shape
    maps = f"ones 2 {cols} {rows} maps" if uniform else "ecalib -m1 kspace maps"
    commands = [maps, f"pics -S {options} kspace maps image"]
    return _run(commands, {"kspace": kspace[:, None, :, None]}, threads).reshape(contrasts, rows, cols)


def _run(commands: list[str], arrays: dict[str, Image], threads: int = 1) -> Real:
    """The magnitudes in `image`. BART's arrays are column-major, so its first axis is our last."""
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
    with TemporaryDirectory() as folder:
        for name, array in arrays.items():
            Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape[::-1]))}\n")
            np.ascontiguousarray(array, np.complex64).tofile(Path(folder, f"{name}.cfl"))
        for command in commands:
            subprocess.run(
                ["bart", *command.split()], cwd=folder, env=environment, check=True, capture_output=True
            )
        return np.abs(np.fromfile(Path(folder, "image.cfl"), np.complex64))
