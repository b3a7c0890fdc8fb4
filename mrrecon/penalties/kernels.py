"""The compiled loops of the difference penalty.

Images are (rows, cols). An offset q = (down, across) has down ≥ 0, and pairs the pixel p with p + q.
Whatever belongs to a pair is stored in p's row, from column 0 on. Every inner loop runs from zero over
contiguous slices, so that the compiler can rule out negative indices and use vector instructions.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Complex, Indices, Real
from mrrecon.penalties.compilation import compiled, inlined
from mrrecon.penalties.potentials import HALF, Formula

ZERO = np.float32(0)
IMAGE, OFFSETS, NUMBERS, WEIGHTS = "c8[:, ::1]", "intp[:, ::1]", "f4[::1]", "f4[:, :, ::1]"


@inlined
def _pair_ends(image: Complex, row: int, down: int, across: int) -> tuple[Real, Real]:
    """Both ends of the pairs that start in a row, with real and imaginary parts interleaved."""
    count = image.shape[1] - abs(across)
    first, second = max(-across, 0), max(across, 0)
    return (
        image[row].view(np.float32)[2 * first : 2 * (first + count)],
        image[row + down].view(np.float32)[2 * second : 2 * (second + count)],
    )


@inlined
def _squared_differences(first: Real, second: Real, out: Real) -> None:
    for j in range(len(first) // 2):
        real, imaginary = second[2 * j] - first[2 * j], second[2 * j + 1] - first[2 * j + 1]
        out[j] = real * real + imaginary * imaginary


@inlined
def _patch_means(ring: Real, patch: int, column_sums: Real, out: Real) -> None:
    """The means over the patches whose rows `ring` holds, in any order and padded with zeros."""
    for j in range(len(out) + patch - 1):
        total = ZERO
        for row in range(patch):
            total += ring[row, j]
        column_sums[j] = total
    share = np.float32(1 / patch**2)
    for j in range(len(out)):
        total = ZERO
        for step in range(patch):
            total += column_sums[j + step]
        out[j] = share * total


@inlined
def _spread(first: Real, second: Real, weights: Real, flow: Real, to_first: Real, to_second: Real) -> None:
    """Add Dᴴ(weights · Dx). The two targets overlap within a row, so each has a loop of its own."""
    for j in range(len(weights)):
        flow[2 * j] = weights[j] * (second[2 * j] - first[2 * j])
        flow[2 * j + 1] = weights[j] * (second[2 * j + 1] - first[2 * j + 1])
    for j in range(len(first)):
        to_first[j] -= flow[j]
    for j in range(len(first)):
        to_second[j] += flow[j]


@cache
def penalty_kernel(formula: Formula, patch: int) -> Callable[..., tuple[float, float]]:
    """Value and gradient in one sweep for each offset, specialised to a potential and a patch size."""
    inlined(formula)
    margin = patch // 2

    def penalty(
        image: Complex,
        offsets: Indices,
        lambdas: Real,
        constants: Real,
        gradient: Complex,
        weights: Real,
    ) -> tuple[float, float]:
        """Add the gradient, store λ_q·boxᵀ(w), and return the value and the sum of those weights.

        A row passes three stages, each `margin` rows behind the last: |Dx|², then φ and w, then the
        gradient. Two rings of `patch` rows connect them, so nothing of the image's size is needed.
        """
        delta, p, beta, knee_squared = constants[0], constants[1], constants[2], constants[3]
        rows, cols = image.shape
        scratch = np.empty(2 * (cols + patch), np.float32)
        means = np.empty(cols, np.float32)
        value, weight_sum = 0.0, 0.0
        for q in range(len(offsets)):
            down, across, strength = offsets[q, 0], offsets[q, 1], lambdas[q]
            height, width = rows - down, cols - abs(across)
            if height <= 0 or width <= 0:
                continue
            squares = np.zeros((patch, cols + 2 * margin), np.float32)
            raw_weights = np.zeros((patch, cols + 2 * margin), np.float32)
            for row in range(height + 2 * margin):
                newest = squares[row % patch, margin:]
                if row < height:
                    first, second = _pair_ends(image, row, down, across)
                    _squared_differences(first, second, newest)
                else:
                    newest[:] = ZERO

                newest = raw_weights[row % patch, margin:]
                if 0 <= row - margin < height:
                    _patch_means(squares, patch, scratch, means[:width])
                    row_value, row_weight = ZERO, ZERO
                    for j in range(width):
                        phi, weight = formula(max(means[j], knee_squared), delta, p)
                        row_value += np.float32(phi) + HALF * beta * min(means[j] - knee_squared, ZERO)
                        row_weight += weight
                        newest[j] = strength * weight
                    value += float(strength * row_value)
                    weight_sum += float(strength * row_weight)
                else:
                    newest[:] = ZERO

                done = row - 2 * margin
                if done >= 0:
                    pair_weights = weights[q, done, :width]
                    _patch_means(raw_weights, patch, scratch, pair_weights)
                    first, second = _pair_ends(image, done, down, across)
                    to_first, to_second = _pair_ends(gradient, done, down, across)
                    _spread(first, second, pair_weights, scratch, to_first, to_second)
        return value, weight_sum

    signature = f"({IMAGE}, {OFFSETS}, {NUMBERS}, {NUMBERS}, {IMAGE}, {WEIGHTS})"
    return compiled(penalty, f"{formula.__name__}_{patch}", signature)


@cache
def curvature_kernel() -> Callable[..., tuple[float, float, float]]:
    def curvature(u: Complex, v: Complex, offsets: Indices, weights: Real) -> tuple[float, float, float]:
        """uᴴHu, Re uᴴHv and vᴴHv, for H = Σ_q D_qᴴ diag(weights_q) D_q."""
        rows, cols = u.shape
        uu, uv, vv = 0.0, 0.0, 0.0
        for q in range(len(offsets)):
            down, across = offsets[q, 0], offsets[q, 1]
            for row in range(rows - down if abs(across) < cols else 0):
                u_first, u_second = _pair_ends(u, row, down, across)
                v_first, v_second = _pair_ends(v, row, down, across)
                pair_weights = weights[q, row]
                row_uu, row_uv, row_vv = ZERO, ZERO, ZERO
                for j in range(len(u_first) // 2):
                    u_real, u_imag = (
                        u_second[2 * j] - u_first[2 * j],
                        u_second[2 * j + 1] - u_first[2 * j + 1],
                    )
                    v_real, v_imag = (
                        v_second[2 * j] - v_first[2 * j],
                        v_second[2 * j + 1] - v_first[2 * j + 1],
                    )
                    row_uu += pair_weights[j] * (u_real * u_real + u_imag * u_imag)
                    row_uv += pair_weights[j] * (u_real * v_real + u_imag * v_imag)
                    row_vv += pair_weights[j] * (v_real * v_real + v_imag * v_imag)
                uu, uv, vv = uu + float(row_uu), uv + float(row_uv), vv + float(row_vv)
        return uu, uv, vv

    return compiled(curvature, "pairs", f"({IMAGE}, {IMAGE}, {OFFSETS}, {WEIGHTS})")
