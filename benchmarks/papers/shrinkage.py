"""Test non-local shrinkage (`nls`) at 5× random sampling. Every method runs at its best weights.

Mohsin, Ongie and Jacob, "Iterative Shrinkage Algorithm for Patch-Smoothness Regularized Medical Image
Recovery". Its rival in speed is iterative reweighting (`irw`).
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks import bart
from benchmarks.papers.findings import Finding, span
from benchmarks.runs import Run, reconstruct
from benchmarks.scans import image_of, signal_to_error
from benchmarks.tuning import climb
from mrrecon.arrays import Complex, Real
from mrrecon.evaluation.sampling import random_points
from mrrecon.jobs.workers import available_cores

# The potentials that level off for large differences, each with the config key that is tuned beside λ.
SATURATING = {"lp": "threshold", "h1": "delta", "peyre": "delta", "nltv": "delta"}
CONVERGED = {"iterations": 200, "tolerance": 3e-4}
# Where the search for the threshold of `lp` starts.
FIRST_THRESHOLD = 0.4
# The paper's race: 45 values of β, with five iterations each.
PAPERS_RUN = {"iterations": 225, "tolerance": 0}
# Costs that are this share apart count as the same.
SAME = 0.005


class Race(NamedTuple):
    """How nls compares with irw on one slice. A speed-up is irw's time over that of nls."""

    # The last cost of nls over that of irw, minus 1.
    excess_cost: float
    # Over the paper's 225 iterations each.
    speed_up: float
    # If each stops at the same cost: with the paper's schedule, and with the preset's schedule and momentum.
    speed_up_to_cost: float
    speed_up_with_momentum: float


def findings(slices: Sequence[Complex], with_bart: bool) -> Iterator[Finding]:
    """Undersample each slice (coils, rows, cols), and yield a row for each claim of quality and of speed."""
    rng = np.random.default_rng(0)
    cases = [
        (full * random_points((full.shape[1], full.shape[2]), 5, 16, rng), image_of(full)) for full in slices
    ]
    with ThreadPoolExecutor(available_cores()) as pool:
        by_case = list(pool.map(partial(_scores, with_bart=with_bart), *zip(*cases, strict=True)))
    scores = {name: np.array([case[name] for case in by_case]) for name in by_case[0]}

    gain = scores["lp"] - scores["total variation"]
    yield Finding(
        "0.3 to 4 dB over total variation",
        f"{span(gain, '+.1f')} dB{'' if with_bart else ', without BART'}",
        gain >= 0.3,
    )
    gains = {name: scores[name] - scores["l1"] for name in SATURATING}
    yield Finding(
        "saturating potentials beat ℓ1",
        ", ".join(f"{name} {span(gain, '+.1f')}" for name, gain in gains.items()) + " dB",
        np.concatenate(list(gains.values())) > 0,
    )

    apart, papers, plain, fast = np.array([_race(kspace) for kspace, _ in cases]).T
    yield Finding("the same cost as `irw`", f"{span(100 * apart, '+.2f')}% apart", np.abs(apart) < SAME)
    yield Finding(
        "in a tenth of the time, over the paper's 225 iterations each",
        f"{span(papers, '.1f')} times faster",
        papers > 5,
    )
    yield Finding(
        "in a tenth of the time, if each stops at that cost",
        f"{span(plain, '.1f')} times; with the preset's momentum and schedule, {span(fast, '.1f')}",
        plain > 5,
    )


def _scores(kspace: Complex, truth: Real, with_bart: bool) -> dict[str, float]:
    """Give the signal-to-error ratio in dB of total variation and of nls with each potential, by name.

    kspace: (coils, rows, cols), zero-filled. Total variation is the best of mrrecon's two and BART's.
    """

    def best(method: str, settings: dict[str, Any], *others: str) -> float:
        """Score a method at its best λ, and the best values of the config keys `others`."""
        keys = ("lambda", *others)
        start = reconstruct([kspace], method, settings).resolved | {"threshold": FIRST_THRESHOLD}

        def score(*values: float) -> float:
            run = reconstruct([kspace], method, settings | CONVERGED | dict(zip(keys, values, strict=True)))
            return signal_to_error(run.images[0], truth)

        return climb(score, *(start[key] for key in keys)).score

    variations = [best("geman-yang", {"potential": "l1", "neighbours": count}) for count in (4, 8)]
    if with_bart:
        variations.append(bart.tuned(kspace, truth, bart.TOTAL_VARIATION, uniform=len(kspace) == 1))
    return {"total variation": max(variations), "l1": best("nls", {"potential": "l1"})} | {
        name: best("nls", {"potential": name}, key) for name, key in SATURATING.items()
    }


def _race(kspace: Complex) -> Race:
    """Run nls and irw on one criterion, for zero-filled k-space (coils, rows, cols), and compare them."""
    last_beta = reconstruct([kspace], "nls", {}).resolved["beta"]["stop"]
    schedule = f"{{start: 0.01, factor: 2, every: 5, stop: {last_beta}}}"
    # Reweighting needs no continuation in β, and the paper gives it none.
    reweighted = reconstruct([kspace], "irw", PAPERS_RUN | {"beta": last_beta})
    plain = reconstruct([kspace], "nls", PAPERS_RUN | {"beta": schedule, "momentum": False})
    fast = reconstruct([kspace], "nls", PAPERS_RUN | {"refine": False})

    def lead(run: Run) -> float:
        """Divide irw's time by this run's, to the first iteration at the last β that reaches the finish.

        The finish lies the share `SAME` above the higher of their last costs.
        """
        finish = (1 + SAME) * max(run.log["cost"][-1], reweighted.log["cost"][-1])
        theirs, ours = (
            log["seconds"][(log["cost"] <= finish) & (log["beta"] == log["beta"][-1])][0]
            for log in (reweighted.log, run.log)
        )
        return float(theirs / ours)

    last, other = plain.log[-1], reweighted.log[-1]
    return Race(last["cost"] / other["cost"] - 1, other["seconds"] / last["seconds"], lead(plain), lead(fast))
