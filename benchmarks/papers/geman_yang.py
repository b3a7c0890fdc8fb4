"""Compare four forms of Geman and Yang's construction, on fully sampled noisy k-space of 128×128.

The forms differ in the matrix that stands for the penalty's curvature; docs/methods.md defines them. They run
with the paper's plain step, without momentum.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.papers.findings import Finding, span
from benchmarks.papers.subjects import square_image
from benchmarks.runs import reconstruct
from benchmarks.scans import with_noise
from mrrecon.arrays import Complex, Real
from mrrecon.fourier import to_kspace
from mrrecon.solvers.forms import FORMS

# σ of the real and of the imaginary part, for an image whose 99th percentile is 1.
NOISE = 0.05
ITERATIONS = 600
# A form has converged when its cost has this share of the way left to fall.
LEFT = 1e-4
# This share of the field of view cuts through the object, so that opposite borders differ.
CROP = 0.6


@dataclass(frozen=True)
class Outcome:
    """One form's run: the iterations that it took to converge, the time of one, and its last image."""

    iterations: int
    seconds_each: float
    image: Real


def findings(slices: Sequence[Complex]) -> Iterator[Finding]:
    """Run each form on a noisy crop of each slice (coils, rows, cols), and yield a row for each claim."""
    rng = np.random.default_rng(0)
    truths = [square_image(kspace, 128, CROP) for kspace in slices]
    noisy = [with_noise(to_kspace(truth[None].astype(np.complex64)), NOISE, rng) for truth in truths]
    runs = [{form: _run(kspace, form) for form in FORMS} for kspace in noisy]
    counts = {form: np.array([run[form].iterations for run in runs]) for form in FORMS}
    times = {form: np.array([run[form].seconds_each for run in runs]) for form in FORMS}
    borders = {
        form: np.array([_border_distance(run[form].image, run["exact"].image) for run in runs]) / NOISE
        for form in ("generalized", "circulant")
    }

    ratio = counts["generalized"] / counts["exact"]
    yield Finding(
        "generalized needs about as many iterations as exact",
        f"{span(counts['generalized'], 'd')} against {span(counts['exact'], 'd')}",
        ratio < 1.25,
    )
    ratio = times["generalized"] / times["circulant"]
    yield Finding(
        "an iteration of generalized costs what one of circulant does",
        f"{span(ratio, '.2f')} times as much; exact, by DCT, "
        f"{span(times['exact'] / times['circulant'], '.2f')}",
        ratio < 1.25,
    )
    yield Finding(
        "generalized has no border artefact",
        f"its border is {span(borders['generalized'], '.3f')} σ from exact's, and circulant's "
        f"{span(borders['circulant'], '.2f')} σ",
        borders["generalized"] < borders["circulant"] / 10,
    )
    ratio = counts["vectorial"] / counts["generalized"]
    yield Finding("vectorial needs many more iterations", f"{span(ratio, '.1f')} times as many", ratio > 2)


def _run(kspace: Complex, form: str) -> Outcome:
    """Run one form on k-space (1, rows, cols) for all `ITERATIONS`, and find when it converged."""
    settings = {"form": form, "momentum": False, "iterations": ITERATIONS, "tolerance": 0}
    run = reconstruct(
        [kspace], "geman-yang", settings | {"scale": 1, "lambda": 2 * NOISE, "delta": NOISE / 10}
    )
    above = run.log["cost"] - run.log["cost"].min()
    iterations = int(np.argmax(above <= LEFT * above[0])) + 1
    # Other work on the machine can only slow an iteration down.
    return Outcome(iterations, float(np.diff(run.log["seconds"]).min()), run.images[0])


def _border_distance(image: Real, other: Real) -> float:
    """Compute the root mean square difference of two images over their outermost pixels."""
    border = np.ones(image.shape, bool)
    border[1:-1, 1:-1] = False
    return float(np.sqrt(np.mean((image - other)[border] ** 2)))
