"""Time whole commands against BART and SigPy, on the same cores."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import perf_counter
from timeit import repeat

import click
import h5py
import numpy as np

from benchmarks import bart, sigpy_tool
from benchmarks.scans import TimedImage, full_slice, image_of, run_mrrecon, signal_to_error, with_noise
from mrrecon.arrays import Complex, Real
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.sampling import random_lines
from mrrecon.fourier import resize
from mrrecon.jobs.workers import available_cores

REPEATS = 3
# A rival gets this many slices for each core, and its time is scaled up to all.
TIMED_SLICES = 2
# BART's matrix is half as wide again, since the object extends beyond the spiral's field of view.
SPIRAL_MATRIX, BART_SPIRAL_MATRIX = 260, 390

# A rival's reconstruction: it takes one slice's k-space and a number of threads, and gives the image.
Tool = Callable[[Complex, int], Real]
# It takes k-space, its trajectory, the matrix size and a number of threads, and gives coil maps.
Calibration = Callable[[Complex, Real, int, int], Complex]


@dataclass(frozen=True)
class Race:
    """One scan that mrrecon and its rivals all reconstruct."""

    name: str
    # (slices, coils, rows, cols), or (slices, coils, shots, samples).
    kspace: Complex
    # The reference image of the first slice.
    truth: Real
    ours: Callable[[Complex], TimedImage]
    rivals: dict[str, Tool]


def bart_cartesian(prior: str, weight: float, iterations: int, kspace: Complex, threads: int) -> Real:
    """Reconstruct a Cartesian slice with BART. With its first three arguments bound, this is a `Tool`."""
    return bart.reconstruct(kspace, prior, weight, iterations, threads, uniform=len(kspace) == 1)


def bart_spiral(calibrate: Calibration, weight: float, points: Real, kspace: Complex, threads: int) -> Real:
    """Reconstruct a spiral slice with BART's wavelets on its wider matrix, and crop the image.

    `calibrate` estimates the coil maps. With the first three arguments bound, this is a `Tool`.
    """
    maps = calibrate(kspace, points, BART_SPIRAL_MATRIX, threads)
    image = bart.along_shots(kspace, points, maps, f"-e -i 100 -R {bart.WAVELET}:3:0:{weight}", threads)
    return resize(image, (SPIRAL_MATRIX, SPIRAL_MATRIX))


def sigpy_wavelet(kspace: Complex, threads: int) -> Real:
    """Reconstruct a Cartesian slice by SigPy's ESPIRiT and 100 wavelet iterations. `threads` is unused."""
    return sigpy_tool.reconstruct(kspace, sigpy_tool.estimate_maps(kspace), sigpy_tool.WAVELET, 2.0**-8, 100)


def races(head: Path | None, brain: Path | None, spiral: Path | None) -> Iterator[Race]:
    """Yield the races: undersampled slices of the head, a noisy single-coil volume, and the spiral.

    The phantom stands in for a scan that is None.
    """
    full, rng = full_slice(head), np.random.default_rng(0)
    sampled = full * random_lines(full.shape[-1], 4, 24, rng)
    rivals: dict[str, Tool] = {
        f"BART, {n} iterations": partial(bart_cartesian, bart.WAVELET, 0.001, n) for n in (100, 30)
    }
    for count in (48, 1):
        yield Race(
            f"{count} × 4× lines",
            np.stack([sampled] * count),
            image_of(full),
            run_mrrecon,
            rivals | {"SigPy": sigpy_wavelet},
        )

    clean = resize(full_slice(brain)[:1], (512, 384))
    sigma = 0.04 * float(np.percentile(image_of(clean), 99))
    yield Race(
        "110×512×384, `geman-yang`",
        np.stack([with_noise(clean, sigma, rng) for _ in range(110)]),
        image_of(clean),
        lambda kspace: run_mrrecon(kspace, "-c", "geman-yang"),
        {"BART's TV": partial(bart_cartesian, bart.TOTAL_VARIATION, 0.064, 100)},
    )

    shots, points = _read_spiral(spiral)
    gridded = _run_on_spiral(points, shots[None], "-c", "zero-filled").image
    # A third leaves gaps in the centre, which ecalib cannot work with.
    for name, step, calibrate, weight in (
        ("the whole spiral", 1, bart.maps_by_gridding, 0.001),
        ("a third of the spiral", 3, bart.maps_by_inversion, 0.004),
    ):
        yield Race(
            name,
            shots[None, :, ::step],
            gridded,
            partial(_run_on_spiral, points[::step]),
            {"BART": partial(bart_spiral, calibrate, weight, points[::step])},
        )


def _run_on_spiral(points: Real, kspace: Complex, *options: str) -> TimedImage:
    """Time `mrrecon recon` on k-space (slices, coils, shots, samples) along `points` (shots, samples, 2)."""
    return run_mrrecon(kspace, "--matrix", str(SPIRAL_MATRIX), *options, trajectory=points)


def _read_spiral(path: Path | None) -> tuple[Complex, Real]:
    """Read a spiral's k-space (coils, shots, samples) and its trajectory, or without a path simulate them."""
    if path is None:
        protocol = Protocol((SPIRAL_MATRIX,) * 2, (220, 220), (1, 1), coils=8, trajectory="spiral", shots=60)
        return protocol.kspace(0).swapaxes(1, 2), protocol.shot_points
    with h5py.File(path) as file:
        return full_slice(path), file["trajectory"][()]


def run_rival(tool: Tool, kspace: Complex, slices_each: int = TIMED_SLICES) -> TimedImage:
    """Time a rival on the first few slices of `kspace`, and scale its time up to all of them.

    Each core runs a process of its own, for `slices_each` slices. A single slice gets every core as threads.
    """
    cores = available_cores()
    timed, started = kspace[: slices_each * cores], perf_counter()
    with ProcessPoolExecutor(cores) as pool:
        images = list(pool.map(tool, timed, [max(cores // len(timed), 1)] * len(timed)))
    return TimedImage(images[0], (perf_counter() - started) * len(kspace) / len(timed))


def fastest(run: Callable[[], TimedImage], repeats: int = REPEATS) -> TimedImage:
    """Repeat a run, and give its first image with its shortest time."""
    runs = [run() for _ in range(repeats)]
    return TimedImage(runs[0].image, min(timed.seconds for timed in runs))


def start_up(*arguments: str) -> float:
    """Time a new Python process with these arguments, in seconds, as the best of 15."""
    return min(
        repeat(
            lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True),
            number=1,
            repeat=15,
        )
    )


@click.command(
    help=f"{__doc__} The scans are fully sampled plain HDF5: several coils, one coil, and a spiral."
)
@click.argument(
    "scans", metavar="[HEAD [BRAIN [SPIRAL]]]", nargs=-1, type=click.Path(exists=True, path_type=Path)
)
def main(scans: tuple[Path, ...]) -> None:
    if shutil.which("bart") is None:
        raise click.ClickException("bart is not installed. On Debian: apt install bart libopenblas0-openmp")
    click.echo(f"{available_cores()} cores, best of {REPEATS}")
    click.echo("| work | mrrecon | rival | its time | ratio | mrrecon's image | the rival's |")
    for race in races(*(*scans, None, None, None)[:3]):
        our_run = fastest(partial(race.ours, race.kspace))
        for name, tool in race.rivals.items():
            their_run = fastest(partial(run_rival, tool, race.kspace))
            ours, theirs = our_run.seconds, their_run.seconds
            score, other = (signal_to_error(run.image, race.truth) for run in (our_run, their_run))
            times = f"{ours:.1f} s | {name} | {theirs:.1f} s | {theirs / ours:.1f}×"
            click.echo(f"| {race.name} | {times} | {score:.1f} dB | {other:.1f} dB |")
    ours, least = start_up("-m", "mrrecon", "--help"), start_up("-c", "import click")
    click.echo(
        f"mrrecon --help takes {1000 * ours:.0f} ms, {ours / least:.1f} times as long as importing click."
    )


if __name__ == "__main__":
    main()
