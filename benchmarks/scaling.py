"""Measure memory and time at one and ten times the usual size, and how well two cores are used."""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, sleep

import click
import h5py
import ismrmrd
import numpy as np

from benchmarks.scans import full_slice
from mrrecon.evaluation.protocol import Protocol
from mrrecon.evaluation.sampling import random_lines, random_points
from mrrecon.evaluation.scanner import header_of
from mrrecon.fourier import positions, to_kspace

# The slices, or planes, of a scan of the usual size.
USUAL = 48
# How often a run's memory is looked at.
POLL_SECONDS = 0.01
# The readouts that are written at a time, so that a large scan is never whole in memory.
BLOCK = 512


@dataclass(frozen=True)
class Usage:
    """The wall-clock time of some runs, and the peak memory of the first of them."""

    seconds: float
    # Without mapped files, whose pages the system can drop, and with them.
    private_mb: float
    resident_mb: float


def write_plain(path: Path, slices: int, compression: str | None = None) -> None:
    """Write a plain HDF5 scan whose slices are all the 8-coil phantom at 256×256, with 4× random lines."""
    sampled = full_slice(None) * random_lines(256, 4, 24, np.random.default_rng(0))
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset(
            "kspace", (slices, *sampled.shape), np.complex64, compression=compression
        )
        depth = dataset.chunks[0] if dataset.chunks else 1
        for start in range(0, slices, depth):
            dataset[start : start + depth] = np.stack([sampled] * min(depth, slices - start))


def write_slab(path: Path, planes: int) -> None:
    """Write a 3D ISMRMRD scan of `planes` × 256 × 256, with half of its lines and partitions sampled.

    Each plane across the readout shows the same slice of the phantom, at its own intensity.
    """
    protocol = Protocol(matrix=(planes, 256), coils=8, slices=256, spacing_mm=1, slab_oversampling=1)
    plane, places = full_slice(None), np.argwhere(random_points((256, 256), 2, 24, np.random.default_rng(0)))
    profile = np.exp(-((6 * positions(2 * planes)) ** 4))
    echo = to_kspace(profile.astype(np.complex64), axes=(0,))
    with ismrmrd.File(str(path), "w") as file:
        file["dataset"].header = header_of(protocol)
        for start in range(0, len(places), BLOCK):
            readouts = []
            for line, partition in places[start : start + BLOCK]:
                readout = ismrmrd.Acquisition.from_array(
                    np.outer(plane[:, line, partition], echo), center_sample=planes
                )
                readout.idx.kspace_encode_step_1, readout.idx.kspace_encode_step_2 = line, partition
                readouts.append(readout)
            if start:
                file["dataset"].acquisitions.extend(readouts)
            else:
                file["dataset"].acquisitions = readouts


def start_run(scan: Path, name: str, *options: str) -> subprocess.Popen[bytes]:
    """Start `mrrecon recon` as a process, writing NAME.nii.gz anew beside the scan."""
    output = scan.with_name(f"{name}.nii.gz")
    output.unlink(missing_ok=True)
    command = [sys.executable, "-m", "mrrecon", "recon", str(scan), "-o", str(output), *options]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def measure(*runs: subprocess.Popen[bytes]) -> Usage:
    """Wait until all these runs end, and meanwhile watch the first one's memory in Linux's /proc."""
    started, peaks = perf_counter(), np.zeros(2)
    while any(run.poll() is None for run in runs):
        with suppress(OSError, KeyError):
            status = dict(re.findall(r"(\w+):\s+(\d+) kB", Path(f"/proc/{runs[0].pid}/status").read_text()))
            peaks = np.maximum(peaks, [int(status[name]) * 1024e-6 for name in ("RssAnon", "VmHWM")])
        sleep(POLL_SECONDS)
    if any(run.returncode for run in runs):
        raise click.ClickException("a run failed")
    return Usage(perf_counter() - started, private_mb=peaks[0], resident_mb=peaks[1])


@click.command(help=f"{__doc__} It needs Linux, and 5 GB in TMPDIR.")
def main() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    writers: dict[str, Callable[[Path, int], None]] = {
        "plain HDF5": write_plain,
        "gzip HDF5": partial(write_plain, compression="gzip"),
        "3D ISMRMRD": write_slab,
    }
    with TemporaryDirectory() as folder:
        write_plain(scan := Path(folder, "scan.h5"), USUAL)
        measure(start_run(scan, "warm", "--slices", "0"))
        first, second = (("--jobs", "1", "--slices", half) for half in (f":{USUAL // 2}", f"{USUAL // 2}:"))
        rounds = [
            (
                measure(start_run(scan, "both")).seconds,
                measure(start_run(scan, "a", *first), start_run(scan, "b", *second)).seconds,
            )
            for _ in range(3)
        ]
        click.echo(
            "One run on two cores: {:.1f} s. Two runs of half the slices: {:.1f} s.".format(
                *np.min(rounds, 0)
            )
        )
        click.echo("| scan | slices or planes | file | time | private memory | resident memory |")
        for name, write in writers.items():
            for count in (USUAL, 10 * USUAL):
                write(scan, count)
                usage = measure(start_run(scan, "image"))
                figures = f"{usage.seconds:.1f} s | {usage.private_mb:.0f} MB | {usage.resident_mb:.0f} MB"
                click.echo(f"| {name} | {count} | {scan.stat().st_size / 1e6:.0f} MB | {figures} |")


if __name__ == "__main__":
    main()
