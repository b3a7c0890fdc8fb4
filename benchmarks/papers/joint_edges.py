"""Test joint reconstruction of several contrasts from their edges.

The masks are radial and Poisson at 4×, and σ is 4 and 10 of 255. Every method has its best λ.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks import bart
from benchmarks.papers.findings import Finding, span
from benchmarks.runs import reconstruct
from benchmarks.scans import signal_to_error, with_noise
from benchmarks.tuning import climb
from mrrecon.arrays import Complex, Real
from mrrecon.evaluation.sampling import poisson_disc, pseudo_radial
from mrrecon.fourier import to_kspace
from mrrecon.jobs.workers import available_cores

ACCELERATION, SIGMAS = 4, (4 / 255, 10 / 255)
# Two norms count as alike if their scores are less than this many dB apart.
ALIKE = 0.5


def findings(subjects: Sequence[Real], with_bart: bool) -> Iterator[Finding]:
    """Score each variant on each subject (contrasts, rows, cols), and yield a row for each comparison."""
    rng = np.random.default_rng(0)
    cases = [
        (with_noise(to_kspace(truth[:, None].astype(np.complex64)), sigma, rng) * mask, truth)
        for truth in subjects
        for shape in [(truth.shape[1], truth.shape[2])]
        for mask in (pseudo_radial(shape, ACCELERATION), poisson_disc(shape, ACCELERATION, 16, rng))
        for sigma in SIGMAS
    ]
    with ThreadPoolExecutor(available_cores()) as pool:
        by_case = list(pool.map(partial(_scores, with_bart=with_bart), *zip(*cases, strict=True)))
    lead = {name: np.array([scores["weighted"] - scores[name] for scores in by_case]) for name in by_case[0]}

    yield Finding("weighted beats plain", f"{span(lead['plain'], '+.1f')} dB", lead["plain"] > 0)
    for norm in ("nuclear", "spectral"):
        yield Finding(
            f"the {norm} norm is like Frobenius's",
            f"{span(-lead[norm], '+.1f')} dB",
            np.abs(lead[norm]) < ALIKE,
        )
    for rival, name in (
        ("each contrast alone", "alone"),
        ("BART's joint TV", "bart"),
        ("`nls` on each", "nls"),
    ):
        measured = f"{span(lead[name], '+.1f')} dB" if name in lead else "not measured: bart is not installed"
        yield Finding(f"not in the paper: against {rival}", measured)


def _scores(kspace: Complex, truth: Real, with_bart: bool) -> dict[str, float]:
    """Give each variant's and rival's signal-to-error ratio at its best λ, in dB and over all contrasts.

    kspace: (contrasts, 1, rows, cols), zero-filled. truth: (contrasts, rows, cols).
    """

    def best(chosen: slice, method: str, settings: dict[str, Any]) -> float:
        """Score a method on the `chosen` contrasts together, searching for λ from its automatic value."""

        def score(weight: float) -> float:
            run = reconstruct(list(kspace[chosen]), method, settings | {"lambda": weight, "scale": 1})
            return _mean_score(run.images, truth[chosen])

        start = reconstruct(list(kspace[chosen]), method, {"iterations": 1, "scale": 1} | settings)
        return climb(score, start.resolved["lambda"]).score

    def alone(method: str) -> float:
        """Score a method that takes each contrast by itself, with a λ for each."""
        return float(np.mean([best(np.s_[number : number + 1], method, {}) for number in range(len(truth))]))

    variants: dict[str, dict[str, Any]] = {
        "weighted": {},
        "plain": {"weighted": False},
        "nuclear": {"norm": "nuclear"},
        "spectral": {"norm": "spectral"},
    }
    scores = {name: best(np.s_[:], "joint-edges", settings) for name, settings in variants.items()}
    if with_bart:
        tuned = climb(lambda weight: _mean_score(bart.joint_variation(kspace, weight), truth), 0.02)
        scores["bart"] = tuned.score
    return scores | {"alone": alone("joint-edges"), "nls": alone("nls")}


def _mean_score(images: Real, truth: Real) -> float:
    """Average the signal-to-error ratio, in dB, over the contrasts of images (contrasts, rows, cols)."""
    return float(np.mean(list(map(signal_to_error, images, truth))))
