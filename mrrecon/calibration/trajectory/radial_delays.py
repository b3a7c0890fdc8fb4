"""Estimate the gradient delays of a radial slice, up to several cells, and judge whether to believe them.

`crossings.py` searches widely for starts, and `consistency.py` refines them until the spokes agree. Distances
are in Nyquist steps, `Spokes.nyquist`: one over the object's diameter. No benchmark sets the constants.
tests/calibration/trajectory checks the delays against the simulated truth and against BART's `estdelay`, and
that good spokes are left alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from mrrecon.arrays import Real
from mrrecon.calibration.trajectory.consistency import Agreement, Consistency
from mrrecon.calibration.trajectory.crossings import delays_by_crossings, delays_by_echoes
from mrrecon.calibration.trajectory.spokes import Doubles, Spokes

# The minima of the wide search that are tried, the iterations that each start gets, and those of the best.
STARTS, TRIAL_ITERATIONS, FINAL_ITERATIONS = 3, 3, 12
# Before it gives up, the search is repeated with this many times the starts and their iterations.
LAST_EFFORT = 3
# A delay below this, in Nyquist steps, is too small to matter.
NEGLIGIBLE = 0.02
# The largest standard error of a delay that is believed, in Nyquist steps.
LARGEST_ERROR = 0.25
# Echoes that lie this many Nyquist steps from the centre suggest a delay by themselves.
DISPLACED = 0.75
# The antisymmetric part that is added to a start with one coil, in Nyquist steps.
TWIST = 0.2
# A delay may exceed the displacement of every echo by this many Nyquist steps.
BEYOND_ECHOES = 2.5
# Delays are evident if the misfit falls to this share, and the log-likelihood rises by this much.
IMPROVEMENT, EVIDENCE = 0.7, 20
# Spokes agree if their misfit is below this multiple of the noise, plus a share of their power. Exact
# agreement ends the search early, close agreement needs no free gains, and fair agreement is believed.
# A beating heart leaves a share of 0.004.
OF_NOISE = 2
EXACT, CLOSE, FAIR = 1e-4, 1e-3, 0.015
# Each spoke gets a gain of its own if that lowers the misfit to this share.
FREER = 0.5


@dataclass(frozen=True)
class RadialDelays:
    """What the spokes of one slice show about its gradient delays and its phases."""

    # 2×2, in samples: a spoke with the step v lies at its nominal place plus v·delays. None if the data
    # show no delays, or if they cannot be estimated.
    delays: Real | None
    # The data suggest delays, but no estimate makes the spokes agree, or several do.
    unresolved: bool
    # In radians: the root mean square of the phases by which the spokes differ.
    phase_spread: float


@dataclass(frozen=True)
class _Search:
    """The outcome of one search for the delays, with the levels by which to judge it."""

    # The agreement of the spokes without delays, and with the best that were found.
    nominal: Agreement
    best: Agreement
    # The variance of the noise and the mean power of the compared samples, and their number.
    noise: float
    power: float
    samples: int

    def agrees(self, agreement: Agreement, share: float) -> bool:
        """Tell whether the misfit is no more than the noise and this share of the power explain."""
        return agreement.misfit < OF_NOISE * self.noise + share * self.power


def estimate_radial_delays(spokes: Spokes) -> RadialDelays:
    """Find the delays at which the spokes agree best, and compare that agreement with no delays at all.

    The delays are returned if they are both evident and reliable. They are *evident* if they are not
    negligible, and clearly improve the misfit and the likelihood. They are *reliable* if the spokes then
    agree fairly, their standard error is small, and they are not much larger than the displacement of the
    echoes.
    """
    search = _search(spokes, free_gains=False)
    # Free gains cost precision, above all with one coil, so they must earn their place.
    if not search.agrees(search.best, CLOSE):
        freer = _search(spokes, free_gains=True)
        search = freer if freer.best.misfit < FREER * search.best.misfit else search
    if not search.agrees(search.best, FAIR):
        longer = _search(spokes, free_gains=False, effort=LAST_EFFORT)
        search = longer if longer.agrees(longer.best, FAIR) else search
    nominal, best = search.nominal, search.best

    evident = (
        _largest_shift(spokes, best) > NEGLIGIBLE
        and best.misfit < IMPROVEMENT * nominal.misfit
        and (nominal.cost - best.cost) * search.samples > EVIDENCE
    )
    suspected = evident or (_is_displaced(spokes) and not search.agrees(nominal, FAIR))
    reliable = (
        search.agrees(best, FAIR)
        and best.standard_error < LARGEST_ERROR * spokes.nyquist
        # Any spokes agree once they are moved so far apart that they hardly meet.
        and _largest_shift(spokes, best) < np.abs(spokes.echoes).max() / spokes.nyquist + BEYOND_ECHOES
    )
    phases = np.angle(best.factors * best.factors.sum().conj())
    return RadialDelays(
        delays=best.delays.astype(np.float32) if evident and reliable else None,
        unresolved=suspected and not reliable,
        phase_spread=float(np.sqrt(np.mean(phases**2))),
    )


def _search(spokes: Spokes, free_gains: bool, effort: int = 1) -> _Search:
    """Refine the delays from zero, and unless that settles the matter, from the starts of a wide search.

    `free_gains` lets each spoke have its own strength. `effort` multiplies the starts and their iterations.
    """
    consistency = Consistency(spokes, free_gains)
    nominal = consistency.at(np.zeros((2, 2)))
    # The first evaluation only finds the factors and the ridge that suit the data.
    nominal = consistency.at(nominal.delays, nominal.factors, nominal.ridge)
    best = consistency.refined(nominal, TRIAL_ITERATIONS)
    search = _Search(nominal, best, spokes.noise, consistency.power, consistency.size)
    if (
        _is_displaced(spokes)
        or _largest_shift(spokes, best) > LARGEST_ERROR
        or not search.agrees(best, EXACT)
    ):
        by_echoes = delays_by_echoes(spokes)
        best = _best_from(
            consistency, best, [by_echoes, *delays_by_crossings(spokes, effort * STARTS)], effort
        )
        # All those starts are symmetric. With one coil, that can be a ridge between two valleys.
        if len(spokes.kspace) == 1 and _largest_shift(spokes, best) > NEGLIGIBLE:
            twist = TWIST * spokes.nyquist * np.array([[0, 1], [-1, 0]])
            twisted = [start + sign * twist for start in (best.delays, by_echoes) for sign in (-1, 1)]
            best = _best_from(consistency, best, twisted, effort)
    if _largest_shift(spokes, best) > NEGLIGIBLE:
        best = consistency.refined(best, FINAL_ITERATIONS)
    return replace(search, best=best)


def _best_from(consistency: Consistency, best: Agreement, starts: list[Doubles], effort: int) -> Agreement:
    """Refine each of the 2×2 `starts` a little, and return the agreement of lowest cost, counting `best`."""
    trials = (consistency.refined(consistency.at(start), effort * TRIAL_ITERATIONS) for start in starts)
    return min(best, *trials, key=lambda agreement: agreement.cost)


def _largest_shift(spokes: Spokes, agreement: Agreement) -> float:
    """Measure how far the delays move a spoke at most, in Nyquist steps."""
    return float(np.linalg.norm(spokes.steps @ agreement.delays, axis=1).max()) / spokes.nyquist


def _is_displaced(spokes: Spokes) -> bool:
    """Tell whether most echoes lie away from the centre of k-space."""
    return float(np.median(np.abs(spokes.echoes))) > DISPLACED * spokes.nyquist
