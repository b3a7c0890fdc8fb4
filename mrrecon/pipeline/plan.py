"""Everything about a scan's reconstruction that is settled before its first slice."""

from dataclasses import dataclass
from typing import Any

from mrrecon.calibration.survey import Survey, survey
from mrrecon.calibration.weights import Weights, choose_weights
from mrrecon.config.settings import Additive, Settings
from mrrecon.scan import Scan


@dataclass(frozen=True)
class Plan:
    scan: Scan
    settings: Settings
    survey: Survey
    scale: float
    # None for zero filling.
    weights: Weights | None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.scan.warnings + self.survey.warnings

    def record(self) -> dict[str, Any]:
        """For the sidecar."""
        config = self.settings.as_config()
        used = {"scale": self.scale} | (self.weights.config if self.weights else {})
        return {
            "config": config,
            "resolved": {key: value for key, value in used.items() if _plain(value) != config[key]},
            "noise": {
                "sigma": self.survey.noise,
                "source": "noise scan" if self.survey.noise_measured else "outer k-space",
            },
            "fourth_axis": [dict(volume) for volume in self.scan.volumes if volume],
            "orientation": "RAS" if self.scan.geometry.oriented else "unknown",
            "conjugated": self.scan.conjugated,
            "guesses": self.scan.guesses,
            "warnings": self.warnings,
        }


def make_plan(scan: Scan, settings: Settings) -> Plan:
    found = survey(scan, unscaled=settings.scale == 1)
    scale = settings.scale or found.intensity
    weights = choose_weights(settings, found, scale) if isinstance(settings, Additive) else None
    return Plan(scan, settings, found, scale, weights)


def _plain(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value
