"""The compiled loops of the difference penalty R(x) = Σ_q λ_q Σ_pairs φ_β(t_q).

For each offset q, and with `box` the mean over a patch, zero-padded, NumPy would compute

    d = x[p + q] − x[p]        D_q x, for each pair of pixels within the image
    s = box(abs(d) ** 2)       t_q²
    value += λ_q * φ_β(s).sum()
    W_q = box(λ_q * w(s))      the pair weights, from w = min(φ′(t)/t, β)
    gradient[p + q] += W_q * d;  gradient[p] -= W_q * d

with a pass over memory for each operation. The kernels do the same a row at a time, within the CPU's cache.

Layout. An image is float32 (planes, rows, parts·cols). A real pixel has one part, and a complex one has two,
side by side. A 2D image is taken as planes of one row each, so the same loops serve 2D and 3D. An offset is
q = (down, aside, across) along those three axes, with down ≥ 0.

The weights are (offsets, planes, rows, cols). An offset has fewer pairs than there are pixels, and they fill
its weights from index 0 of each axis on.

Every inner loop runs from zero over contiguous slices, so that the compiler can rule out negative indices and
use vector instructions. It does that poorly where a weight meets two floats, so those loops take whole
vectors by hand, and then the few pairs that are left. Results are tuples, since numba does not compile
dataclasses.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mrrecon.arrays import Indices, Real
from mrrecon.compilation import compiled, inlined
from mrrecon.penalties.potentials import HALF, Formula
from mrrecon.vectors import LANES, Vector, lane_sum, load_at, load_doubled, pair_sums, splat, store_at

ZERO = np.float32(0)
# numba's names for the kernels' contiguous arguments: f4 is float32, and there is a colon for each axis.
IMAGE, OFFSETS, NUMBERS, WEIGHTS = "f4[:, :, ::1]", "intp[:, ::1]", "f4[::1]", "f4[:, :, :, ::1]"

Offset3D = tuple[int, int, int]


@inlined
def _pairs(weights: Real, offsets: Indices, q: int) -> tuple[Offset3D, int, int, int]:
    """Give offset number q, and the number of its pairs along the planes, the rows and the columns.

    `weights` serves only for the image's shape. An offset that has no pairs at all gets 0 planes.
    """
    _, planes, rows, cols = weights.shape
    down, aside, across = offsets[q, 0], offsets[q, 1], offsets[q, 2]
    height, width = rows - abs(aside), cols - abs(across)
    return (down, aside, across), (max(planes - down, 0) if min(height, width) > 0 else 0), height, width


@inlined
def _pair_ends(image: Real, plane: int, row: int, offset: Offset3D, parts: int) -> tuple[Real, Real]:
    """View both ends of one row of pairs: the pixels x[p], and their neighbours x[p + offset].

    `plane` and `row` count the pairs, from 0. Each view has `parts` floats for each pair.
    """
    down, aside, across = offset
    count = image.shape[2] - parts * abs(across)
    first, second = parts * max(-across, 0), parts * max(across, 0)
    return (
        image[plane, row + max(-aside, 0), first : first + count],
        image[plane + down, row + max(aside, 0), second : second + count],
    )


@inlined
def _difference(ends: tuple[Real, Real], place: int) -> Vector:
    """Subtract eight floats of the pairs' first ends from those of their second ends."""
    return load_at(ends[1], place) - load_at(ends[0], place)


@inlined
def _weights_of_floats(weights: Real, pair: int, parts: int) -> Vector:
    """Give the weight of each of eight floats, which start at this pair."""
    return load_doubled(weights, pair) if parts == 2 else load_at(weights, pair)


@inlined
def _squared_differences(first: Real, second: Real, parts: int, out: Real) -> None:
    """Write |second − first|² to the start of `out`, for two rows of pixels of `parts` floats each."""
    pairs = len(first) // parts
    whole = pairs - pairs % LANES
    for j in range(0, whole, LANES):
        low, high = (
            _difference((first, second), parts * j),
            _difference((first, second), parts * (j + LANES) - LANES),
        )
        store_at(out, j, pair_sums(low * low, high * high) if parts == 2 else low * low)
    for j in range(whole, pairs):
        total = ZERO
        for part in range(parts):
            difference = second[parts * j + part] - first[parts * j + part]
            total += difference * difference
        out[j] = total


@inlined
def _patch_means(
    recent_planes: Real, row: int, patch: int, patch_rows: int, column_sums: Real, out: Real
) -> None:
    """Write the mean over each patch of one row to `out`. A patch is patch × patch_rows × patch values.

    `recent_planes` holds the `patch` planes that the patches span, in any order, with half a patch of zeros
    around their rows and columns. The sums over planes and rows go to the work array `column_sums` first.
    """
    # One row of the patch at a time: a loop over too many arrays is not vectorised.
    for step in range(patch_rows):
        for j in range(len(out) + patch - 1):
            total = column_sums[j] if step else ZERO
            for plane in range(patch):
                total += recent_planes[plane, row + step, j]
            column_sums[j] = total
    share = np.float32(1 / (patch * patch_rows * patch))
    for j in range(len(out)):
        total = ZERO
        for step in range(patch):
            total += column_sums[j + step]
        out[j] = share * total


@inlined
def _add_weighted_differences(
    ends: tuple[Real, Real], weights: Real, parts: int, weighted: Real, targets: tuple[Real, Real]
) -> None:
    """Add Dᴴ(weights · Dx) for one row of pairs.

    Each pair adds weight·(second − first) to its second end, and subtracts that from its first.

    `ends` views both ends of the pairs in x, and `targets` the same pixels of the result. `weighted` is a
    work array. The two targets may overlap within a row, so each has a loop of its own.
    """
    (first, second), (to_first, to_second) = ends, targets
    whole = len(weights) - len(weights) % (LANES // parts)
    for j in range(0, whole, LANES // parts):
        product = _weights_of_floats(weights, j, parts) * _difference(ends, parts * j)
        store_at(weighted, parts * j, product)
        store_at(to_first, parts * j, load_at(to_first, parts * j) - product)
    for j in range(0, parts * whole, LANES):
        store_at(to_second, j, load_at(to_second, j) + load_at(weighted, j))
    for j in range(parts * whole, len(first)):
        rest = weights[j // parts] * (second[j] - first[j])
        to_first[j] -= rest
        to_second[j] += rest


@cache
def penalty_kernel(
    formula: Formula, patch: int, dimensions: int, parts: int
) -> Callable[..., tuple[float, float]]:
    """Compile the loop that gives the penalty's value, gradient and weights in one sweep for each offset.

    It is specialised to a potential's `formula`, which maps (t², δ, p) to (φ, w), to the width of a patch, to
    an image of 2 or 3 `dimensions`, and to the floats in a pixel.
    """
    inlined(formula)
    patch_rows = patch if dimensions == 3 else 1
    margin, row_margin = patch // 2, patch_rows // 2

    def penalty(
        image: Real, offsets: Indices, lambdas: Real, constants: Real, gradient: Real, weights: Real
    ) -> tuple[float, float]:
        """Add ∇R to `gradient`, store each W_q in `weights`, and return R and the sum of all λ_q·w.

        constants: (δ, p, β, knee², threshold²). φ_β is a parabola of curvature β below the knee, and is
        constant beyond the threshold.

        The sweep goes down the planes, in three steps: |Dx|², then φ and w, then W and the gradient. The last
        two each average over a patch, so each runs half a patch (`margin` planes) behind the step before.
        `squares` and `raw_weights` are ring buffers between the steps: they keep the last `patch` planes,
        each new one overwriting the oldest, so no work array has the image's size.
        """
        delta, p, beta = constants[0], constants[1], constants[2]
        knee_squared, threshold_squared = constants[3], constants[4]
        rows, cols = weights.shape[2:]
        scratch = np.empty(parts * (cols + patch), np.float32)
        means = np.empty(cols, np.float32)
        value, weight_sum = 0.0, 0.0
        for q in range(len(offsets)):
            offset, depth, height, width = _pairs(weights, offsets, q)
            lambda_ = lambdas[q]
            squares = np.zeros((patch, rows + 2 * row_margin, cols + 2 * margin), np.float32)
            raw_weights = np.zeros_like(squares)
            for plane in range(depth + 2 * margin if depth else 0):
                # Step 1: |Dx|² of this plane. Beyond the last one, patches see zeros.
                for row in range(height):
                    newest = squares[plane % patch, row + row_margin, margin:]
                    if plane < depth:
                        first, second = _pair_ends(image, plane, row, offset, parts)
                        _squared_differences(first, second, parts, newest)
                    else:
                        newest[:] = ZERO

                # Step 2: t², φ_β and λ·w of the plane that lies `margin` behind.
                for row in range(height):
                    newest = raw_weights[plane % patch, row + row_margin, margin:]
                    if not 0 <= plane - margin < depth:
                        newest[:] = ZERO
                        continue
                    _patch_means(squares, row, patch, patch_rows, scratch, means[:width])
                    row_value, row_weight = ZERO, ZERO
                    for j in range(width):
                        phi, weight = formula(min(max(means[j], knee_squared), threshold_squared), delta, p)
                        weight = ZERO if means[j] > threshold_squared else min(np.float32(weight), beta)
                        # Below the knee, φ_β(t) = φ(knee) + β(t² − knee²)/2.
                        row_value += np.float32(phi) + HALF * beta * min(means[j] - knee_squared, ZERO)
                        row_weight += weight
                        newest[j] = lambda_ * weight
                    value += float(lambda_ * row_value)
                    weight_sum += float(lambda_ * row_weight)

                # Step 3: the pair weights and the gradient of the plane that lies twice as far behind.
                finished = plane - 2 * margin
                for row in range(height if finished >= 0 else 0):
                    pair_weights = weights[q, finished, row, :width]
                    _patch_means(raw_weights, row, patch, patch_rows, scratch, pair_weights)
                    ends = _pair_ends(image, finished, row, offset, parts)
                    _add_weighted_differences(
                        ends, pair_weights, parts, scratch, _pair_ends(gradient, finished, row, offset, parts)
                    )
        return value, weight_sum

    signature = f"({IMAGE}, {OFFSETS}, {NUMBERS}, {NUMBERS}, {IMAGE}, {WEIGHTS})"
    return compiled(penalty, f"{formula.__name__}_{patch}_{patch_rows}_{parts}", signature)


@cache
def product_kernel(parts: int) -> Callable[..., None]:
    """Compile the product with the majoriser's Hessian H, for pixels of `parts` floats."""

    def product(image: Real, offsets: Indices, weights: Real, out: Real) -> None:
        """Add H·image to `out`, for H = Σ_q D_qᴴ diag(weights[q]) D_q."""
        weighted = np.empty(image.shape[2], np.float32)
        for q in range(len(offsets)):
            offset, depth, height, width = _pairs(weights, offsets, q)
            for plane in range(depth):
                for row in range(height):
                    ends = _pair_ends(image, plane, row, offset, parts)
                    targets = _pair_ends(out, plane, row, offset, parts)
                    _add_weighted_differences(ends, weights[q, plane, row, :width], parts, weighted, targets)

    return compiled(product, str(parts), f"({IMAGE}, {OFFSETS}, {WEIGHTS}, {IMAGE})")


@cache
def curvature_kernel(parts: int) -> Callable[..., tuple[float, float, float]]:
    """Compile the products of the majoriser's Hessian H with two images, for pixels of `parts` floats."""

    def curvature(u: Real, v: Real, offsets: Indices, weights: Real) -> tuple[float, float, float]:
        """Return uᴴHu, Re uᴴHv and vᴴHv, for H = Σ_q D_qᴴ diag(weights[q]) D_q.

        Each row is summed in single precision, which is quick, and the rows are added in double.
        """
        uu, uv, vv = 0.0, 0.0, 0.0
        for q in range(len(offsets)):
            offset, depth, height, width = _pairs(weights, offsets, q)
            for plane in range(depth):
                for row in range(height):
                    of_u, of_v = (
                        _pair_ends(u, plane, row, offset, parts),
                        _pair_ends(v, plane, row, offset, parts),
                    )
                    pair_weights, whole = weights[q, plane, row], width - width % (LANES // parts)
                    row_uu = row_uv = row_vv = splat(0.0)
                    for j in range(0, whole, LANES // parts):
                        weight = _weights_of_floats(pair_weights, j, parts)
                        du, dv = _difference(of_u, parts * j), _difference(of_v, parts * j)
                        row_uu, row_uv = row_uu + weight * du * du, row_uv + weight * du * dv
                        row_vv = row_vv + weight * dv * dv
                    uu, uv, vv = uu + lane_sum(row_uu), uv + lane_sum(row_uv), vv + lane_sum(row_vv)
                    for j in range(parts * whole, parts * width):
                        last, a, b = (
                            pair_weights[j // parts],
                            of_u[1][j] - of_u[0][j],
                            of_v[1][j] - of_v[0][j],
                        )
                        uu, uv, vv = uu + last * a * a, uv + last * a * b, vv + last * b * b
        return uu, uv, vv

    return compiled(curvature, str(parts), f"({IMAGE}, {IMAGE}, {OFFSETS}, {WEIGHTS})")
