"""The compiled loops of the difference penalty.

Images are float32 (slabs, rows, parts·cols): a complex pixel has two parts, side by side, and the slabs
of a 2D image have one row each. An offset q = (down, aside, across) has down ≥ 0, and pairs the pixel p
with p + q. Whatever belongs to a pair is stored in p's slab, from row and column 0 on. Every inner loop
runs from zero over contiguous slices, so that the compiler can rule out negative indices and use vector
instructions.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Indices, Real
from mrrecon.compilation import compiled, inlined
from mrrecon.penalties.potentials import HALF, Formula

ZERO = np.float32(0)
IMAGE, OFFSETS, NUMBERS, WEIGHTS = "f4[:, :, ::1]", "intp[:, ::1]", "f4[::1]", "f4[:, :, :, ::1]"

Step = tuple[int, int, int]


@inlined
def _pairs(weights: Real, offsets: Indices, q: int) -> tuple[Step, int, int, int]:
    """The offset q, and how many slabs, rows and columns of pairs it has. No pairs means no slabs."""
    _, slabs, rows, cols = weights.shape
    down, aside, across = offsets[q, 0], offsets[q, 1], offsets[q, 2]
    height, width = rows - abs(aside), cols - abs(across)
    return (down, aside, across), (max(slabs - down, 0) if min(height, width) > 0 else 0), height, width


@inlined
def _pair_ends(image: Real, slab: int, row: int, offset: Step, parts: int) -> tuple[Real, Real]:
    """Both ends of one row of pairs."""
    down, aside, across = offset
    count = image.shape[2] - parts * abs(across)
    first, second = parts * max(-across, 0), parts * max(across, 0)
    return (
        image[slab, row + max(-aside, 0), first : first + count],
        image[slab + down, row + max(aside, 0), second : second + count],
    )


@inlined
def _squared_differences(first: Real, second: Real, parts: int, out: Real) -> None:
    for j in range(len(first) // parts):
        total = ZERO
        for part in range(parts):
            difference = second[parts * j + part] - first[parts * j + part]
            total += difference * difference
        out[j] = total


@inlined
def _patch_means(ring: Real, row: int, patch: int, patch_rows: int, column_sums: Real, out: Real) -> None:
    """The means over one row of patches, whose slabs `ring` holds, in any order and padded with zeros."""
    # One row of the patch at a time: a loop over too many arrays is not vectorised.
    for step in range(patch_rows):
        for j in range(len(out) + patch - 1):
            total = column_sums[j] if step else ZERO
            for slab in range(patch):
                total += ring[slab, row + step, j]
            column_sums[j] = total
    share = np.float32(1 / (patch * patch_rows * patch))
    for j in range(len(out)):
        total = ZERO
        for step in range(patch):
            total += column_sums[j + step]
        out[j] = share * total


@inlined
def _spread(
    ends: tuple[Real, Real], weights: Real, parts: int, flow: Real, targets: tuple[Real, Real]
) -> None:
    """Add Dᴴ(weights · Dx). The two targets overlap within a row, so each has a loop of its own."""
    (first, second), (to_first, to_second) = ends, targets
    for j in range(len(weights)):
        weight = weights[j]
        for part in range(parts):
            flow[parts * j + part] = weight * (second[parts * j + part] - first[parts * j + part])
    for j in range(len(first)):
        to_first[j] -= flow[j]
    for j in range(len(first)):
        to_second[j] += flow[j]


@cache
def penalty_kernel(
    formula: Formula, patch: int, dimensions: int, parts: int
) -> Callable[..., tuple[float, float]]:
    """Value and gradient in one sweep for each offset, specialised to a potential and a kind of patch."""
    inlined(formula)
    patch_rows = patch if dimensions == 3 else 1
    margin, row_margin = patch // 2, patch_rows // 2

    def penalty(
        image: Real, offsets: Indices, lambdas: Real, constants: Real, gradient: Real, weights: Real
    ) -> tuple[float, float]:
        """Add the gradient, store λ_q·boxᵀ(w), and return the value and the sum of those weights.

        A slab passes three stages, each `margin` slabs behind the last: |Dx|², then φ and w, then the
        gradient. Two rings of `patch` slabs connect them, so nothing of the image's size is needed.
        """
        delta, p, beta = constants[0], constants[1], constants[2]
        knee_squared, threshold_squared = constants[3], constants[4]
        rows, cols = weights.shape[2:]
        scratch = np.empty(parts * (cols + patch), np.float32)
        means = np.empty(cols, np.float32)
        value, weight_sum = 0.0, 0.0
        for q in range(len(offsets)):
            offset, depth, height, width = _pairs(weights, offsets, q)
            strength = lambdas[q]
            squares = np.zeros((patch, rows + 2 * row_margin, cols + 2 * margin), np.float32)
            raw_weights = np.zeros_like(squares)
            for slab in range(depth + 2 * margin if depth else 0):
                for row in range(height):
                    newest = squares[slab % patch, row + row_margin, margin:]
                    if slab < depth:
                        first, second = _pair_ends(image, slab, row, offset, parts)
                        _squared_differences(first, second, parts, newest)
                    else:
                        newest[:] = ZERO

                for row in range(height):
                    newest = raw_weights[slab % patch, row + row_margin, margin:]
                    if not 0 <= slab - margin < depth:
                        newest[:] = ZERO
                        continue
                    _patch_means(squares, row, patch, patch_rows, scratch, means[:width])
                    row_value, row_weight = ZERO, ZERO
                    for j in range(width):
                        phi, weight = formula(min(max(means[j], knee_squared), threshold_squared), delta, p)
                        weight = ZERO if means[j] > threshold_squared else min(np.float32(weight), beta)
                        row_value += np.float32(phi) + HALF * beta * min(means[j] - knee_squared, ZERO)
                        row_weight += weight
                        newest[j] = strength * weight
                    value += float(strength * row_value)
                    weight_sum += float(strength * row_weight)

                done = slab - 2 * margin
                for row in range(height if done >= 0 else 0):
                    pair_weights = weights[q, done, row, :width]
                    _patch_means(raw_weights, row, patch, patch_rows, scratch, pair_weights)
                    ends = _pair_ends(image, done, row, offset, parts)
                    _spread(
                        ends, pair_weights, parts, scratch, _pair_ends(gradient, done, row, offset, parts)
                    )
        return value, weight_sum

    signature = f"({IMAGE}, {OFFSETS}, {NUMBERS}, {NUMBERS}, {IMAGE}, {WEIGHTS})"
    return compiled(penalty, f"{formula.__name__}_{patch}_{patch_rows}_{parts}", signature)


@cache
def product_kernel(parts: int) -> Callable[..., None]:
    def product(image: Real, offsets: Indices, weights: Real, out: Real) -> None:
        """Add H·image, for H = Σ_q D_qᴴ diag(weights_q) D_q."""
        flow = np.empty(image.shape[2], np.float32)
        for q in range(len(offsets)):
            offset, depth, height, width = _pairs(weights, offsets, q)
            for slab in range(depth):
                for row in range(height):
                    ends = _pair_ends(image, slab, row, offset, parts)
                    targets = _pair_ends(out, slab, row, offset, parts)
                    _spread(ends, weights[q, slab, row, :width], parts, flow, targets)

    return compiled(product, str(parts), f"({IMAGE}, {OFFSETS}, {WEIGHTS}, {IMAGE})")


@cache
def curvature_kernel(parts: int) -> Callable[..., tuple[float, float, float]]:
    def curvature(u: Real, v: Real, offsets: Indices, weights: Real) -> tuple[float, float, float]:
        """uᴴHu, Re uᴴHv and vᴴHv, for H = Σ_q D_qᴴ diag(weights_q) D_q."""
        uu, uv, vv = 0.0, 0.0, 0.0
        for q in range(len(offsets)):
            offset, depth, height, width = _pairs(weights, offsets, q)
            for slab in range(depth):
                for row in range(height):
                    u_first, u_second = _pair_ends(u, slab, row, offset, parts)
                    v_first, v_second = _pair_ends(v, slab, row, offset, parts)
                    pair_weights = weights[q, slab, row]
                    row_uu, row_uv, row_vv = ZERO, ZERO, ZERO
                    for j in range(width):
                        for part in range(parts):
                            du = u_second[parts * j + part] - u_first[parts * j + part]
                            dv = v_second[parts * j + part] - v_first[parts * j + part]
                            row_uu += pair_weights[j] * du * du
                            row_uv += pair_weights[j] * du * dv
                            row_vv += pair_weights[j] * dv * dv
                    uu, uv, vv = uu + float(row_uu), uv + float(row_uv), vv + float(row_vv)
        return uu, uv, vv

    return compiled(curvature, str(parts), f"({IMAGE}, {IMAGE}, {OFFSETS}, {WEIGHTS})")
