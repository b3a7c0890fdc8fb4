"""Read an output back: its image, and its log and sidecar if they lie beside it."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Real
from mrrecon.errors import ConfigError
from mrrecon.readers.images import StoredImage, read_image
from mrrecon.storage.reading import reading
from mrrecon.writers.log import is_log, log_columns
from mrrecon.writers.names import Outputs
from mrrecon.writers.sidecar import read_sidecar


@dataclass(frozen=True)
class Finished:
    """A NIfTI image, with the log and the sidecar of the run that made it."""

    image: StoredImage
    # The log's columns by name, and the sidecar's keys. Each is empty if there is no such file.
    log: dict[str, NDArray[np.float64]]
    sidecar: dict[str, Any]

    def voxels(self) -> Real:
        """Read the whole image as (x, y, z), with a fourth axis only if it has several volumes."""
        volumes = np.stack([self.image.read(volume) for volume in range(self.image.volumes)], axis=-1)
        return volumes if self.image.volumes > 1 else volumes[..., 0]


def read_finished(path: Path) -> Finished:
    """Open any NIfTI image, and read the log and the sidecar that mrrecon would have written beside it."""
    image, log, sidecar = read_image(path), {}, {}
    with suppress(ConfigError):
        outputs = Outputs.of(path)
        sidecar = read_sidecar(outputs.sidecar)
        if is_log(outputs.log):
            with reading(outputs.log), outputs.log.open(encoding="utf-8") as file:
                log = log_columns(file)
    return Finished(image, log, sidecar)
