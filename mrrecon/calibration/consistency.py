"""Refine the gradient delays of a radial scan until its spokes agree with one another.

The k-space of an object inside a disc is smooth: its values at points a distance d apart correlate as
jinc(d) = 2 J₁(πd) / (πd), with d in Nyquist steps. Near the centre, the spokes lie much closer than that, so
most sets of values cannot come from any such object. With K = jinc + λI between the samples y of a coil,
yᴴK⁻¹y measures by how much. This is regression with a Gaussian process, and needs neither an image nor maps.
"""

from dataclasses import dataclass
from math import ceil, inf

import numpy as np
from numpy.typing import NDArray

from mrrecon.calibration.spokes import Doubles, Spokes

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
    # (spokes,): the factors of modulus 1 that bring the spokes into phase.
    phases: NDArray[np.complex128]
    # The variance of a sample that no object explains. At best it is that of the noise.
    misfit: float
    # Minus the logarithm of the likelihood, for each sample and coil, and up to a constant.
    cost: float
    # The standard error of the worst determined combination of the delays, in samples.
    uncertainty: float
    # The Gauss-Newton step from here, and the λ that suits this misfit.
    delay_step: Doubles
    phase_step: Doubles
    ridge: float


class Consistency:
    """Measures the agreement of the samples around the echo of each spoke."""

    def __init__(self, spokes: Spokes) -> None:
        offsets = np.arange(spokes.mask.shape[1]) - spokes.mask.shape[1] // 2 - spokes.echoes[:, None]
        near = spokes.mask & (np.abs(offsets) <= HALF_WIDTH * spokes.nyquist)
        stride = ceil(near.sum() / MOST_SAMPLES)
        # Neighbouring spokes keep different samples, so that no radius is left out.
        near &= (offsets + np.arange(len(offsets))[:, None]) % stride == 0
        owners = np.nonzero(near)[0]
        self._membership = (np.arange(len(near))[:, None] == owners).astype(float)
        self._samples, self._nyquist = spokes.kspace[:, near].T, spokes.nyquist
        self._points, self._steps = spokes.points[near], spokes.steps[owners]
        self.power = float(np.mean(np.abs(self._samples) ** 2))
        self.size = self._samples.size

    def refined(self, start: Agreement, iterations: int) -> Agreement:
        """Take Gauss-Newton steps in the delays and the phases, and return the best point."""
        best = now = start
        for _ in range(iterations):
            length = float(np.abs(now.delay_step).max()) / self._nyquist
            damping = LONGEST_STEP / max(length, LONGEST_STEP)
            phases, before = now.phases * np.exp(1j * damping * now.phase_step), now
            now = self.at(now.delays + damping * now.delay_step, phases, now.ridge)
            best = min(best, now, key=lambda one: one.cost)
            if length < SETTLED and now.ridge > before.ridge / 2:
                break
        return best

    def at(
        self, delays: Doubles, phases: NDArray[np.complex128] | None = None, ridge: float = FIRST_RIDGE
    ) -> Agreement:
        """Measure the agreement at these delays, with the phases that suit them best."""
        from scipy.linalg import lapack

        points = (self._points + self._steps @ delays) / self._nyquist
        correlation, slope = _jinc(points)
        factor = lapack.dpotrf(correlation + ridge * np.eye(len(points)), lower=True)[0]
        inverse = lapack.dpotri(factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T

        # With a factor u for each spoke, yᴴK⁻¹y is uᴴ·coupling·u.
        products = inverse * (self._samples.conj() @ self._samples.T)
        coupling = _times(self._membership, _times(self._membership, products).T).T
        phases = _best_phases(coupling, phases)
        samples = self._samples * (phases @ self._membership)[:, None]
        weights = _times(inverse, samples)
        energy = float(np.vdot(samples, weights).real)
        misfit = ridge * float(np.sum(np.abs(weights) ** 2) / (samples.shape[1] * np.trace(inverse)))
        cost = np.log(energy) + 2 * np.log(factor.diagonal()).mean()

        # The gradient of the fitted k-space at each sample gives the effect of each of the four delays.
        gradients = [_times(slope * (axis[:, None] - axis), weights) / self._nyquist for axis in points.T]
        effects = np.stack([-along[:, None] * one for along in self._steps.T for one in gradients], axis=-1)
        weighted = _times(inverse, effects.reshape(len(points), -1)).reshape(effects.shape)
        of_delays = np.einsum("sca,scb->ab", effects.conj(), weighted).real
        mixed = self._membership @ np.einsum("sc,sca->sa", samples.conj(), weighted).imag
        of_phases = (phases.conj()[:, None] * coupling * phases).real
        curvature = np.block([[of_delays, mixed.T], [mixed, of_phases]])
        downhill = -np.concatenate([
            np.einsum("sca,sc->a", effects.conj(), weights).real,
            self._membership @ np.sum(samples.conj() * weights, axis=1).imag,
        ])  # fmt: skip
        covariance = np.linalg.inv(curvature + 1e-10 * np.trace(curvature) * np.eye(len(curvature)))
        step = covariance @ downhill
        variance = np.linalg.eigvalsh(covariance[:4, :4])[-1] * misfit / ridge / 2
        return Agreement(
            delays,
            phases,
            misfit,
            float(cost),
            float(np.sqrt(variance)) if variance > 0 else inf,
            step[:4].reshape(2, 2),
            step[4:],
            max(misfit / self.power, LEAST_RIDGE),
        )


def _jinc(points: Doubles) -> tuple[Doubles, Doubles]:
    """Give jinc(d) and jinc′(d) / d for the distance d between each two of (count, 2) points."""
    from scipy.spatial.distance import pdist, squareform
    from scipy.special import j0, j1

    angle = (np.pi * pdist(points)).clip(min=1e-4)
    jinc = 2 * j1(angle) / angle
    return squareform(jinc) + np.eye(len(points)), squareform(2 * np.pi**2 * (j0(angle) - jinc) / angle**2)


def _times(real: Doubles, values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Multiply a real matrix by a complex one, at a quarter of the cost of two complex ones."""
    return (real @ np.ascontiguousarray(values).view(float)).view(complex)


def _best_phases(
    coupling: NDArray[np.complex128], previous: NDArray[np.complex128] | None
) -> NDArray[np.complex128]:
    """Choose the factors u of modulus 1 with the least uᴴ·coupling·u: none, the previous, or an eigenvector's."""
    scale = coupling.diagonal().real.clip(min=1e-30) ** -0.5
    lowest = np.linalg.eigh(scale[:, None] * coupling * scale)[1][:, 0]
    choices = [np.ones(len(coupling), complex), np.exp(1j * np.angle(lowest))]
    return min(choices + ([] if previous is None else [previous]), key=lambda u: np.vdot(u, coupling @ u).real)
