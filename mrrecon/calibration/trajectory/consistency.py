"""Refine the gradient delays of a radial scan until its spokes agree with one another.

The k-space of an object inside a disc is smooth: its values at points a distance d apart correlate as
jinc(d) = 2 J₁(πd) / (πd), with d in Nyquist steps (one over the disc's diameter). Near the centre, the spokes
lie much closer than that, so most sets of values cannot come from any such object. With K = jinc + λI between
the samples y of a coil, yᴴK⁻¹y measures by how much. This is regression with a Gaussian process, and needs
neither an image nor maps. The ridge λ has nothing to do with the λ of a reconstruction.

No benchmark sets the constants. tests/calibration/trajectory checks the delays to 0.08 cells.
"""

from dataclasses import dataclass
from math import ceil, inf, sqrt

import numpy as np

from mrrecon.calibration.trajectory.spokes import ComplexDoubles, Doubles, Spokes

# Of each spoke, the samples within this many Nyquist steps of its echo are used, thinned to about this total.
HALF_WIDTH, MOST_SAMPLES = 5, 260
# λ is the variance of what the object does not explain, over that of the signal. It starts high, which
# widens the range of delays that converge, and then follows the misfit down to the lower limit.
FIRST_RIDGE, LEAST_RIDGE = 1e-2, 1e-7
# The longest change of the delays in one iteration, and one that counts as none, in Nyquist steps. The
# first also limits the change of the logarithm of a spoke's gain.
LONGEST_STEP, SETTLED = 0.7, 2e-3


@dataclass(frozen=True)
class NewtonStep:
    """A Gauss-Newton step towards a better agreement."""

    # The change of the 2×2 delays, in samples, and that of the logarithms of the factors (spokes,).
    delays: Doubles
    log_factors: ComplexDoubles
    # One over the least curvature of yᴴK⁻¹y in the delays, with the factors free.
    variance: float


@dataclass(frozen=True)
class Agreement:
    """How well the spokes agree, given their delays."""

    # 2×2, in samples: a spoke with the step v lies at its nominal place plus v·delays.
    delays: Doubles
    # (spokes,): the factors that bring the spokes into phase, and perhaps to the same strength.
    factors: ComplexDoubles
    # The variance of a sample that no object explains. At best it is that of the noise.
    misfit: float
    # Minus the logarithm of the likelihood, for each sample and coil, and up to a constant.
    cost: float
    # The standard error of the worst determined combination of the delays, in samples.
    standard_error: float
    # The step to take from here.
    step: NewtonStep
    # The λ that suits this misfit, for the next evaluation.
    ridge: float


class Consistency:
    """Measures the agreement of the samples around the echo of each spoke.

    Each spoke may have a phase of its own. With `free_gains` it may also have its own strength, as when
    the magnetisation has not reached its steady state.
    """

    def __init__(self, spokes: Spokes, free_gains: bool) -> None:
        offsets = np.arange(spokes.mask.shape[1]) - spokes.mask.shape[1] // 2 - spokes.echoes[:, None]
        near = spokes.mask & (np.abs(offsets) <= HALF_WIDTH * spokes.nyquist)
        stride = ceil(near.sum() / MOST_SAMPLES)
        # Neighbouring spokes keep different samples, so that no radius is left out.
        near &= (offsets + np.arange(len(offsets))[:, None]) % stride == 0
        owners = np.nonzero(near)[0]
        # (spokes, samples): which spoke each sample belongs to.
        self._membership = (np.unique(owners)[:, None] == owners).astype(float)
        self._shares = self._membership.mean(axis=1)
        self._samples, self._nyquist = spokes.kspace[:, near].T, spokes.nyquist
        self._points, self._steps = spokes.points[near], spokes.steps[owners]
        self._free_gains = free_gains
        # The mean |y|² of the compared samples, and their number over all coils.
        self.power = float(np.mean(np.abs(self._samples) ** 2))
        self.size = self._samples.size

    def refined(self, start: Agreement, iterations: int) -> Agreement:
        """Take Gauss-Newton steps in the delays and the factors, and return the best point on the way."""
        best = current = start
        for _ in range(iterations):
            length = float(np.abs(current.step.delays).max()) / self._nyquist
            damping = LONGEST_STEP / max(
                length, float(np.abs(current.step.log_factors.real).max()), LONGEST_STEP
            )
            factors, before = current.factors * np.exp(damping * current.step.log_factors), current
            current = self.at(current.delays + damping * current.step.delays, factors, current.ridge)
            best = min(best, current, key=lambda agreement: agreement.cost)
            if length < SETTLED and current.ridge > before.ridge / 2:
                break
        return best

    def at(
        self, delays: Doubles, factors: ComplexDoubles | None = None, ridge: float = FIRST_RIDGE
    ) -> Agreement:
        """Measure the agreement at these 2×2 delays, with these `factors` (spokes,) or with better ones.

        With the n samples y of each coil at their delayed places, and λ = `ridge`:

            cost   = log Σ_coils yᴴK⁻¹y + log det K / n
            misfit = λ · Σ_coils ‖K⁻¹y‖² / (coils · trace K⁻¹)
        """
        from scipy.linalg import lapack

        points = (self._points + self._steps @ delays) / self._nyquist
        kernel = _jinc(points)
        cholesky = lapack.dpotrf(kernel.correlation + ridge * np.eye(len(points)), lower=True)[0]
        inverse = lapack.dpotri(cholesky, lower=True)[0]
        inverse += np.tril(inverse, -1).T

        # With a factor u for each spoke, yᴴK⁻¹y is uᴴ·coupling·u.
        products = inverse * (self._samples.conj() @ self._samples.T)
        coupling = _times(self._membership, _times(self._membership, products).T).T
        factors = self._best_factors(coupling, factors)
        coupling = factors.conj()[:, None] * coupling * factors
        samples = self._samples * (factors @ self._membership)[:, None]
        weights = _times(inverse, samples)
        misfit = ridge * float(np.sum(np.abs(weights) ** 2) / (samples.shape[1] * np.trace(inverse)))
        cost = float(np.log(np.vdot(samples, weights).real) + 2 * np.log(cholesky.diagonal()).mean())

        # The gradient of the fitted k-space at each sample gives the effect of each of the four delays.
        gradients = [
            _times(kernel.slope * (axis[:, None] - axis), weights) / self._nyquist for axis in points.T
        ]
        effects = np.stack(
            [-along[:, None] * gradient for along in self._steps.T for gradient in gradients], axis=-1
        )
        step = self._gauss_newton(inverse, samples, effects, coupling)
        standard_error = sqrt(step.variance * misfit / ridge / 2) if step.variance > 0 else inf
        ridge = max(misfit / self.power, LEAST_RIDGE)
        return Agreement(delays, factors, misfit, cost, standard_error, step, ridge)

    def _gauss_newton(
        self, inverse: Doubles, samples: ComplexDoubles, effects: ComplexDoubles, coupling: ComplexDoubles
    ) -> NewtonStep:
        """Find the step in the delays and the spokes' factors that minimises the linearised yᴴK⁻¹y.

        `inverse` is K⁻¹, and `samples` (samples, coils) is y with its factors applied. y changes by `effects`
        (samples, coils, 4) times the change of the four delays. `coupling` (spokes, spokes) holds the part
        of yᴴK⁻¹y that each pair of spokes gives.
        """
        weighted = _times(inverse, effects.reshape(len(effects), -1)).reshape(effects.shape)
        mixed = self._membership @ np.einsum("sc,sca->sa", samples.conj(), weighted)
        # The phases are the imaginary parts of the logarithms, and the gains their real parts.
        basis = np.kron([[1j, 1] if self._free_gains else [1j]], np.eye(len(coupling)))
        cross = (basis.conj().T @ mixed).real
        curvature = np.block([
            [np.einsum("sca,scb->ab", effects.conj(), weighted).real, cross.T],
            [cross, (basis.conj().T @ coupling @ basis).real],
        ])  # fmt: skip
        # The second term holds the gains' geometric mean at 1. Otherwise they would all shrink to nothing.
        factor_gradient = coupling.sum(axis=1) - coupling.sum().real * self._shares
        gradient = np.concatenate([mixed.sum(axis=0).real, (basis.conj().T @ factor_gradient).real])
        covariance = np.linalg.inv(curvature + 1e-10 * np.trace(curvature) * np.eye(len(curvature)))
        step = -covariance @ gradient
        variance = float(np.linalg.eigvalsh(covariance[:4, :4])[-1])
        return NewtonStep(step[:4].reshape(2, 2), basis @ step[4:], variance)

    def _best_factors(self, coupling: ComplexDoubles, given: ComplexDoubles | None) -> ComplexDoubles:
        """Choose the factors u (spokes,) with the least uᴴ·coupling·u, which is yᴴK⁻¹y.

        The candidates are all ones, the `given` factors, and the lowest eigenvector of `coupling`. Each is
        first cut down to its phases, or with free gains, scaled to a geometric mean of 1.
        """
        scale = (coupling.diagonal().real + 1e-12 * np.trace(coupling).real) ** -0.5
        lowest = scale * np.linalg.eigh(scale[:, None] * coupling * scale)[1][:, 0]
        choices = np.array([np.ones(len(coupling)), lowest, lowest if given is None else given])
        gains = np.log(np.abs(choices).clip(min=1e-30)) * self._free_gains
        choices = np.exp(gains - (gains @ self._shares)[:, None] + 1j * np.angle(choices))
        return choices[np.einsum("ui,ij,uj->u", choices.conj(), coupling, choices).real.argmin()]


@dataclass(frozen=True)
class _Kernel:
    """jinc(d), and jinc′(d) / d, for the distance d between each two points. Both are (count, count)."""

    correlation: Doubles
    slope: Doubles


def _jinc(points: Doubles) -> _Kernel:
    """Give the correlation of k-space between each two of (count, 2) points, which are in Nyquist steps."""
    from scipy.special import j0, j1

    # Each pair is computed once, since the Bessel functions are slow.
    pairs, places = ~np.tri(len(points), dtype=bool), points @ (1, 1j)
    angle = (np.pi * np.abs((places[:, None] - places)[pairs])).clip(min=1e-4)
    jinc = 2 * j1(angle) / angle
    slope = 2 * np.pi**2 * (j0(angle) - jinc) / angle**2
    correlations, slopes = np.eye(len(points)), np.zeros(pairs.shape)
    correlations[pairs] = correlations.T[pairs] = jinc
    slopes[pairs] = slopes.T[pairs] = slope
    return _Kernel(correlations, slopes)


def _times(real: Doubles, values: ComplexDoubles) -> ComplexDoubles:
    """Multiply a real matrix by a complex one, without the cost of making the first complex too."""
    return (real @ np.ascontiguousarray(values).view(float)).view(complex)
