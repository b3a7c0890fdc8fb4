"""Time the readers of raw data: ISMRMRD against h5py, and large Siemens files against ISMRMRD."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import repeat

import click
import h5py
import ismrmrd
import numpy as np

from benchmarks.siemens_files import twix_of, write_dat
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.scanner import header_of, readouts_of, write_ismrmrd
from mrrecon.readers.readouts.table import Readouts
from mrrecon.readers.source import Source, open_scan, open_stacks

REPEATS = 5
PROTOCOLS = {
    "2D, 8 coils, 512 samples": Protocol(matrix=(256, 256), coils=8, slices=8),
    "2D, 32 coils, 640 samples": Protocol(matrix=(320, 320), coils=32, slices=4),
    "2D, 1 coil, 128 samples": Protocol(matrix=(64, 64), coils=1, slices=100),
    "3D, 8 coils, 256 samples": Protocol(matrix=(128, 128), coils=8, slices=32, slab_oversampling=1),
}
# The slices that are repeated until a file has its size. Few coils make the headers count for more.
LARGE = {
    "16 coils, 512 samples": Protocol(matrix=(256, 256), coils=16, left_handed=True),
    "2 coils, 256 samples": Protocol(matrix=(128, 128), coils=2, left_handed=True),
}
# The targets, from the smallest Siemens file to the largest: the growth of the peak memory and of the time
# for each byte. The last is the time as a multiple of ISMRMRD's, at any size.
MOST_MEMORY_GROWTH, MOST_SLOWING, MOST_OVER_ISMRMRD = 1.5, 1.3, 2.0
# With very few coils, the table of readouts outgrows that in any format. ISMRMRD's memory times this is then
# the limit.
TABLE_MARGIN = 1.1


@dataclass(frozen=True)
class Cost:
    """What it takes to open a file and to read all its slices."""

    seconds: float
    peak_mb: float


def read_with_h5py(path: Path) -> None:
    """Read every readout of an ISMRMRD file with h5py alone, which is the baseline."""
    with h5py.File(path) as file:
        file["dataset/data"][:]


def read_readouts(path: Path) -> None:
    """Read every readout's samples with mrrecon's reader, without sorting them."""
    with ExitStack() as files:
        readouts = open_scan(path, None, files)
        assert isinstance(readouts, Readouts)
        list(readouts.samples(np.arange(len(readouts.table))))


def read_slices(path: Path) -> None:
    """Read every slice as a reconstruction does: sorted, checked and placed in k-space."""
    with open_stacks(Source(path)) as (scan,):
        for volume, index in product(range(len(scan.volumes)), range(scan.slices)):
            scan.read(volume, index)


def seconds(work: Callable[[], None]) -> float:
    """Time `work`, as the best of `REPEATS` calls."""
    return min(repeat(work, number=1, repeat=REPEATS))


def write_series(path: Path, protocol: Protocol, megabytes: int) -> None:
    """Repeat a protocol's one slice up to about this size, as a Siemens file if `path` is a .dat."""
    readouts = list(readouts_of(protocol, np.random.default_rng(0)))
    count = max(round(1e6 * megabytes / sum(readout.data.nbytes for readout in readouts)), 1)
    series = replace(protocol, repetitions=count)

    def repetitions() -> Iterator[list[ismrmrd.Acquisition]]:
        for repetition in range(count):
            for readout in readouts:
                readout.idx.repetition = repetition
            yield readouts

    if path.suffix == ".dat":
        write_dat(path, [twix_of(series, (readout for each in repetitions() for readout in each))])
        return
    each = repetitions()
    write_ismrmrd(path, header_of(series), next(each))
    with ismrmrd.File(str(path), "a") as file:
        for further in each:
            file["dataset"].acquisitions.extend(further)


def cost_of(path: Path) -> Cost:
    """Measure the reading of a file. The peak memory is the whole process's, from Linux's /proc."""
    best = min(repeat(partial(read_slices, path), number=1, repeat=2))
    (kilobytes,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return Cost(best, int(kilobytes) * 1024e-6)


def fresh_cost(name: str, protocol: Protocol, megabytes: int) -> Cost:
    """Write a file of this name and size, and measure its reading in a process of its own."""
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as process:
        write_series(path := Path(folder, name), protocol, megabytes)
        return process.submit(cost_of, path).result()


def compare_siemens(sizes: list[int]) -> None:
    """Print the cost of both kinds of file at these rising sizes in MB, and fail if a target is missed."""
    click.echo("| scan | size | Siemens | of ISMRMRD's time | peak memory | with ISMRMRD |")
    missed = []
    for name, protocol in LARGE.items():
        costs = []
        for size in sizes:
            ours, other = (fresh_cost(file, protocol, size) for file in ("meas.dat", "scan.h5"))
            costs.append(ours)
            times = f"{ours.seconds:.2f} s | {ours.seconds / other.seconds:.2f}×"
            click.echo(f"| {name} | {size} MB | {times} | {ours.peak_mb:.0f} MB | {other.peak_mb:.0f} MB |")
            if ours.seconds > MOST_OVER_ISMRMRD * other.seconds:
                missed.append(f"{name} at {size} MB is too slow against ISMRMRD")
        if costs[-1].peak_mb > max(MOST_MEMORY_GROWTH * costs[0].peak_mb, TABLE_MARGIN * other.peak_mb):
            missed.append(f"the memory for {name} is not flat")
        if costs[-1].seconds / sizes[-1] > MOST_SLOWING * costs[0].seconds / sizes[0]:
            missed.append(f"the time for {name} is not linear")
    if missed:
        raise click.ClickException("; ".join(missed))


def compare_h5py() -> None:
    """Print the time for small ISMRMRD files, as multiples of h5py's."""
    click.echo("| scan | readouts | h5py | the same rows | ready to solve |")
    for name, protocol in PROTOCOLS.items():
        readouts = list(readouts_of(protocol, np.random.default_rng(0)))
        with TemporaryDirectory() as folder:
            write_ismrmrd(path := Path(folder, "scan.h5"), header_of(protocol), readouts)
            base, *ours = (
                seconds(partial(read, path)) for read in (read_with_h5py, read_readouts, read_slices)
            )
        ratios = " | ".join(f"{time / base:.1f}×" for time in ours)
        click.echo(f"| {name} | {len(readouts)} | {1000 * base:.0f} ms | {ratios} |")


@click.command(help=__doc__)
@click.option("--siemens", is_flag=True, help="Compare Siemens files with ISMRMRD. It needs Linux.")
@click.option("--megabytes", type=click.IntRange(1), multiple=True, default=(200, 2000), help="Their sizes.")
def main(siemens: bool, megabytes: tuple[int, ...]) -> None:
    if siemens:
        compare_siemens(sorted(megabytes))
    else:
        compare_h5py()


if __name__ == "__main__":
    main()
