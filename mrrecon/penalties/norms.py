"""The penalty of `joint-edges`: Σ_pixels ‖B‖, a matrix norm of each pixel's Jacobian B, and its shrinkage.

B is 2×m: the differences in two directions, of m contrasts. Shrinkage by α is the proximal map

    B → argmin_X α‖X‖ + ½‖X − B‖².

Each norm depends on the singular values σ₁ ≥ σ₂ alone, so this map keeps the singular vectors and changes
those two, in closed form.
"""

import math
from collections.abc import Callable
from functools import cache

from mrrecon.arrays import Complex
from mrrecon.compilation import COMPILATION_LOCK, compiled, inlined

# Maps σ₁, σ₂ and α to the new σ₁, the new σ₂ and the new norm. It is compiled, so it returns a tuple.
ShrinkageRule = Callable[[float, float, float], tuple[float, float, float]]


def frobenius(sigma_1: float, sigma_2: float, alpha: float) -> tuple[float, float, float]:
    """Shrink the norm √(σ₁² + σ₂²) by α, by scaling both values. Returns the new σ₁, σ₂ and norm."""
    length = math.sqrt(sigma_1 * sigma_1 + sigma_2 * sigma_2)
    kept = 1 - alpha / length if length > alpha else 0.0
    return kept * sigma_1, kept * sigma_2, kept * length


def spectral(sigma_1: float, sigma_2: float, alpha: float) -> tuple[float, float, float]:
    """Shrink for the norm σ₁, and return the new σ₁, σ₂ and norm.

    σ₁ falls alone until it meets σ₂, and then both fall together, by α in all.
    """
    level = max(sigma_1 - alpha, (sigma_1 + sigma_2 - alpha) / 2, 0.0)
    return level, min(sigma_2, level), level


def nuclear(sigma_1: float, sigma_2: float, alpha: float) -> tuple[float, float, float]:
    """Shrink for the norm σ₁ + σ₂, by lowering each value by α. Returns the new σ₁, σ₂ and norm."""
    sigma_1, sigma_2 = max(sigma_1 - alpha, 0.0), max(sigma_2 - alpha, 0.0)
    return sigma_1, sigma_2, sigma_1 + sigma_2


NORMS: dict[str, ShrinkageRule] = {"frobenius": frobenius, "spectral": spectral, "nuclear": nuclear}


def shrinkage(norm: str) -> Callable[[Complex, float], float]:
    """Give the compiled shrinkage `shrink(jacobian, alpha)` of the norm of this name.

    It takes contiguous complex64 (2, contrasts, rows, cols), replaces each pixel's matrix B by
    X = argmin α‖X‖ + ½‖X − B‖² in place, and returns Σ_pixels ‖X‖.
    """
    with COMPILATION_LOCK:
        return _shrinkage_kernel(NORMS[norm])


@cache
def _shrinkage_kernel(rule: ShrinkageRule) -> Callable[[Complex, float], float]:
    """Compile the loop that applies a norm's `rule` to the singular values at each pixel."""
    inlined(rule)

    def shrink(jacobian: Complex, alpha: float) -> float:
        """Shrink each pixel's matrix B of (2, contrasts, rows, cols) in place, and return the sum of norms.

        No SVD is needed. The 2×2 matrix G = BBᴴ = [[down, mixed], [conj(mixed), across]] has B's left
        singular vectors, and the eigenvalues σ² = mean ± radius.
        """
        _, contrasts, rows, cols = jacobian.shape
        total = 0.0
        for row in range(rows):
            for col in range(cols):
                # σ₂ comes from a difference of squares, which needs double precision. Adding 0j gives that.
                down, across, mixed = 0.0, 0.0, 0j
                for contrast in range(contrasts):
                    a = jacobian[0, contrast, row, col] + 0j
                    b = jacobian[1, contrast, row, col] + 0j
                    down += a.real * a.real + a.imag * a.imag
                    across += b.real * b.real + b.imag * b.imag
                    mixed += a * b.conjugate()
                mean, half_gap = (down + across) / 2, (down - across) / 2
                radius = math.sqrt(half_gap * half_gap + mixed.real * mixed.real + mixed.imag * mixed.imag)
                sigma_1, sigma_2 = math.sqrt(mean + radius), math.sqrt(max(mean - radius, 0.0))
                new_sigma_1, new_sigma_2, norm = rule(sigma_1, sigma_2, alpha)
                total += norm

                # X = (level·I + slope·(G − mean·I)) B scales each singular vector by its own gain.
                gain_1 = new_sigma_1 / sigma_1 if sigma_1 > 0 else 0.0
                gain_2 = new_sigma_2 / sigma_2 if sigma_2 > 0 else 0.0
                level = (gain_1 + gain_2) / 2
                slope = (gain_1 - gain_2) / (2 * radius) if radius > 0 else 0.0
                for contrast in range(contrasts):
                    a, b = jacobian[0, contrast, row, col], jacobian[1, contrast, row, col]
                    jacobian[0, contrast, row, col] = level * a + slope * (half_gap * a + mixed * b)
                    jacobian[1, contrast, row, col] = level * b + slope * (
                        mixed.conjugate() * a - half_gap * b
                    )
        return total

    return compiled(shrink, rule.__name__, "(c8[:, :, :, ::1], f8)")
