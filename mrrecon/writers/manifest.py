"""The sidecar's `manifest`: which run wrote an output, and the checksum of each of its other files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrrecon.writers.names import Outputs
from mrrecon.writers.ownership import has_seal
from mrrecon.writers.sidecar import read_sidecar


@dataclass(frozen=True)
class Manifest:
    """What the sidecar of one output says about its files, which shows whether they have changed since."""

    # The names of the output's files.
    outputs: Outputs
    # The `descrip` field of the image's header, which identifies the run. It is empty if there is no
    # sidecar, or one of version 0.2.
    description: str
    # Which of its scan's stacks of slices the image is, from 1. It is 0 where that is unknown.
    stack: int
    # Each file's SHA-256. The key is what follows the stem in its name, such as "_phase.nii.gz", so that the
    # files may be renamed together.
    checksums: dict[str, str]
    # Whether the sidecar is byte for byte as it was written. The checksums still serve if a user added keys.
    is_intact: bool = True

    @staticmethod
    def read(outputs: Outputs) -> "Manifest":
        """Read the manifest from the sidecar on disk.

        The sidecar may have been deleted, or edited in any way. If no manifest can be read from it, the
        result is an empty one that is not intact.
        """
        match read_sidecar(outputs.sidecar).get("manifest"):
            case {"descrip": str(description), "stack": int(stack), "sha256": dict(checksums)}:
                return Manifest(outputs, description, stack, checksums, has_seal(outputs.sidecar))
        return Manifest(outputs, "", 0, {}, is_intact=False)

    def recorded(self, path: Path) -> str | None:
        """Look up the checksum that one of the output's files was written with; None if it is not listed."""
        return self.checksums.get(self.outputs.ending(path))

    def as_record(self) -> dict[str, Any]:
        """Give the manifest as the sidecar holds it."""
        checksums = dict(sorted(self.checksums.items()))
        return {"descrip": self.description, "stack": self.stack, "sha256": checksums}
