"""Time whole commands at the sizes that scanners make: against BART, in a batch, and over matrix sizes."""

import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import click
import h5py
import numpy as np

import mrrecon
from benchmarks import bart, parts
from benchmarks.scans import TimedImage, image_of, run_mrrecon, signal_to_error, with_noise
from benchmarks.speed import Tool, fastest, run_rival
from mrrecon.arrays import Complex, Real, Shape, root_sum_of_squares
from mrrecon.config.loading import load_settings
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.sampling import central_lines, random_lines, random_points, regular_lines
from mrrecon.evaluation.trajectories import radial
from mrrecon.jobs.runner import no_progress
from mrrecon.jobs.workers import available_cores
from mrrecon.operators.nufft import Nufft
from mrrecon.readers.hints import Hints
from mrrecon.readers.source import Source
from mrrecon.recon.run import reconstruct
from mrrecon.recon.stacks import Selection
from mrrecon.request import Request

# Each time is the better of this many. The first run also fills the cache of compiled kernels.
REPEATS = 2
# σ of the real and of the imaginary part, where the brightest tissue is near 1.
NOISE = 0.01
ACCELERATION, CENTRE = 4, 24
# The sweep's columns: smooth lengths, those with a large prime factor, and odd ones.
SWEEP = (192, 256, 257, 288, 320, 322, 368, 372, 384, 385, 396, 448, 512)
SWEEP_SLICES, SWEEP_ROUNDS = 4, 3


@dataclass(frozen=True)
class Scan:
    """A simulated scan of the phantom."""

    # (slices or frames, coils, rows, cols), or (slices, coils, shots, samples) along `points`.
    kspace: Complex
    # The true image of the first slice or frame.
    truth: Real
    points: Real | None = None

    @property
    def beside(self) -> dict[str, Real]:
        """The arrays that its file holds beside the k-space."""
        return {} if self.points is None else {"trajectory": self.points}

    def run(self, *options: str) -> TimedImage:
        """Time `mrrecon recon` on it."""
        matrix = () if self.points is None else ("--matrix", str(len(self.truth)))
        return fastest(partial(run_mrrecon, self.kspace, *matrix, *options, **self.beside), REPEATS)


@dataclass(frozen=True)
class Simulator:
    """Makes the races' scans. To try the benchmark itself, all their sizes can be divided by `shrink`."""

    shrink: int

    def protocol(self, shape: Shape, coils: int, frames: int = 1) -> Protocol:
        rows, cols = (size // self.shrink for size in shape)
        return Protocol((rows, cols), (220, 220), (1, 1), coils=max(coils // self.shrink, 2), frames=frames)

    def noisy(self, kspace: Complex, count: int) -> Complex:
        """Repeat one slice, with other noise each time."""
        rng = np.random.default_rng(0)
        return np.stack([with_noise(kspace, NOISE, rng) for _ in range(max(count // self.shrink**2, 1))])

    def cartesian(self, shape: Shape, coils: int, slices: int, pattern: str) -> Scan:
        """Make a scan whose `pattern` is "regular" or "random" lines, or "points"."""
        full, rng = self.protocol(shape, coils).kspace(0), np.random.default_rng(0)
        lines, centre = full.shape[2], CENTRE // min(self.shrink, 2)
        if pattern == "regular":
            mask = regular_lines(lines, ACCELERATION) | central_lines(lines, centre)
        elif pattern == "random":
            mask = random_lines(lines, ACCELERATION, centre, rng)
        else:
            mask = random_points((full.shape[1], lines), ACCELERATION, centre, rng)
        return Scan(self.noisy(full, slices) * mask, image_of(full))

    def radial(self, size: int, coils: int, slices: int, spokes: int) -> Scan:
        images = self.protocol((size, size), coils).coil_images(0)
        size = images.shape[1]
        points = radial(spokes // self.shrink, 2 * size)
        gains = np.full(points.size // 2, 1 / size, np.float32)
        samples = Nufft(points.reshape(-1, 2), (size, size), gains).forward(images)
        return Scan(
            self.noisy(samples.reshape(-1, *points.shape[:2]), slices), root_sum_of_squares(images), points
        )

    def cine(self, shape: Shape, coils: int, frames: int) -> Scan:
        """Make a cine in which each frame has random lines of its own."""
        protocol, rng = self.protocol(shape, coils, frames), np.random.default_rng(0)
        full = np.stack([protocol.kspace(0, frame=frame) for frame in range(frames)])
        masks = np.stack([random_lines(full.shape[-1], ACCELERATION, CENTRE // 2, rng) for _ in full])
        return Scan(with_noise(full, NOISE, rng) * masks[:, None, None], image_of(full[0]))


def against_bart(scan: Scan, ours: TimedImage, theirs: TimedImage, target: int) -> str:
    """Word the times and the scores of both tools."""
    score, other = (
        signal_to_error(run.image.reshape(*scan.truth.shape, -1)[..., 0], scan.truth)
        for run in (ours, theirs)
    )
    return (
        f"mrrecon {ours.seconds:.1f} s, BART {theirs.seconds:.1f} s: {theirs.seconds / ours.seconds:.1f}× "
        f"(target {target}×). Images: {score:.1f} dB against {other:.1f} dB."
    )


def slices_race(scan: Scan, weight: float, target: int) -> Iterator[str]:
    """Race BART's wavelets at this `weight`, with a slice on each core, and then profile mrrecon."""
    tool: Tool = partial(bart.compressed, weight)
    if scan.points is not None:
        tool = partial(bart.on_spokes, weight, scan.points, len(scan.truth))
    ours = scan.run()
    yield against_bart(scan, ours, fastest(partial(run_rival, tool, scan.kspace, 1), REPEATS), target)
    yield from _parts_table(scan)


def _parts_table(scan: Scan) -> Iterator[str]:
    """Profile a run in this process, after one slice has loaded the libraries, and give the table's lines."""
    slices, grid = len(scan.kspace), (scan.truth.shape[0], scan.truth.shape[1])
    with TemporaryDirectory() as folder:
        with h5py.File(path := Path(folder, "scan.h5"), "w") as file:
            file.update(kspace=scan.kspace, **scan.beside)
        sources = [Source(path, hints=Hints() if scan.points is None else Hints(matrix=grid))]

        def run(name: str, end_slice: int) -> None:
            request = Request(Path(folder, name), load_settings(), [{"input": path}], jobs=1)
            reconstruct(request, Selection(sources, 0, end_slice), no_progress)

        run("first.nii", 1)
        seconds = parts.profile(partial(run, "all.nii", slices))
        iterations = (len(Path(folder, "all.convergence.csv").read_text().splitlines()) - 1) / slices
    limits = parts.limits(scan.kspace, grid, iterations, is_cartesian=scan.points is None)
    yield f"| part, one core, {iterations:.0f} iterations | a slice | share | its limit | ratio |"
    for part in sorted(seconds, key=lambda part: -seconds[part]):
        each, share, limit = seconds[part] / slices, seconds[part] / sum(seconds.values()), limits[part]
        yield f"| {part} | {1000 * each:.0f} ms | {share:.0%} | {limit.work} | {each / limit.seconds:.1f} |"


def cine_race(scan: Scan) -> Iterator[str]:
    """Race the joint solve against BART's local low rank, which has all cores as threads."""

    def run_bart() -> TimedImage:
        started = perf_counter()
        frames = bart.cine_low_rank(scan.kspace, 0.004, available_cores())
        return TimedImage(frames[0], perf_counter() - started)

    # The defaults first try whether the frames are alike, and that counts towards the time.
    ours = scan.run("--axes", "repetitions,coils,rows,cols")
    yield against_bart(scan, ours, run_bart(), 10)


def batch_race(scan: Scan) -> Iterator[str]:
    """Time a batch with a file for each slice, against one file with them all. Both write .nii.gz."""

    def seconds(folder: str, *arguments: str) -> float:
        started = perf_counter()
        command = [sys.executable, "-m", "mrrecon", "recon", *arguments]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return perf_counter() - started

    with TemporaryDirectory() as folder:
        Path(folder, "scans").mkdir()
        files = {f"scans/{number}.h5": one[None] for number, one in enumerate(scan.kspace)}
        for name, kspace in (files | {"all.h5": scan.kspace}).items():
            with h5py.File(Path(folder, name), "w") as file:
                file["kspace"] = kspace
        together = min(seconds(folder, "all.h5", "-o", f"{n}.nii.gz") for n in range(REPEATS))
        apart = min(seconds(folder, "scans", "-o", f"{n}/") for n in range(REPEATS))
    times = f"{len(files)} files {apart:.1f} s, one file {together:.1f} s"
    yield f"{times}: {apart / together:.2f}× (at most 1.3×)."


def coils_race(simulator: Simulator) -> Iterator[str]:
    """Time the same head through 64 and through 32 coils."""
    many, few = (simulator.cartesian((320, 320), coils, 16, "regular").run().seconds for coils in (64, 32))
    yield f"64 coils {many:.1f} s, 32 coils {few:.1f} s: {many / few:.2f}× (at most 1.5×)."


def sweep(simulator: Simulator, pattern: str) -> Iterator[str]:
    """Time a short stack of each square size in this process, with the same number of iterations.

    The sizes take turns, so that a spell in which the machine is slow does not fall on one of them alone.
    """
    scans = [simulator.cartesian((size, size), 12, SWEEP_SLICES, pattern).kspace for size in SWEEP]
    for_each_pixel = {kspace.shape[-1]: inf for kspace in scans}
    for kspace in scans * SWEEP_ROUNDS:
        started, size = perf_counter(), kspace.shape[-1]
        mrrecon.reconstruct(kspace, settings={"iterations": 25, "tolerance": 0})
        for_each_pixel[size] = min(for_each_pixel[size], (perf_counter() - started) / kspace[:, 0].size)
    yield "| matrix | for each pixel | over the best size's (at most 1.5) |"
    for size, seconds in for_each_pixel.items():
        yield f"| {size}×{size} | {1e6 * seconds:.2f} µs | {seconds / min(for_each_pixel.values()):.2f} |"


RACES: dict[str, Callable[[Simulator], Iterator[str]]] = {
    "head: 16 slices, 32 coils, 320×320, every 4th line": lambda make: slices_race(
        make.cartesian((320, 320), 32, 16, "regular"), 0.004, 12
    ),
    "fastmri: 16 slices, 15 coils, 640×368, 4× random lines": lambda make: slices_race(
        make.cartesian((640, 368), 15, 16, "random"), 0.002, 12
    ),
    "radial: 8 slices, 12 coils, 256×256, 89 spokes": lambda make: slices_race(
        make.radial(256, 12, 8, 89), 2.0**-13, 20
    ),
    "cine: 16 frames, 8 coils, 192×192, 4× random lines": lambda make: cine_race(
        make.cine((192, 192), 8, 16)
    ),
    "heart: 16 frames, 15 coils, 256×208, 4× random lines": lambda make: cine_race(
        make.cine((256, 208), 15, 16)
    ),
    "batch: 100 slices, 8 coils, 256×256": lambda make: batch_race(
        make.cartesian((256, 256), 8, 100, "random")
    ),
    "coils: the head with 64 against 32": coils_race,
    "lines: a sweep over sizes, with 12 coils": lambda make: sweep(make, "random"),
    "points: the same sweep, with scattered points": lambda make: sweep(make, "points"),
}
WORDS = [name.partition(":")[0] for name in RACES]


@click.command(help=f"{__doc__} Words choose among the races, which are {', '.join(WORDS)}.")
@click.argument("words", nargs=-1, type=click.Choice(WORDS), metavar="[WORD]...")
@click.option("--tiny", is_flag=True, help="Shrink every scan, to try the benchmark itself.")
def main(words: tuple[str, ...], tiny: bool) -> None:
    if shutil.which("bart") is None:
        raise click.ClickException("bart is not installed. On Debian: apt install bart libopenblas0-openmp")
    click.echo(f"{available_cores()} cores, best of {REPEATS}")
    for word, (name, race) in zip(WORDS, RACES.items(), strict=True):
        if word in words or not words:
            click.echo(f"\n{name}")
            for line in race(Simulator(4 if tiny else 1)):
                click.echo(line)


if __name__ == "__main__":
    main()
