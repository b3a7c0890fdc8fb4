"""Calibrate a non-Cartesian series on the shots of several pictures, since one picture may have very few.

Gradient delays and the phases of eddy currents depend on a shot's direction, and not on its picture. So they
are fitted once, and then correct every picture.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrrecon.arrays import Complex, Real, Shape
from mrrecon.calibration.trajectory.noncartesian import (
    LEAST_PHASE,
    SHOT_PHASES,
    calibrate_shots,
    moved_and_weighted,
)
from mrrecon.calibration.trajectory.spokes import velocities
from mrrecon.findings import Finding
from mrrecon.scan import Slice, Trajectory

# Pictures are pooled until they have this many shots, which nearly fill the grid of the coil fit. Other
# echoes disagree with the first, so they are added only up to the second number.
AMPLE_SHOTS, FEWEST_SHOTS = 64, 16


@dataclass(frozen=True)
class ShotModel:
    """The errors of any shot of a series, and the field of view that holds its object."""

    # 2×2, in samples: a point with the velocity v lies v·delays from its nominal place.
    delays: Real
    # (2,), in radians: a shot with the direction n is to be turned by the phase n·phases.
    phases: Real
    extended_grid: Shape | None

    def corrected(self, data: Slice) -> Slice:
        """Correct the shots of one picture, and weight its samples as the solver needs them."""
        assert data.trajectory is not None
        turns = np.exp(1j * _directions(data) @ self.phases).astype(np.complex64)
        trajectory = replace(data.trajectory, extended_grid=self.extended_grid)
        data = replace(data, kspace=data.kspace * turns[:, None], trajectory=trajectory)
        return moved_and_weighted(data, velocities(trajectory.points, data.mask) @ self.delays)


def calibrate_pooled_shots(
    pictures: Sequence[Slice], echoes: Sequence[int], needs_maps: bool, uncorrected: tuple[str, ...]
) -> tuple[Slice, ShotModel]:
    """Pool the shots of some pictures, and calibrate them as one slice. `echoes` has each picture's echo.

    Returns that slice, for its maps and findings, and the errors of its shots.
    """
    chosen = _complementary(pictures, echoes)
    points = np.concatenate([data.trajectory.points for data in chosen if data.trajectory])
    assert chosen[0].trajectory is not None
    pooled = Slice(
        np.concatenate([data.kspace for data in chosen], axis=1),
        np.concatenate([data.mask for data in chosen]),
        chosen[0].maps,
        Trajectory(points, chosen[0].trajectory.grid),
    )
    fitted = calibrate_shots(pooled, needs_maps, uncorrected)
    assert fitted.trajectory is not None
    shifts = (fitted.trajectory.points - points)[pooled.mask]
    delays = np.linalg.lstsq(velocities(points, pooled.mask)[pooled.mask], shifts, rcond=1e-4)[0]

    directions = _directions(pooled)
    phases = _eddy_phases(np.sum(fitted.kspace * pooled.kspace.conj(), axis=(0, 2)), directions, len(chosen))
    findings = [finding for finding in fitted.findings if finding.text != SHOT_PHASES]
    if (spread := float(np.std(directions @ phases))) > LEAST_PHASE:
        findings.append(Finding(SHOT_PHASES, spread))
    else:
        phases = np.zeros_like(phases)
    model = ShotModel(delays.astype(np.float32), phases, fitted.trajectory.extended_grid)
    return replace(fitted, findings=tuple(findings)), model


def _complementary(pictures: Sequence[Slice], echoes: Sequence[int]) -> list[Slice]:
    """Choose the first pictures that each bring other shots, those of the first echo before the rest."""
    chosen: dict[bytes, Slice] = {}
    for data, echo in sorted(zip(pictures, echoes, strict=True), key=lambda pair: pair[1] != echoes[0]):
        assert data.trajectory is not None
        shots = sum(int(each.mask.any(axis=1).sum()) for each in chosen.values())
        if shots < (AMPLE_SHOTS if echo == echoes[0] else FEWEST_SHOTS):
            chosen.setdefault(data.trajectory.points[data.mask].tobytes(), data)
    return list(chosen.values())


def _directions(data: Slice) -> Real:
    """Give the unit vector (shots, 2) of each shot's mean velocity. It is zero for a shot without samples."""
    assert data.trajectory is not None
    travel = np.sum(velocities(data.trajectory.points, data.mask) * data.mask[..., None], axis=1)
    return travel / np.linalg.norm(travel, axis=1, keepdims=True).clip(min=1e-12)


def _eddy_phases(alignment: Complex, directions: Real, pictures: int) -> Real:
    """Fit the phases of `alignment` (shots,) by directions·p, plus a constant for each picture. Returns p.

    A picture's own phase is a measurement, such as of flow or of an echo's frequency, and must stay.
    """
    by_picture = alignment.reshape(pictures, -1)
    phases = np.angle(by_picture * by_picture.sum(axis=1, keepdims=True).conj())
    along = directions.reshape(pictures, -1, 2)
    along = (along - along.mean(axis=1, keepdims=True)) * (by_picture != 0)[..., None]
    return np.linalg.lstsq(along.reshape(-1, 2), phases.ravel(), rcond=1e-2)[0].astype(np.float32)
