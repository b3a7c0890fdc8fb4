"""Refine the gradient delays of a radial scan until its spokes agree with one another.

The k-space of an object inside a disc is smooth: its values at points a distance d apart correlate as
jinc(d) = 2 J₁(πd) / (πd), with d in Nyquist steps. Near the centre, the spokes lie much closer than that, so
most sets of values cannot come from any such object. With K = jinc + λI between the samples y of a coil,
yᴴK⁻¹y measures by how much. This is regression with a Gaussian process, and needs neither an image nor maps.
"""

from dataclasses import dataclass
from math import ceil, inf, sqrt

import numpy as np

from mrrecon.calibration.spokes import Doubles, Spokes, Values

# Of each spoke, the samples within this many Nyquist steps of its echo are used, thinned to about this total.
HALF_WIDTH, MOST_SAMPLES = 5, 260
# λ is the variance of what the object does not explain, over that of the signal. It starts high, which
# widens the range of delays that converge, and then follows the misfit down to the lower limit.
FIRST_RIDGE, LEAST_RIDGE = 1e-2, 1e-7
# In Nyquist steps: the longest change of the delays in one iteration, and one that counts as none.
LONGEST_STEP, SETTLED = 0.7, 2e-3


@dataclass(frozen=True)
class Agreement:
    """How well the spokes agree, given their delays."""

    # 2×2, in samples: a spoke with the step v lies at its nominal place plus v·delays.
    delays: Doubles
    # (spokes,): the factors that bring the spokes into phase, and perhaps to the same strength.
    factors: Values
    # The variance of a sample that no object explains. At best it is that of the noise.
    misfit: float
    # Minus the logarithm of the likelihood, for each sample and coil, and up to a constant.
    cost: float
    # The standard error of the worst determined combination of the delays, in samples.
    uncertainty: float
    # The Gauss-Newton step from here, in the delays and in the logarithms of the factors.
    delay_step: Doubles
    factor_step: Values
    # The λ that suits this misfit.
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
        self.power = float(np.mean(np.abs(self._samples) ** 2))
        self.size = self._samples.size

    def refined(self, start: Agreement, iterations: int) -> Agreement:
        """Take Gauss-Newton steps in the delays and the factors, and return the best point on the way."""
        best = now = start
        for _ in range(iterations):
            length = float(np.abs(now.delay_step).max()) / self._nyquist
            damping = LONGEST_STEP / max(length, float(np.abs(now.factor_step.real).max()), LONGEST_STEP)
            factors, before = now.factors * np.exp(damping * now.factor_step), now
            now = self.at(now.delays + damping * now.delay_step, factors, now.ridge)
            best = min(best, now, key=lambda one: one.cost)
            if length < SETTLED and now.ridge > before.ridge / 2:
                break
        return best

    def at(self, delays: Doubles, factors: Values | None = None, ridge: float = FIRST_RIDGE) -> Agreement:
        """Measure the agreement at these delays, with these factors for the spokes or with better ones."""
        from scipy.linalg import lapack

        points = (self._points + self._steps @ delays) / self._nyquist
        correlation, slope = _jinc(points)
        cholesky = lapack.dpotrf(correlation + ridge * np.eye(len(points)), lower=True)[0]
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
        gradients = [_times(slope * (axis[:, None] - axis), weights) / self._nyquist for axis in points.T]
        effects = np.stack([-along[:, None] * one for along in self._steps.T for one in gradients], axis=-1)
        delay_step, factor_step, variance = self._gauss_newton(inverse, samples, effects, coupling)
        uncertainty = sqrt(variance * misfit / ridge / 2) if variance > 0 else inf
        ridge = max(misfit / self.power, LEAST_RIDGE)
        return Agreement(delays, factors, misfit, cost, uncertainty, delay_step, factor_step, ridge)

    def _gauss_newton(
        self, inverse: Doubles, samples: Values, effects: Values, coupling: Values
    ) -> tuple[Doubles, Values, float]:
        """Minimise yᴴK⁻¹y, where y changes by `effects` (samples, coils, 4) times the change of the delays.

        Returns that change, that of the factors' logarithms, and one over the least curvature in the delays.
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
        of_factors = coupling.sum(axis=1) - coupling.sum().real * self._shares
        gradient = np.concatenate([mixed.sum(axis=0).real, (basis.conj().T @ of_factors).real])
        covariance = np.linalg.inv(curvature + 1e-10 * np.trace(curvature) * np.eye(len(curvature)))
        step = -covariance @ gradient
        return step[:4].reshape(2, 2), basis @ step[4:], float(np.linalg.eigvalsh(covariance[:4, :4])[-1])

    def _best_factors(self, coupling: Values, given: Values | None) -> Values:
        """Choose the u with the least uᴴ·coupling·u, among ones, the given and the lowest eigenvector."""
        scale = (coupling.diagonal().real + 1e-12 * np.trace(coupling).real) ** -0.5
        lowest = scale * np.linalg.eigh(scale[:, None] * coupling * scale)[1][:, 0]
        choices = np.array([np.ones(len(coupling)), lowest, lowest if given is None else given])
        gains = np.log(np.abs(choices).clip(min=1e-30)) * self._free_gains
        choices = np.exp(gains - (gains @ self._shares)[:, None] + 1j * np.angle(choices))
        return choices[np.einsum("ui,ij,uj->u", choices.conj(), coupling, choices).real.argmin()]


def _jinc(points: Doubles) -> tuple[Doubles, Doubles]:
    """Give jinc(d) and jinc′(d) / d for the distance d between each two of (count, 2) points."""
    from scipy.spatial.distance import pdist, squareform
    from scipy.special import j0, j1

    angle = (np.pi * pdist(points)).clip(min=1e-4)
    jinc = 2 * j1(angle) / angle
    return squareform(jinc) + np.eye(len(points)), squareform(2 * np.pi**2 * (j0(angle) - jinc) / angle**2)


def _times(real: Doubles, values: Values) -> Values:
    """Multiply a real matrix by a complex one, at a quarter of the cost of two complex ones."""
    return (real @ np.ascontiguousarray(values).view(float)).view(complex)
