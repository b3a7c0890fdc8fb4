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

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Image, Real
from mrrecon.calibration.compression import compression

BLOCK = 4
# The strongest virtual coils that are compared. A block must have more pixels than there are coils.
VIRTUAL_COILS = 3
# ε, as a share of the mean power. Ghosts that are fainter than this hardly change the entropy.
FLOOR = 1e-3
# A search is given up if, after each step, it has found less than these shares of the evidence that is needed.
PROMISING = (0.0, 0.2, 0.4)

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class LineErrors:
    """What a phase and a shift for each line would mend."""

    # The fall of the entropy, in nats for each line. Chance alone gives about 1.
    evidence: float
    # The norm of the change that they make to the samples, over that of the samples.
    size: float


class Autofocus:
    """A fully sampled band (coils, readout, lines) of a slice, weighted so that each line counts."""

    def __init__(self, kspace: Complex) -> None:
        coils, samples, lines = kspace.shape
        self._kspace = kspace = kspace[:, : samples - samples % BLOCK] / np.abs(kspace).max()
        self._along, self._across = np.arange(kspace.shape[1]) - samples // 2, np.arange(lines) - lines // 2
        # A taper keeps the cut edges from ringing into the air, and the root of |k| lifts the outer lines.
        taper = np.outer(np.sqrt(_arch(kspace.shape[1])), _arch(lines))
        weights = (taper * (self._along[:, None] ** 2 + self._across**2 + 4) ** 0.25).astype(np.float32)
        mix = compression((kspace * weights).reshape(coils, -1), 0).forward[:VIRTUAL_COILS]
        virtual = np.tensordot(mix, kspace, 1) * weights
        self._virtual = virtual / np.float32(np.sqrt(np.mean(np.abs(virtual) ** 2)))
        # (2, readout): the phase that one unit of a line's own phase, and of its shift, gives each sample.
        self._patterns = np.stack([np.ones(len(self._along)), self._along / 4]).astype(np.float32)

    def line_errors(self, needed: float) -> LineErrors:
        """Lower the entropy by a phase and a shift along the readout for each line, in a few BFGS steps.

        The search stops early if it is far from the `needed` evidence.
        """
        lines = len(self._across)
        errors = np.zeros(2 * lines)
        start, gradient, precisions = self._evaluate(errors)
        # Holding the covariances fixed overstates the curvature, by about this factor.
        entropy, inverse, length = start, 3 * self._inverse_curvature(precisions), 1.0
        for share in (0, *PROMISING):
            if start - entropy < share * needed * lines:
                break
            step = -length * inverse @ gradient
            tried, slope, _ = self._evaluate(errors + step)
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
        return LineErrors((start - entropy) / lines, self._size_of(errors))

    def _phases(self, errors: Vector) -> Real:
        """Turn the lines' phases and then their shifts into a phase for each sample, (readout, lines)."""
        return self._patterns.T @ errors.reshape(2, -1).astype(np.float32)

    def _evaluate(self, errors: Vector) -> tuple[float, Vector, Complex]:
        """Give the entropy after these corrections, its gradient, and each block's inverse covariance."""
        turned = self._virtual * np.exp(1j * self._phases(errors))
        entropy, blocks, covariances = _entropy(turned)
        precisions = 1 / covariances if len(turned) == 1 else np.linalg.inv(covariances)
        innovation = fft.ifft2(
            (precisions @ blocks).transpose(2, 0, 3, 1).reshape(turned.shape), norm="ortho"
        )
        gradient = 2 * self._patterns @ (turned.conj() * innovation).imag.sum(axis=0)
        return entropy, gradient.astype(float).ravel(), precisions

    def _inverse_curvature(self, precisions: Complex) -> Vector:
        """Invert the entropy's second derivative by each line's own phase, and by its own shift."""
        coils, _, lines = self._virtual.shape
        profiles = fft.fft(self._virtual * self._patterns[:, None, :, None], axis=2, norm="ortho")
        profiles = profiles.reshape(2, coils, -1, BLOCK * lines).swapaxes(1, 2)
        products = (profiles.conj() * (precisions.mean(axis=1) @ profiles)).real
        return np.diag(0.5 / products.reshape(2, -1, lines).sum(axis=1).clip(min=1).ravel().astype(float))

    def _size_of(self, errors: Vector) -> float:
        """Measure the part of the change that differs from line to line. A smooth one makes no ghost."""
        magnitudes = np.linalg.norm(self._kspace, axis=0)
        # The second difference of independent errors is √6 times their size.
        rough = np.diff(self._phases(errors), 2, axis=1) / np.sqrt(6)
        return float(np.linalg.norm(rough * magnitudes[:, 1:-1]) / np.linalg.norm(magnitudes))


def _entropy(kspace: Complex) -> tuple[float, Complex, Complex]:
    """Give E, the images as (blocks, lines, coils, pixels), and the covariance of the coils in each block."""
    coils, _, lines = kspace.shape
    blocks = fft.fft2(kspace, norm="ortho").reshape(coils, -1, BLOCK, lines).transpose(1, 3, 0, 2)
    covariances = blocks @ blocks.conj().swapaxes(-1, -2) / BLOCK + FLOOR * np.eye(coils, dtype=np.float32)
    logarithms = np.log(covariances.real) if coils == 1 else np.linalg.slogdet(covariances)[1]
    return BLOCK * float(logarithms.sum(dtype=float)), blocks, covariances


def _arch(size: int) -> Image:
    return np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
