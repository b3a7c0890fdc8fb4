"""One run, as the user asked for it."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

from mrrecon.config.settings import Settings
from mrrecon.errors import ConfigError, counted
from mrrecon.formats.source import Source
from mrrecon.scan import Scan


@dataclass(frozen=True)
class Request:
    source: Source
    output: Path
    settings: Settings
    config_file: Path | None = None
    # Zero-based and end-exclusive. None runs to the last slice.
    first_slice: int = 0
    end_slice: int | None = None
    phase: bool = False
    overwrite: bool = False
    jobs: int = 1

    def slices_of(self, scan: Scan) -> range:
        slices = range(self.first_slice, scan.slices if self.end_slice is None else self.end_slice)
        if not slices or slices.stop > scan.slices:
            raise ConfigError(
                f"--slices reaches beyond {scan.path}, whose stack has {counted(scan.slices, 'slice')}.\n"
                f"Choose a part of 0:{scan.slices}."
            )
        return slices

    def fingerprint(self, stacks: list[Scan]) -> str:
        """Differs whenever the image might. Hashing a scan would take as long as reading it, so a
        file is known by its name, size and time."""
        files = {
            role: (path.name, path.stat().st_size, path.stat().st_mtime_ns)
            for role, path in self.source.files.items()
        }
        parts = [(scan.conjugated, self.first_slice, self.slices_of(scan).stop) for scan in stacks]
        facts = [files, self.source.dataset, parts, self.settings.as_config()]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]
