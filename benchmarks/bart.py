"""Reconstruct with BART, run as a separate program."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.scans import signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex, Image, Real
from mrrecon.operators.density import cell_areas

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
        "rss 8 coils result",
    ]
    return np.abs(_run(commands, {"kspace": kspace[:, None]})).reshape(kspace.shape[1:])


def maps_by_inversion(kspace: Complex, points: Real, size: int, threads: int = 1) -> Complex:
    """`nlinv` on (coils, shots, samples), whose centre need not be sampled in full."""
    commands = ["nlinv -i 10 -t trajectory kspace x wide", f"resize -c 0 {size} 1 {size} wide maps"]
    maps = _run([*commands, "normalize 8 maps result"], _shots(kspace, points, size), threads)
    return maps.reshape(-1, size, size)


def maps_by_gridding(kspace: Complex, points: Real, size: int, threads: int = 1) -> Complex:
    commands = [f"nufft -i -t -d {size}:{size}:1 trajectory kspace coils", "fft -u 3 coils gridded"]
    maps = _run([*commands, "ecalib -m1 gridded result"], _shots(kspace, points, size), threads)
    return maps.reshape(-1, size, size)


def along_shots(kspace: Complex, points: Real, maps: Complex, options: str, threads: int = 1) -> Real:
    """`pics` with density weights, without which it needs many more iterations."""
    size = maps.shape[-1]
    weights = np.sqrt((cell_areas(points.reshape(-1, 2)) * size**2).clip(max=1)).reshape(*points.shape[:2], 1)
    arrays = _shots(kspace, points, size) | {"maps": maps[:, None], "weights": weights}
    image = _run([f"pics -S -t trajectory -p weights {options} kspace maps result"], arrays, threads)
    return np.abs(image).reshape(size, size)


def _shots(kspace: Complex, points: Real, size: int) -> dict[str, Image]:
    return {
        "kspace": kspace[..., None],
        "trajectory": np.pad(size * points[..., ::-1], ((0, 0), (0, 0), (0, 1))),
    }


def _pics(kspace: Complex, options: str, threads: int, uniform: bool) -> Real:
    contrasts, _, rows, cols = kspace.shape
    maps = f"ones 2 {cols} {rows} maps" if uniform else "ecalib -m1 kspace maps"
    commands = [maps, f"pics -S {options} kspace maps result"]
    return np.abs(_run(commands, {"kspace": kspace[:, None, :, None]}, threads)).reshape(
        contrasts, rows, cols
    )


def _run(commands: list[str], arrays: dict[str, Image], threads: int = 1) -> Complex:
    """The values in `result`. BART's arrays are column-major, so its first axis is our last."""
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
    with TemporaryDirectory() as folder:
        for name, array in arrays.items():
            Path(folder, f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape[::-1]))}\n")
            np.ascontiguousarray(array, np.complex64).tofile(Path(folder, f"{name}.cfl"))
        for command in commands:
            subprocess.run(
                ["bart", *command.split()], cwd=folder, env=environment, check=True, capture_output=True
            )
        return np.fromfile(Path(folder, "result.cfl"), np.complex64)
