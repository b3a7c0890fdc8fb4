"""Tell whether the calibration lines were recorded with another gain than the lines around them.

That happens when a reference scan is pasted into the k-space of an undersampled scan. It filters every coil
alike, so the image has the wrong contrast and still fits its data. What gives it away is a step in the
strength of k-space, exactly where the fully sampled block ends, and on both of its sides.
"""

import numpy as np

from mrrecon.arrays import Complex, Indices, Mask, power_of
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.fourier import resize

# The lines that are compared on each side of an edge of the block, and the samples along the readout.
LINES, SAMPLES = 5, 80
# Only places along the readout where either side has this many times the noise's power are compared.
ABOVE_NOISE = 3
# With fewer such places than this, nothing is concluded.
FEWEST_SAMPLES = 12
# The least ratio of amplitudes, up or down, that counts as a step. The good scans of benchmarks/trust.py
# reach about 2.
LEAST_STEP = 3
# A rectangle has strong and weak lines by nature. So the lines' means of log |y| may scatter about the fit by
# only this standard deviation. tests/checks/test_samples.py tries such rectangles.
UNEVEN = 0.14


def gain_of_calibration(kspace: Complex, lines: Mask, whitening: CoilMix, sigma: float) -> float | None:
    """Estimate the gain of the fully sampled central lines, as a ratio of amplitudes to the other lines.

    kspace: (coils, readout, lines), centred. lines: (lines,), True for those that were acquired. sigma: the
    noise of one sample after `whitening`. Returns None unless both edges of the central block show a step of
    more than LEAST_STEP in the same direction, and else the geometric mean of the two.
    """
    middle, acquired, gaps = len(lines) // 2, np.flatnonzero(lines), np.flatnonzero(~lines)
    before, after = gaps[gaps < middle], gaps[gaps > middle]
    if not len(before) or not len(after) or after[0] - before[-1] < 2 * LINES:
        return None
    band = resize(kspace, (min(SAMPLES, kspace.shape[1]), len(lines)))
    # For each edge of the block, the lines inside it and those outside. The block's outermost line may belong
    # to the regular pattern around it, so it is left out.
    edges = (
        (before[-1] + 2 + np.arange(LINES), acquired[acquired < before[-1]][-LINES:]),
        (after[0] - 2 - np.arange(LINES), acquired[acquired > after[0]][:LINES]),
    )
    steps = [_log_step(band, inner, outer, whitening, sigma) for inner, outer in edges]
    if min(steps) > np.log(LEAST_STEP) or max(steps) < -np.log(LEAST_STEP):
        return float(np.exp(np.mean(steps)))
    return None


def _log_step(band: Complex, inner: Indices, outer: Indices, whitening: CoilMix, sigma: float) -> float:
    """Measure the step in log |y| between the lines `inner` and `outer` of k-space (coils, readout, lines).

    With r the distance from the centre in samples, plus 1, least squares fits

        log |y| = step·[the line is inner] + a + b·log r + c·r + d·r² + e·(k_readout / r)².

    Returns the step, or 0 if there is too little signal or too uneven a spectrum to tell.
    """
    if len(outer) < 3:
        return 0
    chosen = np.concatenate([inner, outer])
    coils = whitening.apply(band[..., chosen])
    power, noise = power_of(coils), len(coils) * sigma**2
    stronger = np.maximum(power[:, : len(inner)].mean(axis=1), power[:, len(inner) :].mean(axis=1))
    rows = np.flatnonzero((stronger > ABOVE_NOISE * noise) & power.all(axis=1))
    if len(rows) < FEWEST_SAMPLES:
        return 0
    along, across = np.meshgrid(rows - band.shape[1] // 2, chosen - band.shape[2] // 2, indexing="ij")
    radius = np.hypot(along, across) + 1
    is_inner = np.broadcast_to(np.isin(chosen, inner), radius.shape)
    # A power law suits an object with edges, and the square a smooth one. The last term is for the direction.
    terms = (is_inner, np.ones(radius.shape), np.log(radius), radius, radius**2, (along / radius) ** 2)
    design = np.stack(terms, axis=-1).reshape(-1, len(terms))
    measured = np.log(power[rows]) / 2
    fitted = np.linalg.lstsq(design, measured.ravel())[0]
    residual = measured - (design @ fitted).reshape(radius.shape)
    return float(fitted[0]) if residual.mean(axis=0).std() < UNEVEN else 0
