"""One run of `recon` or `restore`, as the user asked for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mrrecon.config.files import config_file, implied_settings
from mrrecon.config.loading import load_settings
from mrrecon.errors import ConfigError
from mrrecon.jobs.shards import Shard
from mrrecon.jobs.workers import available_cores
from mrrecon.methods.shared.method import Method
from mrrecon.results import Extras
from mrrecon.writers.recipe import Recipe


@dataclass(frozen=True)
class Request:
    """The options that `recon` and `restore` have in common."""

    # The image to write.
    output: Path
    method: Method
    # For each input, its files by their roles: "input", and whatever is given beside it, such as "mask".
    files: Sequence[dict[str, Path]]
    # The file that the settings came from. None for a preset.
    config_file: Path | None = None
    extras: Extras = field(default_factory=Extras)
    overwrite: bool = False
    # The number of cores to use.
    jobs: int = 1
    # This task's share of the work. None does all of it.
    shard: Shard | None = None

    def __post_init__(self) -> None:
        if self.extras.edges and not self.method.has_edge_maps:
            raise ConfigError(
                f"--edges writes the weights of a potential, and {self.method.method} has none.\n"
                "Leave it out, or choose another method, such as artur."
            )

    def recipe(self, options: Sequence[object], linked: Sequence[Path]) -> Recipe:
        """Gather all that the image is made from, by which a finished output is recognised.

        `options` are those that shape the image beside the settings. `linked` are the files that HDF5 links
        in the inputs have led to, which count as inputs too.
        """
        first, *others = self.files
        roles = {f"linked file {number}": path for number, path in enumerate(linked, start=1)}
        config = self.method.as_config()
        implied = [
            key for key, value in implied_settings(self.config_file).items() if config.get(key) == value
        ]
        return Recipe([first | roles, *others], config, options, self.config_file, implied=implied)


def make_request(
    output: Path,
    files: Sequence[dict[str, Path]],
    config: str | None,
    overrides: Sequence[str],
    extras: Extras,
    overwrite: bool,
    jobs: int | None,
) -> Request:
    """Load the settings from a preset or a file and the KEY=VALUE `overrides`, and make the request.

    Without a number of `jobs`, the run uses all the cores that it is allowed.
    """
    method = load_settings(config, overrides)
    return Request(output, method, files, config_file(config), extras, overwrite, jobs or available_cores())
