"""The potentials φ of the criterion.

Each formula maps s = t² to φ(t) and the weight w(t) = φ′(t)/t. The kernels compile these very
functions, so they keep to what numba supports, and their constants are float32: a Python float
would widen the arithmetic and halve the vector lanes.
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
ERF_SLOPE = np.float32(2 / math.sqrt(math.pi))


def quadratic(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    return s, TWO


def hyperbolic(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    root = np.sqrt(delta * delta + s)
    return root, ONE / root


def huber(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    t = np.sqrt(s)
    clipped = min(t, delta)
    return clipped * (t - HALF * clipped), clipped / t


def green(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    u = np.sqrt(s) / delta
    # cosh overflows single precision at u = 89, so both terms come from exp(−2u) − 1.
    decay = np.expm1(-TWO * u)
    return TWO * (u + np.log1p(HALF * decay)), -TWO * decay / ((TWO + decay) * u * delta * delta)


def hebert_leahy(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    return np.log1p(s / (delta * delta)), TWO / (delta * delta + s)


def geman_mcclure(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    inverse = ONE / (delta * delta + s)
    return s * inverse, TWO * (delta * inverse) * (delta * inverse)


def l1(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    t = np.sqrt(s)
    return t, ONE / t


def lp(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    power = s ** (HALF * p)
    return power / p, power / s


def lp_half(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    power = np.sqrt(np.sqrt(s))
    return TWO * power, power / s


def h1(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    exponent = -HALF * s / (delta * delta)
    return -np.expm1(exponent), np.exp(exponent) / (delta * delta)


def peyre(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    t = np.sqrt(s)
    return -np.expm1(-t / delta), np.exp(-t / delta) / (t * delta)


def nltv(s: Number, delta: Number, p: Number) -> tuple[Number, Number]:
    t = np.sqrt(s)
    return math.erf(t / delta), ERF_SLOPE * np.exp(-s / (delta * delta)) / (t * delta)


@dataclass(frozen=True)
class Family:
    """A potential before its δ is chosen."""

    formula: Formula
    # The automatic δ, as a multiple of the error in the image.
    width: float
    # A factor on the automatic λ.
    strength: float = 1.0
    # φ′ dies away beyond δ, so any error much larger than δ passes for an edge, and stays.
    redescending: bool = False
    # w(0) is infinite, so only a finite β makes the potential smooth.
    cornered: bool = False
    # The formula has no δ of its own: δ is where the corner that β rounds off ends.
    power_law: bool = False


FAMILIES = {
    "quadratic": Family(quadratic, width=1, strength=0.2),
    "hyperbolic": Family(hyperbolic, width=0.15),
    "huber": Family(huber, width=0.2),
    "green": Family(green, width=0.2),
    "hebert-leahy": Family(hebert_leahy, width=0.4, redescending=True),
    "geman-mcclure": Family(geman_mcclure, width=1.2, strength=1.3, redescending=True),
    "l1": Family(l1, width=0.2, cornered=True, power_law=True),
    "lp": Family(lp, width=0.6, cornered=True, power_law=True),
    "h1": Family(h1, width=1.1, strength=0.9, redescending=True),
    "peyre": Family(peyre, width=3, strength=0.7, redescending=True, cornered=True),
    "nltv": Family(nltv, width=4, strength=0.8, redescending=True, cornered=True),
}

# Stands for t = 0, where some formulas divide zero by zero. Its square is still a normal float32.
NEAR_ZERO = 1e-15
DEFAULT_P = 0.5


@dataclass(frozen=True)
class Potential:
    name: str
    delta: float = 1.0
    p: float = DEFAULT_P

    @property
    def formula(self) -> Formula:
        # Square roots have vector instructions; a general power has none.
        if self.name == "lp" and self.p in (0.5, 1):
            return lp_half if self.p == 0.5 else l1
        return FAMILIES[self.name].formula

    def weight(self, t: float) -> float:
        s = max(t, NEAR_ZERO) ** 2
        return float(self.formula(np.float64(s), np.float64(self.delta), np.float64(self.p))[1])


@dataclass(frozen=True)
class BetaStep:
    """What a continuation moves: the weight is at most `beta`, and φ is constant beyond `threshold`."""

    beta: float
    threshold: float = math.inf


@lru_cache(maxsize=4096)
def knee(potential: Potential, beta: float) -> float:
    """The t at which w(t) has fallen to β. Below it, φ_β is the parabola βt²/2 plus a constant."""
    low, high = NEAR_ZERO, 1 / NEAR_ZERO
    if potential.weight(low) <= beta:
        return low
    while high > low * (1 + 1e-8):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if potential.weight(middle) > beta else (low, middle)
    return high
