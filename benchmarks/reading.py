"""Time the ISMRMRD reader against h5py's own reading of the same rows."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from timeit import repeat

import click
import h5py
import numpy as np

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
        for index in range(scan.slices):
            scan.read(0, index)


def seconds(work: Callable[[], None]) -> float:
    """Time `work`, as the best of `REPEATS` calls."""
    return min(repeat(work, number=1, repeat=REPEATS))


@click.command(help=__doc__)
def main() -> None:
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


if __name__ == "__main__":
    main()
