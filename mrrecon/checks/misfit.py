"""Judge whether a solved image explains its data, and if it does not, name the likely cause.

A real scan never fits to its noise: maps, relaxation and eddy currents leave errors of a few percent of the
signal. So a part of k-space counts as unexplained only if its residual is well above both. The thresholds
are set by benchmarks.trust.
"""

from dataclasses import replace

import numpy as np

from mrrecon.arrays import Complex, Mask, energy, power_of
from mrrecon.calibration.coils.mixing import CoilMix
from mrrecon.checks.residual import Energies, Residual, Table
from mrrecon.findings import Finding
from mrrecon.fourier import positions, resize
from mrrecon.operators.acquisition import operator_of
from mrrecon.solvers.linear import conjugate_gradients, inverse

# The residual that is tolerated, as a share of the signal there: in a whole ring of k-space, and in the part
# of one readout that lies in a ring. Good in-vivo scans reach 0.14 in a ring.
RING_ERROR, READOUT_ERROR = 0.2, 0.25
# What is left unexplained must be this share of the slice's norm to be worth a warning.
LEAST_HARM = 0.035
# An image takes up most of the error of a few Cartesian lines, and shows it as ghosts. So a far smaller
# residual counts if it is this many times that of a typical line, in lines with this share of the norm.
LINE_ERROR, UNLIKE_OTHERS, LEAST_LINES = 0.08, 3, 0.05
# Among scattered points a line has few samples, and those of a good scan reach 0.15.
SCATTERED_ERROR = 0.2
# Outer k-space is noisier than the solver assumed if its residual is this many times σ.
NOISIER = 3
# The second set of maps holds ghosts if it has this share of the image's norm in the middle half of the field
# of view, and if that is this share of all that it holds. Fold-over keeps to two opposite borders.
GHOST_SIZE, GHOST_SPREAD = 0.04, 0.35
# One coil, or a few readouts, are named as the cause if they hold this share of the misfit's energy.
MOST = 0.6

OPENING = "The image does not explain the data in {where}: up to {size:.0%} of the signal is left over. "
ODD_LINES = "The image does not explain the data in {where}, in lines with up to {size:.0%} of the signal. "
SEE_REPORT = " `mrrecon report` draws the residual."
CAUSES = {
    "weights": "Another image would fit, so the likely cause is too strong a penalty, or too few iterations. "
    "Lower `strength` or `lambda`, or raise `iterations`.",
    "coil": "Most of that is in coil %d, counted from 0, as with a loose plug or interference. "
    "Leave that coil out of the data, or repeat the scan.",
    "lines": "Some lines disagree with the rest, as when the subject moves. "
    "Leave them out with --mask, or repeat the scan.",
    "shots": "Some shots disagree with the rest, as when the subject moves or their trajectory is wrong. "
    "Leave them out with --mask, or check the trajectory.",
    "given maps": "The likely cause is maps that do not belong to this scan. "
    "Check their axes, their order of coils and their conjugation, or leave them out.",
    "centre": "Most of that is at the centre of k-space, as when the receiver overflows or the contrast "
    "changes during the scan. Repeat the scan with a lower gain, or in a steady state.",
    "trajectory": "The likely cause is a wrong trajectory, or movement. "
    "Check the order and the direction of the shots, and their units.",
    "maps": "The likely cause is movement, or calibration lines that are too few or do not match the scan. "
    "Give better maps with --maps, or repeat the scan.",
    "noise": "That is spread like noise, but far above the noise level in the sidecar. Give a noise scan "
    "that belongs with --noise, or set `tuning: holdout`.",
}
GHOSTS = (
    "One set of coil maps does not explain the data in {where}: a second holds up to {size:.0%} of the "
    "signal, away from the borders where an object folds over. The likely cause is movement, a faulty coil, "
    "a receiver that overflowed, or a field of view that is far too small. Look for ghosts, and repeat the "
    "scan."
)


def misfit_finding(
    residual: Residual, mix: CoilMix | None, given_maps: bool, least_energy: float
) -> Finding | None:
    """Give a warning if the residual is too large.

    `mix` leads back to the scanner's coils. Errors are measured against at least `least_energy`.
    """
    # One Cartesian coil has a pixel for each sample, so only the penalty can leave more than the noise.
    if residual.data.maps is None and residual.data.trajectory is None and residual.fit < 1:
        return None
    found = residual.energies
    whole, floor = max(found.data.sum(), least_energy), _noise_floor(found)

    def warning(text: str, part: Table) -> Finding:
        return Finding(text + SEE_REPORT, float(np.sqrt(part.sum() / whole)), is_warning=True)

    if (excess := _unexplained(found, floor)).sum() > LEAST_HARM**2 * whole:
        if _another_image_fits(residual, floor, excess):
            return warning(OPENING + CAUSES["weights"], excess)
        return warning(OPENING + _cause(residual, excess, mix, given_maps), excess)
    if residual.data.trajectory is None:
        odd = _odd_lines(found, floor, SCATTERED_ERROR if _is_scattered(residual.data.mask) else LINE_ERROR)
        if odd.sum() > LEAST_LINES**2 * whole:
            return warning(ODD_LINES + CAUSES["lines"], odd)
    outer, excess = _outer_ring(found), (found.residual - found.noise).clip(min=0)
    is_noisier = floor > NOISIER**2 and found.residual[:, outer].sum() > 0.25 * found.data[:, outer].sum()
    if is_noisier and excess.sum() > LEAST_HARM**2 * whole:
        return warning(
            OPENING + CAUSES["weights" if _another_image_fits(residual, 1, excess) else "noise"], excess
        )
    return None


def ghost_finding(maps: Complex, image: Complex, least_energy: float) -> Finding | None:
    """Give a warning if the second of two sets of maps (2, coils, rows, cols) holds more than fold-over."""
    first, second = (power_of(own) * np.abs(layer) ** 2 for own, layer in zip(maps, image, strict=True))
    rows, cols = second.shape
    middle = float(min(resize(second, band).sum() for band in ((rows // 2, cols), (rows, cols // 2))))
    whole = max(float(first.sum() + second.sum()), least_energy)
    if middle < GHOST_SIZE**2 * whole or middle < GHOST_SPREAD**2 * second.sum():
        return None
    return Finding(GHOSTS, float(np.sqrt(second.sum() / whole)), is_warning=True)


def _outer_ring(found: Energies) -> int:
    """Find the outermost ring that holds a good part of the samples."""
    sizes = found.noise.sum(axis=0)
    return int(np.flatnonzero(sizes >= 0.1 * sizes.sum())[-1])


def _noise_floor(found: Energies) -> float:
    """Measure the noise's energy over the assumed one, from a typical readout in outer k-space."""
    outer = _outer_ring(found)
    reaching = found.noise[:, outer] > 0
    return max(float(np.median(found.residual[reaching, outer] / found.noise[reaching, outer])), 1.0)


def _typical_signal(found: Energies) -> Table:
    """Give each part of a readout its own energy, or its share of its ring's if that is more."""
    shares = found.noise / found.noise.sum(axis=0).clip(min=1e-300)
    return np.maximum(found.data, shares * found.data.sum(axis=0))


def _unexplained(found: Energies, floor: float) -> Table:
    """Give the residual's energy above the noise, where it is too large for a ring or for a readout."""
    noise = floor * found.noise
    # A ring has many samples, so chance moves its energy less than that of a part of a readout.
    in_ring = found.residual.sum(axis=0) > 1.5 * noise.sum(axis=0) + RING_ERROR**2 * found.data.sum(axis=0)
    in_readout = found.residual > 3 * noise + READOUT_ERROR**2 * _typical_signal(found)
    return (found.residual - noise).clip(min=0) * (in_ring | in_readout)


def _is_scattered(mask: Mask) -> bool:
    """Tell whether a mask holds single points, as across the slab of a 3D scan, rather than whole lines."""
    return bool(np.count_nonzero(mask) < 0.5 * mask.any(axis=0).sum() * mask.any(axis=1).sum())


def _odd_lines(found: Energies, floor: float, least_error: float) -> Table:
    """Give the signal's energy in the parts of lines that fit far worse than the others in their ring.

    Their residual must also be `least_error` of their signal.
    """
    signal, noise = _typical_signal(found), floor * found.noise
    errors = (found.residual - noise).clip(min=0) / signal.clip(min=1e-300)
    typical = [
        np.median(own[present]) if present.any() else 0
        for own, present in zip(errors.T, noise.T > 0, strict=True)
    ]
    tolerated = np.maximum(least_error**2, UNLIKE_OTHERS**2 * np.array(typical))
    is_odd = found.residual > 2 * noise + tolerated * signal
    # The model wraps around at the edges of k-space and the data do not, so the last lines never fit well.
    is_odd[np.abs(positions(len(is_odd))) > 0.42] = False
    return (found.data - noise).clip(min=0) * is_odd


def _another_image_fits(residual: Residual, floor: float, excess: Table) -> bool:
    """Tell whether a few least-squares steps would remove most of what is unexplained."""
    operator = operator_of(residual.data)
    preconditioner = inverse(operator.basis, operator.nearest_spectrum, floor=0.1)
    change = conjugate_gradients(operator.normal, operator.adjoint(residual.samples), preconditioner, 4, 0.01)
    left = replace(residual, samples=residual.samples - operator.forward(change)).energies
    return bool(((left.residual - floor * left.noise).clip(min=0) * (excess > 0)).sum() < 0.1 * excess.sum())


def _cause(residual: Residual, excess: Table, mix: CoilMix | None, given_maps: bool) -> str:
    """Tell the likely cause from where the unexplained energy (readouts, rings) lies."""
    data, found = residual.data, residual.energies
    if (coil := _faulty_coil(residual, mix)) is not None:
        return CAUSES["coil"] % coil
    rings = excess.sum(axis=0) > 0
    signal = _typical_signal(found)[:, rings].sum(axis=1)
    errors = found.residual[:, rings].sum(axis=1) / signal.clip(min=1e-300)
    typical = np.median(errors[signal > 0])
    if given_maps and typical > LINE_ERROR**2:
        return CAUSES["given maps"]
    if excess[errors > 4 * typical].sum() > MOST * excess.sum():
        return CAUSES["lines" if data.trajectory is None else "shots"]
    if given_maps:
        return CAUSES["given maps"]
    if excess[:, 0].sum() > 0.9 * excess.sum():
        return CAUSES["centre"]
    return CAUSES["maps" if data.trajectory is None else "trajectory"]


def _faulty_coil(residual: Residual, mix: CoilMix | None) -> int | None:
    """Find a coil of the scanner that holds most of the strong residual, but not most of the signal."""
    strong = residual.power > 3 * residual.noise_power
    errors, signal = (
        np.array([energy(coil) for coil in (one[:, strong] if mix is None else mix.undo(one[:, strong]))])
        for one in (residual.samples, residual.data.kspace)
    )
    worst = int(errors.argmax())
    stands_out = errors[worst] > MOST * errors.sum() and signal[worst] < MOST * signal.sum()
    return worst if stands_out and len(errors) > 3 else None
