"""Read an output back: its image, and its log and sidecar where they are."""

import warnings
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
from mrrecon.writers.log import is_log
from mrrecon.writers.names import Outputs
from mrrecon.writers.sidecar import read_sidecar


@dataclass(frozen=True)
class Finished:
    image: StoredImage
    # By column. Both are empty where there is no such file.
    log: dict[str, NDArray[np.float64]]
    sidecar: dict[str, Any]

    def voxels(self) -> Real:
        volumes = np.stack([self.image.read(volume) for volume in range(self.image.volumes)], axis=-1)
        return volumes if self.image.volumes > 1 else volumes[..., 0]


def warnings_in(sidecar: Path) -> list[str]:
    """Read the warnings that a sidecar holds, about any of its inputs."""
    record = read_sidecar(sidecar)
    # Version 0.2 kept those of later inputs under `inputs` alone.
    older = [text for own in record.get("inputs", ()) for text in own.get("warnings", ())]
    return record.get("warnings") or older


def read_finished(path: Path) -> Finished:
    image, log, sidecar = read_image(path), {}, {}
    with suppress(ConfigError):
        outputs = Outputs.of(path)
        sidecar = read_sidecar(outputs.sidecar)
        if is_log(outputs.log):
            # Zero filling leaves no rows, which NumPy warns of.
            with (
                reading(outputs.log),
                outputs.log.open(encoding="utf-8") as file,
                warnings.catch_warnings(action="ignore"),
            ):
                names = file.readline().strip().split(",")
                rows = np.loadtxt(file, delimiter=",").reshape(-1, len(names))
            log = dict(zip(names, rows.T, strict=True))
    return Finished(image, log, sidecar)
