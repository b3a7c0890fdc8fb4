"""Tell whether neighbouring lines of Cartesian k-space agree with each other.

Movement between lines makes ghosts, and a reconstruction can fit ghosts perfectly: with one coil any
k-space is that of some image, and with several a second set of maps takes them up. So this check needs no
reconstruction. It asks whether a phase and a shift for each line would make their image much simpler.

The measure is the entropy of the coil images z at low resolution,

    E = Σ_blocks 4 · log det(mean of z zᴴ over the block + εI),

where a block is 4 pixels along the readout. E is low where there is air, and where all coils show the
same tissue. It is the negative log-likelihood of Gaussian pixels, so a fall of E is evidence in nats.
For one coil, this is the idea of Atkinson et al., "Automatic correction of motion artifacts in magnetic
resonance images using an entropy focus criterion".
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Real, Shape, inner
from mrrecon.calibration.coils.compression import strongest_coils

BLOCK = 4
# The strongest virtual coils that are compared. A block must have more pixels than there are coils.
VIRTUAL_COILS = 3
# ε, as a share of the mean power. Ghosts that are fainter than this hardly change the entropy.
FLOOR = 1e-3
# This share of the noise's power is added to ε, or phases would be found that make the noise itself simpler.
NOISE_FLOOR = 0.5
# The search takes four steps. Before each it must have this share of the needed evidence, or is given up.
# Before the first, the evidence is predicted from the gradient.
PROMISING = (0.2, 0.2, 0.4, 0.6)
# The first step over Newton's. With several coils, holding the covariances fixed overstates the curvature.
FIRST_STEP, FIRST_STEP_OF_ONE_COIL = 2.0, 0.75

Vector = NDArray[np.float64]


def size_of_line_errors(band: Complex, sigma: float, needed: float) -> float | None:
    """Lower the entropy of fully sampled k-space (coils, readout, lines) by a few BFGS steps.

    The unknowns are a phase for each line, and a shift along the readout. `sigma` is the noise of one
    sample. Returns the norm of the change that they make, over that of the samples. That is None unless the
    entropy falls by `needed` nats for each line, where chance alone gives about 1.
    """
    peak, lines = np.abs(band).max(), band.shape[2]
    band = band[:, : band.shape[1] // BLOCK * BLOCK] / peak
    virtual, noise_power = _virtual_coils(band, sigma / float(peak))
    floor = FLOOR + NOISE_FLOOR * noise_power
    errors = np.zeros(2 * lines)
    start, gradient, precisions = _entropy(virtual, floor)
    curvatures = _curvatures(virtual, precisions)
    inverse = np.diag((FIRST_STEP if len(virtual) > 1 else FIRST_STEP_OF_ONE_COIL) / curvatures)
    entropy, length = start, 1.0
    for done, share in enumerate(PROMISING):
        if (start - entropy if done else gradient @ (gradient / curvatures)) < share * needed * lines:
            return None
        step = -length * (inverse @ gradient)
        tried, slope, _ = _entropy(virtual * np.exp(1j * _phases(errors + step, band.shape[1])), floor)
        if not tried < entropy:
            length /= 4
            continue
        bend = slope - gradient
        if (curvature := float(step @ bend)) > 0:
            inverse *= min(curvature / float(bend @ inverse @ bend), 4)
            turn = np.eye(len(step)) - np.outer(step, bend) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curvature
        errors, entropy, gradient, length = (
            errors + step,
            tried,
            slope,
            1.0 if curvature > 0 else 2.5 * length,
        )
    evidence = (start - entropy) / lines
    return _size_of(errors, band) if evidence > needed else None


def _virtual_coils(band: Complex, sigma: float) -> tuple[Complex, float]:
    """Weight the band so that each line counts, and compress it to a few coils of unit mean power.

    Also returns the power that noise of level `sigma` then has.
    """
    weights = _weights((band.shape[1], band.shape[2]))
    virtual = strongest_coils(band * weights, VIRTUAL_COILS)
    power = inner(virtual, virtual) / virtual.size
    noise_power = sigma**2 * inner(weights, weights) / weights.size / power
    return virtual / np.float32(np.sqrt(power)), noise_power


@lru_cache(maxsize=8)
def _weights(shape: Shape) -> Real:
    """Taper the band, so that its cut edges do not ring into the air, and lift its outer part by √|k|."""
    along, across = (np.arange(size) - size // 2 for size in shape)
    down, sideways = (np.sin(np.pi * np.arange(1, size + 1) / (size + 1)) for size in shape)
    return (np.outer(np.sqrt(down), sideways) * (along[:, None] ** 2 + across**2 + 4) ** 0.25).astype(
        np.float32
    )


@lru_cache(maxsize=8)
def _patterns(samples: int) -> Real:
    """Give the phase (2, readout) that one unit of a line's own phase, and of its shift, adds to a sample."""
    return np.stack([np.ones(samples), (np.arange(samples) - samples // 2) / 4]).astype(np.float32)


def _phases(errors: Vector, samples: int) -> Real:
    """Turn the lines' phases and then their shifts into a phase for each sample, (readout, lines)."""
    return _patterns(samples).T @ errors.reshape(2, -1).astype(np.float32)


def _entropy(kspace: Complex, floor: float) -> tuple[float, Vector, Complex]:
    """Give E, its gradient by the lines' phases and shifts, and each block's inverse covariance.

    `floor` is ε. The inverses have the axes (coils, coils, blocks along the readout, lines).
    """
    coils, samples, lines = kspace.shape
    images = fft.fft2(kspace, norm="ortho").reshape(coils, -1, BLOCK, lines)
    matrices = (images[:, None] * images.conj()).sum(axis=3) / np.float32(BLOCK)
    matrices[range(coils), range(coils)] += floor
    # Gauss-Jordan elimination inverts all blocks at once, and its pivots multiply to the determinant.
    entropy = 0.0
    for coil in range(coils):
        pivot, column = matrices[coil, coil].real.copy(), matrices[:, coil].copy()
        entropy += BLOCK * float(np.log(pivot).sum())
        matrices[:, coil], matrices[coil, coil], column[coil] = 0, 1, 0
        matrices[coil] /= pivot
        matrices -= column[:, None] * matrices[coil]
    innovation = fft.ifft2((matrices[:, :, :, None] * images).sum(axis=1).reshape(kspace.shape), norm="ortho")
    gradient = 2 * _patterns(samples) @ (kspace.conj() * innovation).sum(axis=0).imag
    return entropy, gradient.astype(float).ravel(), matrices


def _curvatures(kspace: Complex, precisions: Complex) -> Vector:
    """Give E's second derivative by each line's phase and by its shift, with the covariances held fixed."""
    coils, samples, lines = kspace.shape
    profiles = fft.fft(kspace * _patterns(samples)[:, None, :, None], axis=2, norm="ortho")
    profiles = profiles.reshape(2, coils, -1, BLOCK * lines).swapaxes(1, 2)
    products = (profiles.conj() * (precisions.mean(axis=3).transpose(2, 0, 1) @ profiles)).real
    return 2 * products.reshape(2, -1, lines).sum(axis=1).clip(min=1).ravel().astype(float)


def _size_of(errors: Vector, band: Complex) -> float:
    """Measure the part of the change that differs from line to line. A smooth one makes no ghost."""
    magnitudes = np.linalg.norm(band, axis=0)
    # The second difference of independent errors is √6 times their size.
    rough = np.diff(_phases(errors, band.shape[1]), 2, axis=1) / np.sqrt(6)
    return float(np.linalg.norm(rough * magnitudes[:, 1:-1]) / np.linalg.norm(magnitudes))
