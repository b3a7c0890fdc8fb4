"""Test ARTUR's potentials on the phantom: 64×64, 64 angles and 6 million counts, each at its best λ and δ.

Charbonnier, Blanc-Féraud, Aubert and Barlaud, "Deterministic Edge-Preserving Regularization in Computed
Imaging".
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.papers.findings import Finding, span
from benchmarks.papers.subjects import phantom
from benchmarks.runs import invert_sinogram
from benchmarks.tuning import climb
from mrrecon.arrays import Real
from mrrecon.operators.projection import Projection

SIZE, COUNTS = 64, 6e6
CONVEX, NON_CONVEX = ("hyperbolic", "green"), ("hebert-leahy", "geman-mcclure")
# A step between neighbours of at least this size is an edge. The brightest tissue is 1.
EDGE = 0.1
# The values of δ that are tried, in the same unit.
DELTAS = (0.005, 0.01, 0.02, 0.04, 0.08, 0.16)
SETTINGS = {"neighbours": 8, "positivity": True, "tolerance": 3e-4, "iterations": 100}


def findings() -> Iterator[Finding]:
    """Reconstruct a sinogram with Poisson noise by each potential, and yield a row for each claim."""
    truth = phantom((SIZE, SIZE))
    clean = Projection(SIZE, 1, np.pi * np.arange(SIZE) / SIZE, SIZE // 2).forward(truth[..., None])[..., 0]
    gain = COUNTS / clean.sum()
    sinogram = (np.random.default_rng(0).poisson(gain * clean.clip(min=0)) / gain).astype(np.float32)
    images = {name: _best_image(sinogram, truth, name) for name in ("quadratic", *CONVEX, *NON_CONVEX)}

    ratios = {name: _variance_ratio(image, truth) for name, image in images.items()}
    yield Finding(
        "edge-preserving potentials beat the quadratic one",
        ", ".join(f"{name} {ratio:.1f} dB" for name, ratio in ratios.items()),
        [ratios[name] > ratios["quadratic"] for name in CONVEX + NON_CONVEX],
    )
    convex, others = (
        [100 * _edge_height(images[name], truth) for name in kind] for kind in (CONVEX, NON_CONVEX)
    )
    yield Finding(
        "non-convex ones give sharper edges",
        f"edges keep {span(others, '.0f')}% of their step, against {span(convex, '.0f')}% with convex ones",
        [height > max(convex) for height in others],
    )


def _best_image(sinogram: Real, truth: Real, potential: str) -> Real:
    """Reconstruct a sinogram (detectors, angles) with one potential, at its best λ and δ for `truth`.

    The best λ moves with δ, so each δ has a search of its own.
    """

    def best_at(delta: float | str) -> Real:
        """Give the image at the best λ for this δ, searching from the automatic λ."""
        settings = SETTINGS | {"potential": potential, "delta": delta}

        def image(weight: float) -> Real:
            return invert_sinogram(sinogram, "artur", settings | {"lambda": weight}).images[0]

        start = invert_sinogram(sinogram, "artur", settings).resolved["lambda"]
        best = climb(lambda weight: _variance_ratio(image(weight), truth), start, factor=2**0.5)
        return image(*best.arguments)

    images = [best_at("auto")] if potential == "quadratic" else map(best_at, DELTAS)
    return max(images, key=lambda image: _variance_ratio(image, truth))


def _variance_ratio(image: Real, truth: Real) -> float:
    """Compute the paper's signal-to-noise ratio in dB, 10·log₁₀(var(truth) / var(image − truth))."""
    return float(10 * np.log10(truth.var() / (image - truth).var()))


def _edge_height(image: Real, truth: Real) -> float:
    """Give the mean share of each edge's true step that the image takes between the same two pixels."""
    steps, true_steps = (
        np.concatenate([np.diff(picture, axis=axis).ravel() for axis in (0, 1)]) for picture in (image, truth)
    )
    edges = np.abs(true_steps) >= EDGE
    return float(np.mean(steps[edges] / true_steps[edges]))
