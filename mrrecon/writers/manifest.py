"""The sidecar's `manifest`: which run wrote an output, and the checksum of each of its other files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrrecon.writers.names import Outputs
from mrrecon.writers.ownership import has_seal
from mrrecon.writers.sidecar import read_sidecar


@dataclass(frozen=True)
class Manifest:
    outputs: Outputs
    # That of the image's header. It is empty if there is no sidecar, or one of version 0.2.
    description: str
    # Which of its scan's stacks the image is, from 1.
    stack: int
    # By what follows the stem in a file's name, so that the files may be renamed together.
    checksums: dict[str, str]
    # Whether the sidecar is byte for byte as it was written. Added keys leave the checksums good.
    is_intact: bool = True

    @staticmethod
    def read(outputs: Outputs) -> "Manifest":
        """Read what the sidecar that is there now says. It may have been deleted, or edited in any way."""
        match read_sidecar(outputs.sidecar).get("manifest"):
            case {"descrip": str(description), "stack": int(stack), "sha256": dict(checksums)}:
                return Manifest(outputs, description, stack, checksums, has_seal(outputs.sidecar))
        return Manifest(outputs, "", 0, {}, is_intact=False)

    def recorded(self, path: Path) -> str | None:
        """Look up the checksum that one of the output's files was written with."""
        return self.checksums.get(self.outputs.ending(path))

    def as_record(self) -> dict[str, Any]:
        """Give the manifest as the sidecar holds it."""
        checksums = dict(sorted(self.checksums.items()))
        return {"descrip": self.description, "stack": self.stack, "sha256": checksums}
