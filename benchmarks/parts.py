"""Profile a run by its parts, on one core, and set each part against the least that it could take.

The profile samples the call stack, so that it slows nothing down and sees the worker thread too.
"""

import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from threading import Event, Thread
from time import perf_counter
from timeit import repeat
from traceback import walk_stack
from typing import NamedTuple

import numpy as np
from scipy import fft

from mrrecon.arrays import Complex, Shape
from mrrecon.calibration.coils.compression import compression
from mrrecon.calibration.scan_calibration import MEASURED_SLICES
from mrrecon.fourier import resize

SAMPLING_SECONDS = 0.002
REST = "writing, and the rest"
# The part that a function belongs to. The first of these that is anywhere in the call stack counts.
PARTS = {
    "open_selection": "opening the file",
    "calibrate": "measuring the scan",
    "espirit": "ESPIRiT",
    "calibrate_shots": "fitting the coils",
    "load_slice": "reading and compressing",
    "_check": "checks",
    "_result": "combining the coils",
    "normal": "AᴴA",
    "refine": "the refinement, without AᴴA",
    "solve": "the iterations, without AᴴA",
}


class Limit(NamedTuple):
    """The plain work that a part cannot do without, and its time for one slice."""

    work: str
    seconds: float


def profile(run: Callable[[], object]) -> dict[str, float]:
    """Call `run`, which must compute on one thread at a time, and give the seconds of each of its parts."""
    seconds: dict[str, float] = Counter()  # type: ignore[assignment]
    finished = Event()

    def sample() -> None:
        before = perf_counter()
        while not finished.wait(SAMPLING_SECONDS):
            names = {
                frame.f_code.co_name
                for top in sys._current_frames().values()
                for frame, _ in walk_stack(top)
                if "mrrecon" in Path(frame.f_code.co_filename).parts
            }
            now = perf_counter()
            seconds[next((part for name, part in PARTS.items() if name in names), REST)] += now - before
            before = now

    sampler = Thread(target=sample)
    sampler.start()
    try:
        run()
    finally:
        finished.set()
        sampler.join()
    return dict(seconds)


def limits(kspace: Complex, grid: Shape, iterations: float, is_cartesian: bool) -> dict[str, Limit]:
    """Time the limit of each part, for k-space (slices, coils, ...) whose slices take these `iterations`.

    The limits are copies and SciPy's FFTs. A part that has found a way around them comes out below 1.
    """

    def seconds(work: Callable[[], object]) -> float:
        return min(repeat(work, number=1, repeat=5))

    one = kspace[0]
    virtual = len(
        compression((resize(one, (32, 32)) if is_cartesian else one).reshape(len(one), -1), 0).forward
    )
    image = np.ones(grid, np.complex64)
    copy, transform, image_copy = seconds(one.copy), seconds(lambda: fft.fft2(image)), seconds(image.copy)
    # Whole lines need the transform along one axis, and a trajectory needs both at twice the size.
    padded = np.ones(np.multiply(grid, 2), np.complex64)
    one_way = seconds(lambda: fft.fft(image) if is_cartesian else fft.fft2(padded))
    measured = min(MEASURED_SLICES / len(kspace), 1)
    return {
        PARTS["open_selection"]: Limit("a copy of one slice", copy / len(kspace)),
        PARTS["calibrate"]: Limit("an FFT of each coil that is measured", measured * len(one) * transform),
        PARTS["espirit"]: Limit("an FFT of each virtual coil", virtual * transform),
        PARTS["calibrate_shots"]: Limit("one AᴴA", 2 * virtual * one_way),
        PARTS["load_slice"]: Limit("two copies of the slice", 2 * copy),
        PARTS["_check"]: Limit("an FFT of each virtual coil", virtual * transform),
        PARTS["_result"]: Limit("a copy of the maps", virtual * image_copy),
        PARTS["normal"]: Limit(
            "two FFTs of each virtual coil an iteration", 2 * iterations * virtual * one_way
        ),
        PARTS["refine"]: Limit("as for the iterations", 2 * iterations * transform),
        PARTS["solve"]: Limit("two FFTs of the image an iteration", 2 * iterations * transform),
        REST: Limit("a copy of the image", image_copy),
    }
