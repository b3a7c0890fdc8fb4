"""Fit the errors by which shots disagree: a phase for each, and the delays of the gradients."""

import numpy as np

from mrrecon.arrays import Complex, Image, Indices, Real


def shot_errors(
    predicted: Complex,
    slopes: Complex,
    samples: Complex,
    velocity: Real,
    shots: Indices,
    count: int,
    with_phases: bool,
) -> tuple[Complex, Real]:
    """Fit the factor that brings each of `count` shots into phase, and the 2×2 delays, in samples.

    `predicted` and `samples` are (coils, points). `slopes` (2, coils, points) are the prediction's
    derivatives along kx and ky, and a delay D moves each point by its `velocity` (points, 2) times D.
    The fit is linear in D, so it holds for a fraction of a cell. Without `with_phases`, each factor is 1.
    """

    def by_shot(values: Image) -> Image:
        total = np.zeros(count, complex)
        np.add.at(total, shots, values.sum(axis=0))
        return total

    def alignment_to(model: Complex) -> Complex:
        if not with_phases:
            return np.ones(count, np.complex64)
        return np.exp(1j * np.angle(by_shot(model * samples.conj()))).astype(np.complex64)

    def beyond_phase(change: Complex) -> Complex:
        """What a phase for each shot cannot imitate."""
        if not with_phases:
            return change.ravel()
        turn = by_shot(predicted.conj() * change).imag / by_shot(np.abs(predicted) ** 2).real.clip(min=1e-30)
        return (change - 1j * turn[shots] * predicted).ravel()

    effects = np.stack([slope * along for along in velocity.T for slope in slopes])
    columns = np.stack([beyond_phase(effect) for effect in effects])
    misfit = beyond_phase(samples * alignment_to(predicted)[shots] - predicted)
    delays = np.linalg.lstsq((columns.conj() @ columns.T).real, (columns.conj() @ misfit).real, rcond=1e-4)[0]
    return alignment_to(predicted + np.tensordot(delays, effects, 1)), delays.reshape(2, 2).astype(np.float32)
