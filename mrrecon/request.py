"""One run, as the user asked for it."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrrecon.cluster.array_index import Shard
from mrrecon.config.files import config_file
from mrrecon.config.loading import load_settings
from mrrecon.errors import ConfigError
from mrrecon.jobs.workers import available_cores
from mrrecon.methods.shared.method import AUTO, HalfQuadratic, Settings
from mrrecon.storage.reading import stamp
from mrrecon.writers.sidecar import is_sidecar

# The config keys that early fingerprints lack, each with the value that then held.
UNSTATED = {"threshold": AUTO, "neighbours": 4, "strength": 1, "tuning": "noise", "refine": AUTO}


@dataclass(frozen=True)
class Request:
    """What `recon` and `restore` have in common."""

    output: Path
    settings: Settings
    # For each input, its files by their roles: "input", and whatever is given beside it.
    files: Sequence[dict[str, Path]]
    config_file: Path | None = None
    phase: bool = False
    edges: bool = False
    overwrite: bool = False
    jobs: int = 1
    shard: Shard | None = None

    def __post_init__(self) -> None:
        if self.edges and not isinstance(self.settings, HalfQuadratic):
            raise ConfigError(
                f"--edges writes the weights of a potential, and {self.settings.method} has none.\n"
                "Leave it out, or choose another method, such as artur."
            )

    def fingerprint(self, *options: Any) -> str:
        """Differs whenever the image might. Hashing a scan would take as long as reading it, so a
        file is known by its name, size and time."""
        first, *others = ({role: stamp(path) for role, path in files.items()} for files in self.files)
        config = {
            key: value for key, value in self.settings.as_config().items() if UNSTATED.get(key) != value
        }
        facts = [first, *options, config, *others]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]

    def role_of(self, path: Path) -> str | None:
        """Name the role of the input that a path leads to, such as "mask", or give None if it is no input."""
        inputs = [pair for files in self.files for pair in files.items()]
        # A sidecar given as the config is written again with that config in it.
        if self.config_file is not None and not is_sidecar(self.config_file):
            inputs.append(("config", self.config_file))
        return next((role for role, given in inputs if path.exists() and path.samefile(given)), None)

    def with_linked(self, linked: Sequence[Path]) -> "Request":
        """Count the files that HDF5 links have led to among the inputs."""
        first, *others = self.files
        roles = {f"linked file {number}": path for number, path in enumerate(linked, start=1)}
        return replace(self, files=[first | roles, *others])

    def names(self, number: int) -> dict[str, Any]:
        """Of an input's files, for the sidecar. Folders are left out: they often bear a patient's name."""
        names = {role: path.name for role, path in self.files[number].items()}
        return {"input": names.pop("input"), "given": names}


def make_request(
    output: Path,
    files: Sequence[dict[str, Path]],
    config: str | None,
    overrides: Sequence[str],
    phase: bool,
    edges: bool,
    overwrite: bool,
    jobs: int | None,
) -> Request:
    settings = load_settings(config, overrides)
    return Request(
        output, settings, files, config_file(config), phase, edges, overwrite, jobs or available_cores()
    )
