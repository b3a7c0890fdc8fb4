"""What the user says about a scan, where the file is silent or wrong."""

from dataclasses import asdict, dataclass
from typing import Any

from mrrecon.errors import ConfigError


@dataclass(frozen=True)
class Hints:
    """The options that say how to read a scan. Each field is the command-line option of its name.

    None leaves the matter to the file, or to a guess. The names and the order of the fields enter the
    fingerprint of a run, so changing them would make finished outputs look like another run's.
    """

    # The name of the k-space array, or of the ISMRMRD group.
    dataset: str | None = None
    # Whether ISMRMRD k-space is conjugated, which is the default for Siemens.
    conjugate: bool | None = None
    # A name for each axis of the k-space array, such as ("coils", "rows", "cols").
    axes: tuple[str, ...] | None = None
    # Where a Cartesian array has the origin of k-space: "centre" or "corner".
    origin: str | None = None
    # The index of the line through the centre of k-space, and perhaps that of the partition.
    centre_line: tuple[int, ...] | None = None
    # (rows, cols) of the image for a trajectory, or of the whole k-space for an array that lacks lines.
    matrix: tuple[int, int] | None = None
    # "cycles", "radians", "grid", or the trajectory's coordinate at the edge of k-space.
    trajectory_units: str | float | None = None
    # The automatic corrections that are turned off, by their names in `CORRECTIONS`.
    no_correct: tuple[str, ...] | None = None

    def corrects(self, name: str) -> bool:
        """Tell whether the automatic correction of this name is on."""
        return name not in (self.no_correct or ())

    def stated(self) -> list[tuple[str, Any]]:
        """List the (name, value) of each option that the user gave, for the fingerprint and the sidecar.

        `dataset` and `conjugate` are left out, as both record those two separately.
        """
        given = [(name, value) for name, value in asdict(self).items() if value is not None]
        return [(name, value) for name, value in given if name not in ("dataset", "conjugate")]

    def refuse(self, names: tuple[str, ...], applies_to: str, found: str) -> None:
        """Raise a `ConfigError` if the user gave any of the options `names`, which do not suit this scan.

        The message is "--option applies to {applies_to}, and {found}.", where `found` says what the scan is.
        """
        for name in names:
            if getattr(self, name) not in (None, False):
                raise ConfigError(f"--{name.replace('_', '-')} applies to {applies_to}, and {found}.")
