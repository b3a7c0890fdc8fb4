"""Measure the errors of EPI readouts from the lines of the image itself.

A few neighbouring lines of all coils predict one another, since the coils are smooth, and since the object
has edges and perhaps air around it. So a matrix with a row for each such window of lines has a low rank,
which a ghost raises. That holds if the object fills the field of view, and with regular undersampling too.
Peterson, Aksoy, Maclaren and Bammer, "Acquisition-free Nyquist ghost correction for parallel imaging
accelerated EPI"; Lee, Jin, Kim, Park and Ye, "Reference-free single-pass EPI Nyquist ghost correction using
annihilating filter-based low rank Hankel matrix (ALOHA)".

Errors are triples (θ, s, γ), as `navigators.py` defines them. benchmarks/ghost.py sets the constants.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mrrecon.arrays import Complex, Indices, Mask
from mrrecon.fourier import positions
from mrrecon.readers.readouts.epi.regridding import Doubles
from mrrecon.readers.readouts.table import most_common

# The columns of the matrix, which are the lines of a window times the virtual coils, and the most of each.
COLUMNS, LONGEST_WINDOW, MOST_COILS = 24, 12, 6
# The most windows that are used, from the strongest line outwards.
MOST_WINDOWS = 48
# This many neighbouring pixels along the readout share a matrix, since they see nearly the same coils.
POOLED_PIXELS = 4
# ε of `RankCriterion`, as a share of the mean eigenvalue. Structure that is fainter than this does not count.
FLOOR = 1e-3
# The first step of the descent, in radians or cells, and the most steps.
FIRST_STEP, MOST_STEPS = 0.1, 30
# The search tries these phases, which repeat after π, and these shifts about the one that aligns the echoes.
PHASES, SHIFTS = np.arange(-3, 3) * np.pi / 6, np.arange(-4, 5) / 4


@dataclass(frozen=True)
class Descent:
    """The errors that lower the criterion most, near a start."""

    # (terms, 3): the error of each term.
    errors: Doubles
    # By how much they lower it, in nats.
    gain: float


class RankCriterion:
    """A smooth measure of the rank of the windows of lines, once some errors are removed from them:

        J = (rows / lines in a window) · Σ_blocks log det(HᴴH + ε).

    A block is a few pixels along the readout. Its H has a row for each pixel and window, and a column for
    each line of the window and coil. J is the negative log-likelihood of Gaussian rows, in nats.
    """

    def __init__(self, profiles: Complex, lines: Indices, shots: int) -> None:
        """Take the `profiles` (lines, coils, pixels) of distinct, rising `lines`, from this many shots."""
        count, coils, pixels = profiles.shape
        # A window must reach from one shot into the next, and there must be more windows than lines in one.
        length = min(max(COLUMNS // min(coils, MOST_COILS), shots + 2), LONGEST_WINDOW, max(count // 3, 2))
        samples = profiles.transpose(2, 0, 1).astype(complex)[: pixels - pixels % POOLED_PIXELS]
        self._x = positions(pixels)[: len(samples)]
        flat = samples.reshape(-1, coils)
        virtual = np.linalg.eigh(flat.conj().T @ flat)[1][:, ::-1][
            :, : min(MOST_COILS, 2 * COLUMNS // length)
        ]
        samples = samples @ virtual
        power = (np.abs(samples) ** 2).sum(axis=(0, 2))

        windows = np.arange(count - length + 1)[:, None] + np.arange(length)
        if len(windows):
            windows = windows[(np.diff(lines[windows]) == most_common(np.diff(lines))).all(axis=1)]
        nearest = np.argsort(np.abs(windows.mean(axis=1) - power.argmax()), kind="stable")
        self._windows = windows = windows[nearest[:MOST_WINDOWS]]
        energies = power[windows].sum(axis=1)
        self.is_usable = bool(len(windows) > 1 and energies.min() > 0)
        if self.is_usable:
            # Without weights, the few windows at the centre of k-space would be all that counts.
            self._rows = samples[:, windows] / np.sqrt(energies + np.median(energies))[:, None, None]
            self._floor = FLOOR * np.mean(np.abs(self._rows) ** 2) * POOLED_PIXELS * len(windows)

    def evaluate(self, errors: Doubles, terms: Doubles) -> tuple[float, Doubles]:
        """Give J and its gradient (terms, 3), where the lines have the errors `terms` @ `errors`.

        `terms` (lines, terms) says how much of each error a line has. The first term is the readout
        direction, and only that has a γ.
        """
        # What all lines share does not change the rank, and as a gain it would only scale the determinant.
        terms = terms[self._windows] - terms[self._windows].mean(axis=(0, 1))
        basis = np.stack([np.ones_like(self._x), 2 * np.pi * self._x, -2j * np.pi * self._x])
        phases = np.moveaxis(terms @ errors @ basis, -1, 0)
        rows = self._rows * np.exp(-1j * phases)[..., None]
        _, windows, length, coils = rows.shape
        matrices = rows.reshape(-1, POOLED_PIXELS * windows, length * coils)
        gram = matrices.conj().swapaxes(1, 2) @ matrices + self._floor * np.eye(length * coils)
        by_phase = 2 * ((matrices @ np.linalg.inv(gram)).conj() * matrices).reshape(rows.shape).sum(axis=3)
        weight = POOLED_PIXELS * windows / length
        gradient = np.einsum("wlt,ewl->te", terms, np.tensordot(basis, by_phase, 1).imag)
        gradient[1:, 2] = 0
        return weight * float(np.linalg.slogdet(gram)[1].sum()), weight * gradient

    def descend(self, start: Doubles, terms: Doubles) -> Descent:
        """Find the minimum of J that is nearest to the errors `start` (terms, 3)."""
        # Only EPI needs this module, which is slow to load.
        from scipy.optimize import minimize

        costs = []

        def scaled(steps: Doubles) -> tuple[float, Doubles]:
            """Evaluate J in the units of the descent, whose first step has length 1."""
            cost, gradient = self.evaluate(start + FIRST_STEP * steps.reshape(start.shape), terms)
            costs.append(cost)
            return cost - costs[0], FIRST_STEP * gradient.ravel()

        options = {"maxiter": MOST_STEPS, "ftol": 1e-3, "gtol": 0.5}
        found = minimize(scaled, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options)
        return Descent(start + FIRST_STEP * found.x.reshape(start.shape), -float(found.fun))

    def search(self, shift: float, term: Doubles) -> Doubles:
        """Find the error of one `term` (lines,) with the least J, among all phases and nearby shifts."""
        trials = np.array(list(product(PHASES, shift + SHIFTS, [0])))
        return trials[np.argmin([self.evaluate(trial[None], term[:, None])[0] for trial in trials])]


def echo_shift(profiles: Complex, flipped: Mask) -> float:
    """Measure roughly by how many cells the echoes of forward lines lie beyond those of reversed lines.

    It is the peak of the cross-correlation of their power along the readout, which no phase affects.
    """
    pixels = profiles.shape[2]
    power: NDArray[np.float64] = (np.abs(fft.fft(profiles.astype(complex), 4 * pixels)) ** 2).sum(axis=1)
    forward, backward = (fft.fft(power[chosen].sum(axis=0)) for chosen in (~flipped, flipped))
    return float(fft.fftfreq(4 * pixels, 1 / pixels)[fft.ifft(forward * backward.conj()).real.argmax()])
