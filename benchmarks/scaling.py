"""Measure memory and time at one and ten times the usual size, and how well two cores are used."""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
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

USUAL = 48
POLL_SECONDS = 0.01
BLOCK = 512


def write_plain(path: Path, slices: int, compression: str | None = None) -> None:
    sampled = full_slice(None) * random_lines(256, 4, 24, np.random.default_rng(0))
    with h5py.File(path, "w") as file:
        stored = file.create_dataset(
            "kspace", (slices, *sampled.shape), np.complex64, compression=compression
        )
        depth = stored.chunks[0] if stored.chunks else 1
        for start in range(0, slices, depth):
            stored[start : start + depth] = np.stack([sampled] * min(depth, slices - start))


def write_slab(path: Path, planes: int) -> None:
    """Each plane across the readout shows the same slice, at its own intensity."""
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
    output = scan.with_name(f"{name}.nii.gz")
    output.unlink(missing_ok=True)
    command = [sys.executable, "-m", "mrrecon", "recon", str(scan), "-o", str(output), *options]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def measure(*runs: subprocess.Popen[bytes]) -> tuple[float, float, float]:
    """The seconds until all end, and the first one's peak MB: private, and with its mapped files."""
    started, peaks = perf_counter(), np.zeros(2)
    while any(run.poll() is None for run in runs):
        with suppress(OSError, KeyError):
            status = dict(re.findall(r"(\w+):\s+(\d+) kB", Path(f"/proc/{runs[0].pid}/status").read_text()))
            peaks = np.maximum(peaks, [int(status[name]) * 1024e-6 for name in ("RssAnon", "VmHWM")])
        sleep(POLL_SECONDS)
    if any(run.returncode for run in runs):
        raise click.ClickException("a run failed")
    return perf_counter() - started, peaks[0], peaks[1]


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
                measure(start_run(scan, "both"))[0],
                measure(start_run(scan, "a", *first), start_run(scan, "b", *second))[0],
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
                seconds, private, resident = measure(start_run(scan, "image"))
                figures = f"{seconds:.1f} s | {private:.0f} MB | {resident:.0f} MB"
                click.echo(f"| {name} | {count} | {scan.stat().st_size / 1e6:.0f} MB | {figures} |")


if __name__ == "__main__":
    main()
