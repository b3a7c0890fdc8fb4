"""The potentials φ(t), which say what a difference of size t ≥ 0 between neighbours costs.

A potential that grows more slowly than t² preserves edges. The solvers need only φ and its half-quadratic
weight w(t) = φ′(t)/t, which says how strongly a pair of pixels is smoothed. δ is the size of difference, in
the image's units, above which it counts as an edge.

Up to a factor and a constant, `hyperbolic`, `green`, `hebert_leahy` and `geman_mcclure` are those of
Charbonnier et al., "Deterministic edge-preserving regularization in computed imaging". `lp`, `h1`, `peyre`
and `nltv` are those of Mohsin, Ongie and Jacob, "Iterative shrinkage algorithm for patch-smoothness
regularized medical image recovery".

Each formula maps s = t², δ and the exponent p to (φ, w), and ignores what it does not need. The kernels
compile these very functions, so they keep to what numba supports, and their constants are float32: a Python
float would widen the arithmetic and halve the vector lanes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

# float32 inside a kernel, float64 outside.
Number = Any
Formula = Callable[[Number, Number, Number], tuple[Number, Number]]

HALF, ONE, TWO = np.float32(0.5), np.float32(1), np.float32(2)
# The derivative of erf at 0.
ERF_SLOPE = np.float32(2 / math.sqrt(math.pi))


def quadratic(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = t² and w = 2, for s = t². This is Tikhonov's penalty, which keeps no edges."""
    return s, TWO


def hyperbolic(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = √(δ² + t²) and w = 1/φ, for s = t². This is a smoothed total variation."""
    root = np.sqrt(delta * delta + s)
    return root, ONE / root


def huber(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = t²/2 up to δ and δt − δ²/2 beyond, and w = min(1, δ/t), for s = t²."""
    t = np.sqrt(s)
    clipped = min(t, delta)
    return clipped * (t - HALF * clipped), clipped / t


def green(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = 2 log cosh(t/δ) and w = 2 tanh(t/δ) / (δt), for s = t²."""
    u = np.sqrt(s) / delta
    # cosh overflows single precision at u = 89, so both terms come from exp(−2u) − 1.
    decay = np.expm1(-TWO * u)
    return TWO * (u + np.log1p(HALF * decay)), -TWO * decay / ((TWO + decay) * u * delta * delta)


def hebert_leahy(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = log(1 + t²/δ²) and w = 2 / (δ² + t²), for s = t²."""
    return np.log1p(s / (delta * delta)), TWO / (delta * delta + s)


def geman_mcclure(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = t² / (δ² + t²) and w = 2δ² / (δ² + t²)², for s = t²."""
    inverse = ONE / (delta * delta + s)
    return s * inverse, TWO * (delta * inverse) * (delta * inverse)


def l1(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = t and w = 1/t, for s = t². On single pixels this is anisotropic total variation."""
    t = np.sqrt(s)
    return t, ONE / t


def lp(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = t^p / p and w = t^(p − 2), for s = t²."""
    power = s ** (HALF * p)
    return power / p, power / s


def lp_half(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = 2√t and w = t^(−3/2), for s = t². This is `lp` at p = ½, by square roots alone."""
    power = np.sqrt(np.sqrt(s))
    return TWO * power, power / s


def h1(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = 1 − exp(−t²/2δ²) and w = exp(−t²/2δ²) / δ², for s = t²."""
    exponent = -HALF * s / (delta * delta)
    return -np.expm1(exponent), np.exp(exponent) / (delta * delta)


def peyre(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = 1 − exp(−t/δ) and w = exp(−t/δ) / (δt), for s = t²."""
    t = np.sqrt(s)
    return -np.expm1(-t / delta), np.exp(-t / delta) / (t * delta)


def nltv(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    """Give φ = erf(t/δ) and w = 2 exp(−t²/δ²) / (√π δt), for s = t²."""
    t = np.sqrt(s)
    return math.erf(t / delta), ERF_SLOPE * np.exp(-s / (delta * delta)) / (t * delta)


@dataclass(frozen=True)
class PotentialFamily:
    """A potential before its δ is chosen: its formula, and what the automatic weights need to know of it."""

    formula: Formula
    # The automatic δ, as a multiple of the error e that is expected in the image. For a redescending
    # potential it multiplies √(e (e + a typical edge)) instead.
    delta_factor: float
    # A factor on the automatic λ.
    lambda_factor: float = 1.0
    # The influence φ′ dies away beyond δ, so any error much larger than δ passes for an edge, and stays.
    redescending: bool = False
    # φ has a corner at 0, where w is infinite, so only a finite β makes the potential smooth.
    has_corner: bool = False
    # φ is a power of t and has no δ of its own. δ then stands for the knee, up to which β rounds the corner.
    power_law: bool = False


# The potentials by their names in a config. Each `width` and `strength` was chosen for image quality on the
# scans of docs/benchmarks.md, and benchmarks/methods.py measures what they give.
FAMILIES = {
    "quadratic": PotentialFamily(quadratic, delta_factor=1, lambda_factor=0.2),
    "hyperbolic": PotentialFamily(hyperbolic, delta_factor=0.15),
    "huber": PotentialFamily(huber, delta_factor=0.2),
    "green": PotentialFamily(green, delta_factor=0.2),
    "hebert-leahy": PotentialFamily(hebert_leahy, delta_factor=0.4, redescending=True),
    "geman-mcclure": PotentialFamily(geman_mcclure, delta_factor=1.2, lambda_factor=1.3, redescending=True),
    "l1": PotentialFamily(l1, delta_factor=0.2, has_corner=True, power_law=True),
    "lp": PotentialFamily(lp, delta_factor=0.6, has_corner=True, power_law=True),
    "h1": PotentialFamily(h1, delta_factor=1.1, lambda_factor=0.9, redescending=True),
    "peyre": PotentialFamily(peyre, delta_factor=3, lambda_factor=0.7, redescending=True, has_corner=True),
    "nltv": PotentialFamily(nltv, delta_factor=4, lambda_factor=0.8, redescending=True, has_corner=True),
}

# Stands for t = 0, where some formulas divide zero by zero. Its square is still a normal float32.
NEAR_ZERO = 1e-15
# The exponent of `lp`, unless the config sets `p`. benchmarks/methods.py compares it with `l1`, or p = 1.
DEFAULT_P = 0.5


@dataclass(frozen=True)
class Potential:
    """One potential φ: its name in `FAMILIES`, its δ in the image's units, and for `lp` its exponent p."""

    name: str
    delta: float = 1.0
    p: float = DEFAULT_P

    @property
    def formula(self) -> Formula:
        """The function that maps (t², δ, p) to φ and w, in its quickest form for this p."""
        # Square roots have vector instructions; a general power has none.
        if self.name == "lp" and self.p in (0.5, 1):
            return lp_half if self.p == 0.5 else l1
        return FAMILIES[self.name].formula

    def weight(self, t: float) -> float:
        """Compute w(t) = φ′(t)/t in double precision, without any limit by β."""
        s = max(t, NEAR_ZERO) ** 2
        return float(self.formula(np.float64(s), np.float64(self.delta), np.float64(self.p))[1])


@dataclass(frozen=True)
class BetaStep:
    """The two settings of the potential that a continuation changes, as they are in one iteration.

    A sequence of these, one for each iteration, is a `beta_schedule`.
    """

    # The weight w(t) is limited to β. That turns φ into φ_β, whose corner is rounded by a parabola.
    beta: float
    # φ is constant beyond this t, so larger differences are not smoothed at all.
    threshold: float = math.inf


@lru_cache(maxsize=4096)
def knee(potential: Potential, beta: float) -> float:
    """Find the t at which w(t) has fallen to β. Below it, φ_β is the parabola βt²/2 plus a constant.

    w never rises, so a bisection on log t finds it. If w is nowhere above β, the result is NEAR_ZERO.
    """
    low, high = NEAR_ZERO, 1 / NEAR_ZERO
    if potential.weight(low) <= beta:
        return low
    while high > low * (1 + 1e-8):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if potential.weight(middle) > beta else (low, middle)
    return high
