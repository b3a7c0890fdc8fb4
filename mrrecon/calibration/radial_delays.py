"""Estimate the gradient delays of a radial slice, up to several cells, and judge whether to believe them."""

from dataclasses import dataclass

import numpy as np

from mrrecon.arrays import Real
from mrrecon.calibration.consistency import Agreement, Consistency
from mrrecon.calibration.crossings import delays_by_crossings, delays_by_echoes
from mrrecon.calibration.spokes import Spokes

# The minima of the wide search that are tried, the iterations that each start gets, and those of the best.
STARTS, TRIAL_ITERATIONS, FINAL_ITERATIONS = 3, 3, 12
# In Nyquist steps: a delay that is too small to matter, the largest standard error of one that is
# believed, and the distance from the centre at which the echoes alone suggest a delay.
NEGLIGIBLE, LARGEST_ERROR, DISPLACED = 0.02, 0.25, 0.75
# Delays are believed if the misfit falls to this share, and the likelihood rises by e to this power.
IMPROVEMENT, EVIDENCE = 0.7, 20
# Spokes agree if their misfit is below this multiple of the noise, plus this share of their power.
# Spokes that agree to the last share leave no room for another answer.
OF_NOISE, OF_POWER, EXACT = 2, 0.01, 1e-4


@dataclass(frozen=True)
class RadialDelays:
    # 2×2, in samples: a spoke with the step v lies at its nominal place plus v·delays. None if the data
    # show no delays, or if they cannot be estimated.
    delays: Real | None
    # The data suggest delays, but no estimate makes the spokes agree, or several do.
    unresolved: bool
    # In radians: the root mean square of the phases by which the spokes differ.
    phase_spread: float


def estimate_radial_delays(spokes: Spokes) -> RadialDelays:
    """Find the delays at which the spokes agree best, and compare that agreement with no delays at all."""
    consistency = Consistency(spokes)
    nominal = consistency.at(np.zeros((2, 2)))
    nominal = consistency.at(nominal.delays, nominal.phases, nominal.ridge)
    best = consistency.refined(nominal, TRIAL_ITERATIONS)

    def size(one: Agreement) -> float:
        return float(np.linalg.norm(spokes.steps @ one.delays, axis=1).max()) / spokes.nyquist

    def agree(one: Agreement, share: float) -> bool:
        return one.misfit < OF_NOISE * spokes.noise + share * consistency.power

    displaced = float(np.median(np.abs(spokes.echoes))) > DISPLACED * spokes.nyquist
    if displaced or size(best) > LARGEST_ERROR or not agree(best, EXACT):
        for start in (delays_by_echoes(spokes), *delays_by_crossings(spokes, STARTS)):
            trial = consistency.refined(consistency.at(start), TRIAL_ITERATIONS)
            best = min(best, trial, key=lambda one: one.cost)
    if size(best) > NEGLIGIBLE:
        best = consistency.refined(best, FINAL_ITERATIONS)

    evident = (
        size(best) > NEGLIGIBLE
        and best.misfit < IMPROVEMENT * nominal.misfit
        and (nominal.cost - best.cost) * consistency.size > EVIDENCE
    )
    reliable = agree(best, OF_POWER) and best.uncertainty < LARGEST_ERROR * spokes.nyquist
    return RadialDelays(
        best.delays.astype(np.float32) if evident and reliable else None,
        not reliable and (evident or (displaced and not agree(nominal, OF_POWER))),
        float(np.sqrt(np.mean(np.angle(best.phases * best.phases.sum().conj()) ** 2))),
    )
