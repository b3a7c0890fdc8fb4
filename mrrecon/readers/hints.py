"""What the user says about a scan, where the file is silent or wrong."""

from dataclasses import asdict, dataclass
from typing import Any

from mrrecon.errors import ConfigError


@dataclass(frozen=True)
class Hints:
    """None leaves a matter to the file, or to a guess."""

    # The k-space array, or the ISMRMRD group.
    dataset: str | None = None
    conjugate: bool | None = None
    axes: tuple[str, ...] | None = None
    # "centre" or "corner".
    origin: str | None = None
    # The line, and perhaps the partition.
    centre_line: tuple[int, ...] | None = None
    matrix: tuple[int, int] | None = None
    # "cycles", "radians", "grid", or the value at the edge of k-space.
    trajectory_units: str | float | None = None
    # The automatic corrections that are turned off, by their names in `CORRECTIONS`.
    no_correct: tuple[str, ...] | None = None

    def corrects(self, name: str) -> bool:
        """Tell whether the automatic correction of this name is on."""
        return name not in (self.no_correct or ())

    def stated(self) -> list[tuple[str, Any]]:
        """For fingerprints and sidecars, which have `dataset` and `conjugate` in places of their own."""
        given = [(name, value) for name, value in asdict(self).items() if value is not None]
        return [(name, value) for name, value in given if name not in ("dataset", "conjugate")]

    def refuse(self, names: tuple[str, ...], applies_to: str, found: str) -> None:
        for name in names:
            if getattr(self, name) not in (None, False):
                raise ConfigError(f"--{name.replace('_', '-')} applies to {applies_to}, and {found}.")
