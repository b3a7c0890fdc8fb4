"""Penalties on the differences between neighbouring pixels or patches."""

from collections.abc import Sequence

import numpy as np

from mrrecon.arrays import Complex, Real, Shape
from mrrecon.penalties.compilation import FIRST_USE
from mrrecon.penalties.kernels import curvature_kernel, penalty_kernel
from mrrecon.penalties.potentials import Potential, knee


class DifferencePenalty:
    """Σ_q λ_q Σ_pairs φ_β(t_q), where t_q² is the mean of |D_q x|² over a patch.

    A patch of 1 gives the local penalty. No pair crosses the border, and a patch counts the pairs
    that it lacks there as zero. The weights of the last `evaluate` define the quadratic that
    touches the penalty at that image and lies above it elsewhere.
    """

    def __init__(
        self,
        shape: Shape,
        potential: Potential,
        offsets: Sequence[tuple[int, int]],
        lambdas: Sequence[float],
        patch: int,
    ) -> None:
        self._potential = potential
        self._offsets = np.array(offsets, np.intp)
        self._lambdas = np.array(lambdas, np.float32)
        self._weights = np.zeros((len(offsets), *shape), np.float32)
        self._weight_of_ones = shape[0] * shape[1] * sum(lambdas)
        with FIRST_USE:
            self._penalty = penalty_kernel(potential.formula, patch)
            self._curvature = curvature_kernel()
        self.mean_weight = 0.0
        self.spectrum = _periodic_spectrum(shape, offsets, lambdas)

    def evaluate(self, image: Complex, beta: float, gradient: Complex) -> float:
        """Return the value, and add the gradient to `gradient`."""
        potential = self._potential
        constants = np.array([potential.delta, potential.p, beta, knee(potential, beta) ** 2], np.float32)
        value, total = self._penalty(image, self._offsets, self._lambdas, constants, gradient, self._weights)
        self.mean_weight = total / self._weight_of_ones if total else 0.0
        return value

    def curvature(self, u: Complex, v: Complex) -> tuple[float, float, float]:
        """uᴴHu, Re uᴴHv and vᴴHv, where H is the Hessian of the touching quadratic."""
        return self._curvature(u, v, self._offsets, self._weights)


def _periodic_spectrum(shape: Shape, offsets: Sequence[tuple[int, int]], lambdas: Sequence[float]) -> Real:
    """The spectrum of Σ_q λ_q D_qᴴD_q with periodic differences, zero frequency first."""
    rows, cols = (np.fft.fftfreq(size).astype(np.float32) * np.float32(np.pi) for size in shape)
    spectrum = np.zeros(shape, np.float32)
    for (down, across), strength in zip(offsets, lambdas, strict=True):
        spectrum += np.float32(4 * strength) * np.sin(down * rows[:, None] + across * cols) ** 2
    return spectrum
