"""Everything about a stack's reconstruction that is settled before its first slice."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mrrecon.calibration.averages.alignment import with_aligned_averages
from mrrecon.calibration.frames.references import with_frame_references
from mrrecon.calibration.noise_bound import with_noise_bounded
from mrrecon.calibration.scan_calibration import ScanCalibration, calibrate_scan
from mrrecon.checks.spikes import without_spikes
from mrrecon.methods.shared.method import HalfQuadratic, Iterative, JointEdges, Settings
from mrrecon.methods.shared.weights import Weights, choose_edge_weight, choose_weights
from mrrecon.scan import Scan
from mrrecon.writers.patterns import pack_pattern


@dataclass(frozen=True)
class Plan:
    """For one input."""

    scan: Scan
    settings: Settings
    calibration: ScanCalibration
    scale: float
    # Joint edges have only λ, and zero filling has nothing.
    weights: Weights | float | None

    @property
    def guesses(self) -> tuple[str, ...]:
        return self.scan.guesses + self.calibration.guesses

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.scan.warnings + self.calibration.warnings

    def record(self) -> dict[str, Any]:
        """For the sidecar."""
        return {
            "resolved": resolved(self.settings, self.scale, self.weights),
            "noise": self.calibration.noise_record(),
            "fourth_axis": [dict(volume) for volume in self.scan.volumes if volume],
            "orientation": "RAS" if self.scan.geometry.oriented else "unknown",
            "conjugated": self.scan.conjugated,
            "guesses": self.guesses,
            "warnings": self.warnings,
            "sampling": pack_pattern(self.calibration.pattern),
        }


@dataclass(frozen=True)
class Volume:
    input: int
    # Its index on the fourth axis of its own scan, and on that of the output.
    own_number: int
    number: int


def corrected(scan: Scan) -> Scan:
    """Add what happens to each slice as it is read: spikes go, frames lend a centre, averages are aligned."""
    return with_aligned_averages(with_frame_references(without_spikes(scan)))


def make_plans(scans: Sequence[Scan], settings: Settings) -> list[Plan]:
    """Each input has its own scale, noise and coils."""
    scans = list(map(corrected, scans))
    surveys = [calibrate_scan(scan, unscaled=settings.scale == 1) for scan in scans]
    if isinstance(settings, Iterative):
        surveys = list(map(with_noise_bounded, scans, surveys))
    return weighed(scans, surveys, settings)


def weighed(scans: Sequence[Scan], surveys: Sequence[ScanCalibration], settings: Settings) -> list[Plan]:
    scales = [settings.scale or found.intensity for found in surveys]
    levels = [found.uncertainty(scale) for found, scale in zip(surveys, scales, strict=True)]
    weights: Sequence[Weights | float | None] = [None] * len(scans)
    if isinstance(settings, HalfQuadratic):
        weights = [choose_weights(settings, level) for level in levels]
    elif isinstance(settings, JointEdges):
        echoes = [len({volume.get("contrast") for volume in scan.volumes}) for scan in scans]
        contrasts = [level for level, count in zip(levels, echoes, strict=True) for _ in range(count)]
        weights = [choose_edge_weight(settings, contrasts)] * len(scans)
    return list(map(Plan, scans, [settings] * len(scans), surveys, scales, weights))


def solved_together(scans: Sequence[Scan], joined: bool) -> list[list[Volume]]:
    """Joint edges join the echoes and the inputs, but keep repetitions, phases and sets apart."""
    groups: dict[object, list[Volume]] = {}
    numbered = [(source, own) for source, scan in enumerate(scans) for own in range(len(scan.volumes))]
    for number, (source, own) in enumerate(numbered):
        counters = scans[source].volumes[own].items()
        others = frozenset((name, value) for name, value in counters if name != "contrast" and value)
        groups.setdefault(others if joined else number, []).append(Volume(source, own, number))
    return list(groups.values())


def resolved(settings: Settings, scale: float, weights: Weights | float | None) -> dict[str, Any]:
    """What each `auto` became."""
    used: dict[str, Any] = {"scale": scale}
    if weights is not None:
        used |= weights.config if isinstance(weights, Weights) else {"lambda": weights}
    config = settings.as_config()
    return {key: value for key, value in used.items() if _plain(value) != config[key]}


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
