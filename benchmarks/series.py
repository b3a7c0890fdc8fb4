"""Test whether a joint solve invents or erases change, beside separate solving and tuned BART.

    python -m benchmarks.series [SCAN.h5] [--acceleration R] [--noise S] [--seed N] [--no-bart] [--cost]

SCAN.h5 is a fully sampled scan that lends its anatomy. Without it, the phantom does. The exit status is 1 if
the default misses a target. --cost measures time and memory instead, on ever longer series.
"""

import argparse
import tracemalloc
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks import bart
from benchmarks.series_subjects import Subject, acquire, anatomy_of, subjects
from benchmarks.tuning import climb
from mrrecon import reconstruct, reconstruct_file
from mrrecon.arrays import Complex, Image

WAYS = ("joint", "separate")
# The numbers of frames for --cost.
LENGTHS = (8, 16, 100, 500)


def solved(kspace: Complex, series: str) -> tuple[Image, str]:
    """Give mrrecon's complex series (pictures, rows, cols) for a value of `series`, and what that chose."""
    result = reconstruct(kspace, axes="echoes,coils,rows,cols", settings={"series": series}, jobs=1)
    return np.moveaxis((result.image * np.exp(1j * result.phase))[:, :, 0], -1, 0), result.sidecar["series"]


def tuned_bart(subject: Subject, kspace: Complex) -> Image:
    """Give BART's local low rank at the weight, and at the scale, that come nearest to the truth."""
    series_at = cache(lambda weight: bart.local_low_rank(kspace, weight))
    _, (weight,) = climb(lambda weight: subject.signal_to_error(series_at(weight)), 0.005)
    magnitudes = np.abs(series_at(weight))
    return series_at(weight) * np.sum(magnitudes * np.abs(subject.truth)) / np.sum(magnitudes**2)


def missed(default: dict[str, float], separate: dict[str, float]) -> list[str]:
    """List the figures in which the default misses its target."""
    targets = {
        "dB": lambda value: value >= separate["dB"] - 0.2,
        "kept %": lambda value: value >= separate["kept %"],
        "leaked %": lambda value: abs(value) <= 10,
        "bias %": lambda value: abs(value) < 3,
        "error %": lambda value: value < separate["error %"],
        "peak error %": lambda value: abs(value) <= 5,
        "phase error °": lambda value: value <= separate["phase error °"],
    }
    return [name for name, value in default.items() if not targets[name](value)]


def print_costs(kspace: Complex) -> None:
    """Print the time for each frame of a joint and of a separate run on one core, and the joint one's memory.

    The memory is the peak of NumPy's arrays in a further run, since tracing them takes time.
    """
    print("| frames | joint, ms a frame | separate | ratio | MB |\n|" + " --- |" * 5)
    with TemporaryDirectory() as folder:
        scan, output = Path(folder, "scan.npy"), Path(folder, "image.nii")

        def seconds(series: str) -> float:
            output.unlink(missing_ok=True)
            started = perf_counter()
            reconstruct_file(
                scan,
                output,
                axes="repetitions,coils,rows,cols",
                settings={"series": series},
                jobs=1,
                overwrite=True,
            )
            return perf_counter() - started

        # The first length comes twice, as its first runs load the kernels.
        for number, frames in enumerate((LENGTHS[0], *LENGTHS)):
            np.save(scan, kspace[:frames])
            joint, separate = seconds("auto"), seconds("separate")
            tracemalloc.start()
            seconds("auto")
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            if number:
                times = f"{1e3 * joint / frames:.0f} | {1e3 * separate / frames:.0f} | {joint / separate:.2f}"
                print(f"| {frames} | {times} | {peak:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scan", type=Path, nargs="?")
    parser.add_argument("--acceleration", type=float, default=4)
    parser.add_argument("--noise", type=float, default=0.02, help="of each real part, over the intensity")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-bart", action="store_true")
    parser.add_argument("--cost", action="store_true")
    args = parser.parse_args()
    if args.cost:
        return print_costs(
            acquire(np.stack([anatomy_of(args.scan)] * max(LENGTHS)), args.acceleration, args.noise, 0)
        )

    print("| series | figure | joint | separate | BART | `auto` chose |\n|" + " --- |" * 6)
    has_missed = False
    for subject in subjects(anatomy_of(args.scan), args.seed):
        kspace = acquire(subject.truth, args.acceleration, args.noise, args.seed)
        default, chosen = solved(kspace, "auto")
        series = [default if chosen == way else solved(kspace, way)[0] for way in WAYS]
        series += [] if args.no_bart else [tuned_bart(subject, kspace)]
        columns = [{"dB": subject.signal_to_error(each), **subject.figures(each)} for each in series]
        misses = missed(columns[WAYS.index(chosen)], columns[1])
        has_missed |= bool(misses)
        for name in columns[0]:
            cells = [f"{column[name]:.1f}" for column in columns] + [""] * args.no_bart
            print(
                "|", " | ".join([subject.name, name, *cells, chosen + ", **missed**" * (name in misses)]), "|"
            )
    raise SystemExit(has_missed)


if __name__ == "__main__":
    main()
