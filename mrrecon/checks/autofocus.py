"""Tell whether neighbouring lines of Cartesian k-space agree with each other.

Movement between lines makes ghosts, and a reconstruction can fit ghosts perfectly: with one coil any
k-space is that of some image, and with several a second set of maps takes them up. So this check needs no
reconstruction. It asks whether a phase and a shift for each line would make their image much simpler.

The measure is the entropy of the coil images z at low resolution,

    E = Σ_blocks 4 · log det(mean of z zᴴ over the block + εI),

where z is the vector of the coils at one pixel, and a block is 4 pixels along the readout. E is low where
there is air, and where all coils show the same tissue. It is the negative log-likelihood of Gaussian pixels,
so a fall of E is evidence in nats. For one coil, this is the idea of Atkinson et al., "Automatic correction
of motion artifacts in magnetic resonance images using an entropy focus criterion".

A *band* is a fully sampled rectangle of k-space, (coils, readout, lines). The *errors* of its lines are one
vector: a phase for each line, in radians, and then the slope of a phase ramp along each, which is a shift of
the object along the readout.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Real, Shape, inner
from mrrecon.calibration.coils.compression import strongest_coils

# The pixels along the readout that share one covariance of the coils.
BLOCK = 4
# The strongest virtual coils that are compared. A block must have more pixels than there are coils.
VIRTUAL_COILS = 3
# ε, as a share of the mean power. Ghosts that are fainter than this hardly change the entropy.
FLOOR = 1e-3
# This share of the noise's power is added to ε, or phases would be found that make the noise itself simpler.
NOISE_FLOOR = 0.5
# The search takes four steps. Before each it must have this share of the needed evidence, or is given up,
# which keeps the check of a good scan cheap. Before the first, the evidence is predicted from the gradient.
PROMISING = (0.2, 0.2, 0.4, 0.6)
# The length of the first step, as a multiple of Newton's. With several coils, holding the covariances fixed
# overstates the curvature.
FIRST_STEP, FIRST_STEP_OF_ONE_COIL = 2.0, 0.75

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Entropy:
    """The entropy E of a band's coil images, and what follows from computing it."""

    # In nats.
    value: float
    # The derivatives of E by the errors of the lines, (2·lines,).
    gradient: Vector
    # The inverse of each block's covariance, (coils, coils, blocks along the readout, lines).
    precisions: Complex


def size_of_line_errors(band: Complex, sigma: float, needed: float) -> float | None:
    """Estimate by how much the lines of a band (coils, readout, lines) disagree, as a share of its norm.

    A few BFGS steps look for the phase and the shift of each line that lower the entropy most. The result is
    the size of the change that those make. It is None unless the entropy falls by `needed` nats for each
    line, where chance alone gives about 1. `sigma` is the noise of one sample, and the coils are whitened.
    """
    peak, lines = np.abs(band).max(), band.shape[2]
    band = band[:, : band.shape[1] // BLOCK * BLOCK] / peak
    virtual, noise_power = _virtual_coils(band, sigma / float(peak))
    floor = FLOOR + NOISE_FLOOR * noise_power
    errors, length = np.zeros(2 * lines), 1.0
    start = best = _entropy(virtual, floor)
    curvatures = _curvatures(virtual, start.precisions)
    inverse_hessian = np.diag((FIRST_STEP if len(virtual) > 1 else FIRST_STEP_OF_ONE_COIL) / curvatures)
    for steps_taken, share in enumerate(PROMISING):
        fall = start.value - best.value if steps_taken else start.gradient @ (start.gradient / curvatures)
        if fall < share * needed * lines:
            return None
        step = -length * (inverse_hessian @ best.gradient)
        trial = _entropy(virtual * np.exp(1j * _phases(errors + step, band.shape[1])), floor)
        if not trial.value < best.value:
            length /= 4
            continue
        gradient_change = trial.gradient - best.gradient
        if step @ gradient_change > 0:
            inverse_hessian, length = _bfgs_update(inverse_hessian, step, gradient_change), 1.0
        else:
            # E curves downwards here, which BFGS cannot describe, so the next step is simply longer.
            length *= 2.5
        errors, best = errors + step, trial
    evidence = (start.value - best.value) / lines
    return _size_of(errors, band) if evidence > needed else None


def _bfgs_update(inverse_hessian: Vector, step: Vector, gradient_change: Vector) -> Vector:
    """Update the estimate of E's inverse Hessian by BFGS, after a step along which E curves upwards.

    The estimate is first rescaled to match the curvature that was met, but grows at most fourfold.
    """
    curvature = float(step @ gradient_change)
    scaled = inverse_hessian * min(curvature / float(gradient_change @ inverse_hessian @ gradient_change), 4)
    projector = np.eye(len(step)) - np.outer(step, gradient_change) / curvature
    return projector @ scaled @ projector.T + np.outer(step, step) / curvature


def _virtual_coils(band: Complex, sigma: float) -> tuple[Complex, float]:
    """Weight a band so that each line counts, and compress it to a few coils of unit mean power.

    Returns that k-space (virtual coils, readout, lines), and the power that noise of level `sigma` has in it.
    """
    weights = _weights((band.shape[1], band.shape[2]))
    virtual = strongest_coils(band * weights, VIRTUAL_COILS)
    power = inner(virtual, virtual) / virtual.size
    noise_power = sigma**2 * inner(weights, weights) / weights.size / power
    return virtual / np.float32(np.sqrt(power)), noise_power


@lru_cache(maxsize=8)
def _weights(shape: Shape) -> Real:
    """Make the weights (readout, lines) for the k-space of a band.

    They taper it, so that its cut edges do not ring into the air, and lift its outer part by about √|k|.
    """
    along, across = (np.arange(size) - size // 2 for size in shape)
    readout_taper, line_taper = (np.sin(np.pi * np.arange(1, size + 1) / (size + 1)) for size in shape)
    return (
        np.outer(np.sqrt(readout_taper), line_taper) * (along[:, None] ** 2 + across**2 + 4) ** 0.25
    ).astype(np.float32)


@lru_cache(maxsize=8)
def _unit_phases(samples: int) -> Real:
    """Give the phase (2, readout), in radians, that one unit of each of a line's two errors adds to it.

    The first row is a constant 1. The second is a ramp of ¼ radian for each sample from the centre.
    """
    return np.stack([np.ones(samples), (np.arange(samples) - samples // 2) / 4]).astype(np.float32)


def _phases(errors: Vector, samples: int) -> Real:
    """Turn the errors of the lines into a phase for each sample, as (readout, lines) in radians."""
    return _unit_phases(samples).T @ errors.reshape(2, -1).astype(np.float32)


def _entropy(kspace: Complex, floor: float) -> Entropy:
    """Compute the entropy E of k-space (coils, readout, lines), with ε = `floor`, and its gradient.

    E's derivative by the phase of one sample y is 2 Im Σ_coils conj(y)·g. Here g is the k-space of C⁻¹z, the
    coil images times the inverse covariance of their block.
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
    precision_weighted = fft.ifft2(
        (matrices[:, :, :, None] * images).sum(axis=1).reshape(kspace.shape), norm="ortho"
    )
    gradient = 2 * _unit_phases(samples) @ (kspace.conj() * precision_weighted).sum(axis=0).imag
    return Entropy(entropy, gradient.astype(float).ravel(), matrices)


def _curvatures(kspace: Complex, precisions: Complex) -> Vector:
    """Approximate E's second derivative by each error of the lines, (2·lines,), with the covariances fixed.

    kspace: (coils, readout, lines). precisions: the inverse covariances (coils, coils, blocks, lines).
    """
    coils, samples, lines = kspace.shape
    profiles = fft.fft(kspace * _unit_phases(samples)[:, None, :, None], axis=2, norm="ortho")
    profiles = profiles.reshape(2, coils, -1, BLOCK * lines).swapaxes(1, 2)
    products = (profiles.conj() * (precisions.mean(axis=3).transpose(2, 0, 1) @ profiles)).real
    return 2 * products.reshape(2, -1, lines).sum(axis=1).clip(min=1).ravel().astype(float)


def _size_of(errors: Vector, band: Complex) -> float:
    """Measure how much the errors change a band (coils, readout, lines), as a share of its norm.

    Only the part that differs from line to line counts, as a smooth phase makes no ghost.
    """
    magnitudes = np.linalg.norm(band, axis=0)
    # The second difference of independent errors is √6 times their size.
    rough = np.diff(_phases(errors, band.shape[1]), 2, axis=1) / np.sqrt(6)
    return float(np.linalg.norm(rough * magnitudes[:, 1:-1]) / np.linalg.norm(magnitudes))
