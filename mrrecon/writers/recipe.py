"""All that an image is made from, and the fingerprint by which a later run recognises the image."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mrrecon.storage.reading import stamp
from mrrecon.storage.scan_folders import shown_name
from mrrecon.writers.sidecar import is_sidecar

# The config keys that the first fingerprints lacked, each with the value that held then. At that value a key
# stays out of the fingerprint, so that an output of an earlier version still counts as finished.
UNSTATED = {
    "threshold": "auto",
    "neighbours": 4,
    "strength": 1,
    "tuning": "noise",
    "refine": "auto",
    "series": "auto",
    "refine_by": "auto",
}


@dataclass(frozen=True)
class Recipe:
    """The input files, the settings and the options of one image."""

    # For each input, its files by their roles: "input", and whatever is given beside it, such as "mask".
    files: Sequence[dict[str, Path]]
    # The settings, by config key.
    config: Mapping[str, Any]
    # Whatever else shapes the image, such as the range of slices, as values that JSON can hold.
    options: Sequence[object]
    # The file that the settings came from, which must not be overwritten. None for a preset.
    config_file: Path | None = None
    # Whether the config key `series` can make a difference, which takes several pictures.
    states_series: bool = False
    # The keys whose values only say how the sidecar that was given as the config was made, in its day.
    implied: Collection[str] = ()

    def fingerprint(self) -> str:
        """Hash the recipe, with the files as they are now, to 32 hex digits that differ if the image might.

        Hashing a scan would take as long as reading it, so a file is known by its name, size and time.
        """
        first, *others = ({role: stamp(path) for role, path in files.items()} for files in self.files)
        config = {
            key: value
            for key, value in self.config.items()
            if UNSTATED.get(key) != value and key not in self.implied
        }
        if not self.states_series:
            config.pop("series", None)
        ingredients = [first, *self.options, config, *others]
        return hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()[:32]

    def role_of(self, path: Path) -> str | None:
        """Name the role of the input that a path leads to, such as "mask", or give None if it is no input."""
        inputs = [pair for files in self.files for pair in files.items()]
        # A sidecar given as the config is written again with that config in it.
        if self.config_file is not None and not is_sidecar(self.config_file):
            inputs.append(("config", self.config_file))
        return next((role for role, given in inputs if path.exists() and path.samefile(given)), None)

    def file_names(self) -> list[dict[str, Any]]:
        """Give the sidecar's `input` and `given` for each input: the names of its file and those beside it.

        Folders are left out, as they often bear a patient's name.
        """
        by_role = [{role: shown_name(path) for role, path in files.items()} for files in self.files]
        return [{"input": names.pop("input"), "given": names} for names in by_role]
