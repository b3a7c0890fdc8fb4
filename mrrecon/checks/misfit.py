"""Judge whether a solved image explains its data, and if it does not, name the likely cause.

A real scan never fits to its noise: maps, relaxation and eddy currents leave errors of a few percent of the
signal. So a part of k-space counts as unexplained only if its residual is well above both. The thresholds
are set by benchmarks/trust.py.

K-space is divided into *readouts*, which are its lines or shots, and into *rings* about its centre. A `Table`
(readouts, rings) holds an energy, Σ|·|² over coils and samples, for the part of each readout in each ring.
The thresholds are ratios of amplitudes, unless they say otherwise, so they are squared where they are used.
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
# An image takes up most of the error of a few Cartesian lines, and shows it as ghosts. So a residual of only
# LINE_ERROR of the signal counts if it is UNLIKE_OTHERS times that of a typical line, and if such lines hold
# LEAST_LINES of the slice's norm.
LINE_ERROR, UNLIKE_OTHERS, LEAST_LINES = 0.08, 3, 0.05
# This replaces LINE_ERROR among scattered points, where a line has few samples and good scans reach 0.15.
SCATTERED_ERROR = 0.2
# Outer k-space is noisier than the solver assumed if its residual is this many times σ.
NOISIER = 3
# The second set of maps holds ghosts if it has this share of the image's norm in the middle half of the field
# of view, and if that is this share of all that it holds. Fold-over keeps to two opposite borders.
GHOST_SIZE, GHOST_SPREAD = 0.04, 0.35
# One coil, or a few readouts, are named as the cause if they hold this share of the misfit's energy.
DOMINANT_SHARE = 0.6

OPENING = "The image does not explain the data in {where}: up to {size:.0%} of the signal is left over. "
OUTLYING_LINES = (
    "The image does not explain the data in {where}, in lines with up to {size:.0%} of the signal. "
)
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
    """Give a warning with the likely cause if the residual is too large, and otherwise None.

    Three things are looked for in turn: parts of k-space that the image does not explain, Cartesian lines
    that fit far worse than the others, and noise far above the level that the solver assumed.

    `mix` leads from the solver's coils back to the scanner's, or is None if they are the same. `given_maps`
    says whether the maps are the user's. Errors are measured against the slice's energy, or against
    `least_energy` if that is more.
    """
    # One Cartesian coil has a pixel for each sample, so only the penalty can leave more than the noise.
    if residual.data.maps is None and residual.data.trajectory is None and residual.fit < 1:
        return None
    energies = residual.energies
    slice_energy, noise_factor = max(energies.data.sum(), least_energy), _noise_factor(energies)

    def warning(text: str, part: Table) -> Finding:
        """Make a warning whose size is the norm that `part` holds, as a share of the slice's."""
        return Finding(text + SEE_REPORT, float(np.sqrt(part.sum() / slice_energy)), is_warning=True)

    if (excess := _unexplained(energies, noise_factor)).sum() > LEAST_HARM**2 * slice_energy:
        if _another_image_fits(residual, noise_factor, excess):
            return warning(OPENING + CAUSES["weights"], excess)
        return warning(OPENING + _cause(residual, excess, mix, given_maps), excess)
    if residual.data.trajectory is None:
        outlying = _outlying_lines(
            energies, noise_factor, SCATTERED_ERROR if _is_scattered(residual.data.mask) else LINE_ERROR
        )
        if outlying.sum() > LEAST_LINES**2 * slice_energy:
            return warning(OUTLYING_LINES + CAUSES["lines"], outlying)
    outer, excess = _outer_ring(energies), (energies.residual - energies.noise).clip(min=0)
    # To count as noise, the residual must also hold a quarter of the data's energy in the outer ring.
    is_noisier = (
        noise_factor > NOISIER**2 and energies.residual[:, outer].sum() > 0.25 * energies.data[:, outer].sum()
    )
    if is_noisier and excess.sum() > LEAST_HARM**2 * slice_energy:
        return warning(
            OPENING + CAUSES["weights" if _another_image_fits(residual, 1, excess) else "noise"], excess
        )
    return None


def ghost_finding(maps: Complex, image: Complex, least_energy: float) -> Finding | None:
    """Give a warning if the second of two sets of maps holds more than fold-over, and otherwise None.

    maps: (2, coils, rows, cols). image: (2, rows, cols). Fold-over keeps to two opposite borders, so it
    leaves the middle half of the rows or of the columns empty, and ghosts do not. Their energy is measured
    against the image's, or against `least_energy` if that is more.
    """
    first, second = (
        power_of(set_maps) * np.abs(layer) ** 2 for set_maps, layer in zip(maps, image, strict=True)
    )
    rows, cols = second.shape
    middle = float(min(resize(second, band).sum() for band in ((rows // 2, cols), (rows, cols // 2))))
    slice_energy = max(float(first.sum() + second.sum()), least_energy)
    if middle < GHOST_SIZE**2 * slice_energy or middle < GHOST_SPREAD**2 * second.sum():
        return None
    return Finding(GHOSTS, float(np.sqrt(second.sum() / slice_energy)), is_warning=True)


def _outer_ring(energies: Energies) -> int:
    """Find the index of the outermost ring that holds at least a tenth of the expected noise's energy."""
    sizes = energies.noise.sum(axis=0)
    return int(np.flatnonzero(sizes >= 0.1 * sizes.sum())[-1])


def _noise_factor(energies: Energies) -> float:
    """Estimate the true noise's energy as a multiple of the assumed one, which is at least 1.

    It is the median of residual over noise, among the readouts that cross the outer ring.
    """
    outer = _outer_ring(energies)
    in_ring = energies.noise[:, outer] > 0
    return max(float(np.median(energies.residual[in_ring, outer] / energies.noise[in_ring, outer])), 1.0)


def _typical_signal(energies: Energies) -> Table:
    """Give the energy (readouts, rings) against which the error of each part of a readout is measured.

    That is the part's own signal, or its even share of its ring's if that is more, so that a readout that
    happens to be weak does not look wrong.
    """
    shares = energies.noise / energies.noise.sum(axis=0).clip(min=1e-300)
    return np.maximum(energies.data, shares * energies.data.sum(axis=0))


def _unexplained(energies: Energies, noise_factor: float) -> Table:
    """Give the residual's energy above the noise (readouts, rings) where it is too large, and 0 elsewhere.

    With N the assumed noise's energy times `noise_factor`, a residual's energy is too large if it exceeds

        1.5·N + RING_ERROR²·signal      over a whole ring, or
        3·N + READOUT_ERROR²·signal     over the part of one readout in a ring.
    """
    noise = noise_factor * energies.noise
    # A ring has many samples, so chance moves its energy less than that of a part of a readout.
    in_ring = energies.residual.sum(axis=0) > 1.5 * noise.sum(axis=0) + RING_ERROR**2 * energies.data.sum(
        axis=0
    )
    in_readout = energies.residual > 3 * noise + READOUT_ERROR**2 * _typical_signal(energies)
    return (energies.residual - noise).clip(min=0) * (in_ring | in_readout)


def _is_scattered(mask: Mask) -> bool:
    """Tell whether a mask holds single points, as across the slab of a 3D scan, rather than whole lines."""
    return bool(np.count_nonzero(mask) < 0.5 * mask.any(axis=0).sum() * mask.any(axis=1).sum())


def _outlying_lines(energies: Energies, noise_factor: float, least_error: float) -> Table:
    """Give the signal's energy (lines, rings) where a line fits far worse than the others, and 0 elsewhere.

    With N the assumed noise's energy times `noise_factor`, the relative error of a line in a ring is
    e = √((residual − N) / signal). The line is an outlier there if its residual's energy exceeds

        2·N + max(least_error, UNLIKE_OTHERS · the ring's median e)² · signal.
    """
    signal, noise = _typical_signal(energies), noise_factor * energies.noise
    errors = (energies.residual - noise).clip(min=0) / signal.clip(min=1e-300)
    typical = [
        np.median(ring_errors[present]) if present.any() else 0
        for ring_errors, present in zip(errors.T, noise.T > 0, strict=True)
    ]
    tolerated = np.maximum(least_error**2, UNLIKE_OTHERS**2 * np.array(typical))
    is_outlying = energies.residual > 2 * noise + tolerated * signal
    # The model wraps around at the edges of k-space and the data do not, so the last lines never fit well.
    is_outlying[np.abs(positions(len(is_outlying))) > 0.42] = False
    return (energies.data - noise).clip(min=0) * is_outlying


def _another_image_fits(residual: Residual, noise_factor: float, excess: Table) -> bool:
    """Tell whether four least-squares steps, without any penalty, remove 90% of the unexplained energy.

    If so, the data agree with the model, and the penalty or an early stop kept the image from fitting them.
    `excess` (readouts, rings) is that energy, above `noise_factor` times the assumed noise's.
    """
    operator = operator_of(residual.data)
    preconditioner = inverse(operator.basis, operator.nearest_spectrum, floor=0.1)
    change = conjugate_gradients(operator.normal, operator.adjoint(residual.samples), preconditioner, 4, 0.01)
    remaining = replace(residual, samples=residual.samples - operator.forward(change)).energies
    return bool(
        ((remaining.residual - noise_factor * remaining.noise).clip(min=0) * (excess > 0)).sum()
        < 0.1 * excess.sum()
    )


def _cause(residual: Residual, excess: Table, mix: CoilMix | None, given_maps: bool) -> str:
    """Choose the sentence of `CAUSES` by where the unexplained energy `excess` (readouts, rings) lies.

    The first that applies is taken: one coil holds most of it; the user gave the maps, and even a typical
    readout fits badly; a few readouts, with twice the typical error, hold most of it; the user gave the maps;
    the innermost ring holds 90% of it. If none does, the estimated maps or the trajectory are blamed.
    """
    data, energies = residual.data, residual.energies
    if (coil := _faulty_coil(residual, mix)) is not None:
        return CAUSES["coil"] % coil
    rings = excess.sum(axis=0) > 0
    signal = _typical_signal(energies)[:, rings].sum(axis=1)
    # Each readout's squared relative error, over the rings in which anything is unexplained.
    errors = energies.residual[:, rings].sum(axis=1) / signal.clip(min=1e-300)
    typical = np.median(errors[signal > 0])
    if given_maps and typical > LINE_ERROR**2:
        return CAUSES["given maps"]
    if excess[errors > 4 * typical].sum() > DOMINANT_SHARE * excess.sum():
        return CAUSES["lines" if data.trajectory is None else "shots"]
    if given_maps:
        return CAUSES["given maps"]
    if excess[:, 0].sum() > 0.9 * excess.sum():
        return CAUSES["centre"]
    return CAUSES["maps" if data.trajectory is None else "trajectory"]


def _faulty_coil(residual: Residual, mix: CoilMix | None) -> int | None:
    """Find the index of a scanner's coil that holds most of the residual, but not most of the signal.

    Only samples count whose residual has three times the noise's power. `mix` leads back to the scanner's
    coils. Returns None if no coil stands out, or if there are fewer than four to compare.
    """
    strong = residual.power > 3 * residual.noise_power
    errors, signal = (
        np.array(
            [energy(coil) for coil in (kspace[:, strong] if mix is None else mix.undo(kspace[:, strong]))]
        )
        for kspace in (residual.samples, residual.data.kspace)
    )
    worst = int(errors.argmax())
    stands_out = (
        errors[worst] > DOMINANT_SHARE * errors.sum() and signal[worst] < DOMINANT_SHARE * signal.sum()
    )
    return worst if stands_out and len(errors) > 3 else None
