"""Reconstruct with BART, run as a separate program.

BART's own commands are `ecalib` (ESPIRiT coil maps), `nlinv` (maps by nonlinear inversion) and `pics`
(parallel imaging with compressed sensing). `-R P:3:0:λ` asks `pics` for the prior P over the two image axes,
with the weight λ. Images come back as magnitudes.
"""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.scans import signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex, Image, Real
from mrrecon.operators.density import cell_areas

# BART's letters for its priors.
WAVELET, TOTAL_VARIATION = "W", "T"
# The iterations of `pics` where BART is tuned for quality, and its time does not count.
TUNED_ITERATIONS = 200
# The one of BART's axes that holds the echoes.
CONTRAST_AXIS = 5


def reconstruct(
    kspace: Complex, prior: str, weight: float, iterations: int, threads: int = 1, uniform: bool = False
) -> Real:
    """Reconstruct zero-filled k-space (coils, rows, cols) to (rows, cols), with `ecalib` and `pics`.

    `uniform` gives a single coil a map of ones in place of `ecalib`'s. BART 0.8 needs even sizes.
    """
    return _pics(kspace[None], f"-i {iterations} -R {prior}:3:0:{weight:g}", threads, uniform)[0]


def tuned(kspace: Complex, truth: Real, prior: str, uniform: bool) -> float:
    """Give BART's signal-to-error ratio in dB against `truth`, at the best weight for this prior."""

    def score(weight: float) -> float:
        return signal_to_error(reconstruct(kspace, prior, weight, TUNED_ITERATIONS, uniform=uniform), truth)

    return climb(score, 2.0**-8).score


def joint_variation(kspace: Complex, weight: float) -> Real:
    """Reconstruct single-coil k-space (contrasts, 1, rows, cols) by joint total variation.

    The contrasts' gradients are thresholded together. Returns (contrasts, rows, cols).
    """
    options = f"-i {TUNED_ITERATIONS} -R {TOTAL_VARIATION}:3:{1 << CONTRAST_AXIS}:{weight:g}"
    return _pics(kspace, options, threads=1, uniform=True)


def local_low_rank(kspace: Complex, weight: float) -> Complex:
    """Reconstruct a series (pictures, coils, rows, cols) by local low rank, to (pictures, rows, cols).

    The result is complex. The maps come from the picture with the most signal.
    """
    strongest = kspace[np.linalg.norm(kspace.reshape(len(kspace), -1), axis=1).argmax()]
    commands = ["ecalib -m1 -c0 strongest maps", f"pics -S -w1 -i 100 -R L:3:3:{weight:g} kspace maps result"]
    series = _run(commands, {"kspace": kspace[:, None, :, None], "strongest": strongest[:, None]})
    return series.reshape(len(kspace), *kspace.shape[2:])


def with_two_sets(kspace: Complex, prior: str, weight: float) -> Real:
    """Reconstruct k-space (coils, rows, cols) with two sets of ESPIRiT maps, as fold-over needs.

    Returns (rows, cols): the root sum of squares of the coil images that both sets give together.
    """
    commands = [
        "ecalib -m2 kspace maps",
        f"pics -S -i {TUNED_ITERATIONS} -R {prior}:3:0:{weight:g} kspace maps layers",
        "fmac -s 16 layers maps coils",
        "rss 8 coils result",
    ]
    return np.abs(_run(commands, {"kspace": kspace[:, None]})).reshape(kspace.shape[1:])


def compressed(weight: float, kspace: Complex, threads: int = 1) -> Real:
    """Reconstruct k-space (coils, rows, cols) by wavelets, after compressing it to 12 coils as users do."""
    commands = [
        f"cc -p {min(len(kspace), 12)} kspace few",
        "ecalib -m1 few maps",
        f"pics -S -i 100 -R {WAVELET}:3:0:{weight:g} few maps result",
    ]
    return np.abs(_run(commands, {"kspace": kspace[:, None]}, threads)).reshape(kspace.shape[1:])


def on_spokes(weight: float, points: Real, size: int, kspace: Complex, threads: int = 1) -> Real:
    """Reconstruct radial k-space (coils, shots, samples) by wavelets, with maps from its gridded centre."""
    commands = [
        "nufft -i -t -d 32:32:1 trajectory kspace coils",
        "fft -u 3 coils centre",
        f"resize -c 0 {size} 1 {size} centre gridded",
        "ecalib -m1 gridded maps",
        f"pics -S -e -i 100 -R {WAVELET}:3:0:{weight:g} -t trajectory kspace maps result",
    ]
    return np.abs(_run(commands, _noncartesian_inputs(kspace, points, size), threads)).reshape(size, size)


def cine_low_rank(kspace: Complex, weight: float, threads: int = 1) -> Real:
    """Reconstruct k-space (frames, coils, rows, cols) jointly, with maps from the frames' mean."""
    commands = [
        f"avg -w {1 << CONTRAST_AXIS} kspace mean",
        "ecalib -m1 mean maps",
        f"pics -S -i 100 -R L:3:3:{weight:g} kspace maps result",
    ]
    frames = _run(commands, {"kspace": kspace[:, None, :, None]}, threads)
    return np.abs(frames).reshape(len(kspace), *kspace.shape[2:])


def maps_by_inversion(kspace: Complex, points: Real, size: int, threads: int = 1) -> Complex:
    """Estimate coil maps (coils, size, size) with `nlinv`, which needs no fully sampled centre.

    kspace: (coils, shots, samples). points: (shots, samples, 2), in cycles per pixel.
    """
    commands = ["nlinv -i 10 -t trajectory kspace x wide", f"resize -c 0 {size} 1 {size} wide maps"]
    maps = _run([*commands, "normalize 8 maps result"], _noncartesian_inputs(kspace, points, size), threads)
    return maps.reshape(-1, size, size)


def maps_by_gridding(kspace: Complex, points: Real, size: int, threads: int = 1) -> Complex:
    """Estimate coil maps (coils, size, size) with `ecalib`, after an inverse NUFFT onto the grid.

    kspace: (coils, shots, samples). points: (shots, samples, 2), in cycles per pixel.
    """
    commands = [f"nufft -i -t -d {size}:{size}:1 trajectory kspace coils", "fft -u 3 coils gridded"]
    maps = _run([*commands, "ecalib -m1 gridded result"], _noncartesian_inputs(kspace, points, size), threads)
    return maps.reshape(-1, size, size)


def along_shots(kspace: Complex, points: Real, maps: Complex, options: str, threads: int = 1) -> Real:
    """Reconstruct non-Cartesian k-space to (size, size) with `pics` and its further `options`.

    kspace: (coils, shots, samples). points: (shots, samples, 2), in cycles per pixel. maps: (coils, size,
    size). BART gets density weights, without which it needs many more iterations.
    """
    size = maps.shape[-1]
    weights = np.sqrt((cell_areas(points.reshape(-1, 2)) * size**2).clip(max=1)).reshape(*points.shape[:2], 1)
    arrays = _noncartesian_inputs(kspace, points, size) | {"maps": maps[:, None], "weights": weights}
    image = _run([f"pics -S -t trajectory -p weights {options} kspace maps result"], arrays, threads)
    return np.abs(image).reshape(size, size)


def _noncartesian_inputs(kspace: Complex, points: Real, size: int) -> dict[str, Image]:
    """Lay k-space (coils, shots, samples) and its trajectory out as BART takes them.

    BART's trajectory has three coordinates, in cycles per field of view, with our columns first.
    """
    return {
        "kspace": kspace[..., None],
        "trajectory": np.pad(size * points[..., ::-1], ((0, 0), (0, 0), (0, 1))),
    }


def _pics(kspace: Complex, options: str, threads: int, uniform: bool) -> Real:
    """Run `pics` on Cartesian k-space (contrasts, coils, rows, cols), and give (contrasts, rows, cols).

    The maps are `ecalib`'s, or ones if `uniform` is set.
    """
    contrasts, _, rows, cols = kspace.shape
    maps = f"ones 2 {cols} {rows} maps" if uniform else "ecalib -m1 kspace maps"
    commands = [maps, f"pics -S {options} kspace maps result"]
    return np.abs(_run(commands, {"kspace": kspace[:, None, :, None]}, threads)).reshape(
        contrasts, rows, cols
    )


def _run(commands: list[str], arrays: dict[str, Image], threads: int = 1) -> Complex:
    """Save `arrays` under their names, run BART's `commands`, and return the array `result`, flattened.

    BART's arrays are column-major, so its first axis is our last.
    """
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
