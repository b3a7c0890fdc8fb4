"""Matrix norms of each pixel's Jacobian, and their shrinkages in closed form.

The Jacobian is 2×m: two directions by m contrasts. Each norm depends on its singular values σ₁ ≥ σ₂
alone, so its proximal map keeps the singular vectors and changes those two.
"""

import math
from collections.abc import Callable
from functools import cache

from mrrecon.arrays import Complex
from mrrecon.compilation import FIRST_USE, compiled, inlined

# From σ₁, σ₂ and α to the new σ₁, the new σ₂ and the new norm.
Rule = Callable[[float, float, float], tuple[float, float, float]]


def frobenius(first: float, second: float, alpha: float) -> tuple[float, float, float]:
    length = math.sqrt(first * first + second * second)
    kept = 1 - alpha / length if length > alpha else 0.0
    return kept * first, kept * second, kept * length


def spectral(first: float, second: float, alpha: float) -> tuple[float, float, float]:
    """Take α off the top: σ₁ falls alone until it meets σ₂, and then both fall together."""
    level = max(first - alpha, (first + second - alpha) / 2, 0.0)
    return level, min(second, level), level


def nuclear(first: float, second: float, alpha: float) -> tuple[float, float, float]:
    first, second = max(first - alpha, 0.0), max(second - alpha, 0.0)
    return first, second, first + second


NORMS: dict[str, Rule] = {"frobenius": frobenius, "spectral": spectral, "nuclear": nuclear}


def shrinkage(norm: str) -> Callable[[Complex, float], float]:
    """Given (2, m, rows, cols) and α, it replaces each B by argmin α‖X‖ + ½‖X − B‖², and returns Σ‖X‖."""
    with FIRST_USE:
        return _shrinkage_kernel(NORMS[norm])


@cache
def _shrinkage_kernel(rule: Rule) -> Callable[[Complex, float], float]:
    inlined(rule)

    def shrink(jacobian: Complex, alpha: float) -> float:
        _, contrasts, rows, cols = jacobian.shape
        total = 0.0
        for row in range(rows):
            for col in range(cols):
                # G = BBᴴ. σ₂ comes from a difference of squares, which needs double precision.
                down, across, mixed = 0.0, 0.0, 0j
                for contrast in range(contrasts):
                    a = jacobian[0, contrast, row, col] + 0j
                    b = jacobian[1, contrast, row, col] + 0j
                    down += a.real * a.real + a.imag * a.imag
                    across += b.real * b.real + b.imag * b.imag
                    mixed += a * b.conjugate()
                mean, half_gap = (down + across) / 2, (down - across) / 2
                radius = math.sqrt(half_gap * half_gap + mixed.real * mixed.real + mixed.imag * mixed.imag)
                first, second = math.sqrt(mean + radius), math.sqrt(max(mean - radius, 0.0))
                new_first, new_second, norm = rule(first, second, alpha)
                total += norm

                # X = (level·I + slope·(G − mean·I)) B scales each singular vector by its own gain.
                first_gain = new_first / first if first > 0 else 0.0
                second_gain = new_second / second if second > 0 else 0.0
                level = (first_gain + second_gain) / 2
                slope = (first_gain - second_gain) / (2 * radius) if radius > 0 else 0.0
                for contrast in range(contrasts):
                    a, b = jacobian[0, contrast, row, col], jacobian[1, contrast, row, col]
                    jacobian[0, contrast, row, col] = level * a + slope * (half_gap * a + mixed * b)
                    jacobian[1, contrast, row, col] = level * b + slope * (
                        mixed.conjugate() * a - half_gap * b
                    )
        return total

    return compiled(shrink, rule.__name__, "(c8[:, :, :, ::1], f8)")
