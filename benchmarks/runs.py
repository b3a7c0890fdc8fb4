"""Run `recon` and `restore` in this process, so that no figure includes start-up."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import nibabel
import numpy as np
from numpy.typing import NDArray

from mrrecon.arrays import Complex, Real
from mrrecon.config.loading import load_settings
from mrrecon.jobs.runner import no_progress
from mrrecon.readers.hints import Hints
from mrrecon.readers.images import read_image
from mrrecon.readers.source import Source
from mrrecon.recon import run as recon
from mrrecon.recon.stacks import Selection
from mrrecon.request import Request
from mrrecon.restore import run as restore
from mrrecon.restore.tasks import Degradation
from mrrecon.scan import Trajectory


@dataclass(frozen=True)
class Run:
    """What one run wrote, read back from its files."""

    # The magnitudes, (contrasts, rows, cols).
    images: Real
    # The columns of the convergence log, by name.
    log: NDArray[Any]
    # The values that the automatic settings took, such as "lambda", from the sidecar.
    resolved: dict[str, Any]


def reconstruct(
    contrasts: Sequence[Complex], method: str, settings: dict[str, Any], shots: Trajectory | None = None
) -> Run:
    """Reconstruct one slice with a method's preset, and the config keys in `settings` laid over it.

    Each contrast is zero-filled k-space (coils, rows, cols), or (coils, shots, samples) along `shots`.
    """
    hints = Hints() if shots is None else Hints(matrix=shots.grid)
    with TemporaryDirectory() as folder:
        sources = [Source(Path(folder, f"{number}.h5"), hints=hints) for number in range(len(contrasts))]
        for source, kspace in zip(sources, contrasts, strict=True):
            with h5py.File(source.path, "w") as file:
                file["kspace"] = kspace[None]
                if shots is not None:
                    file["trajectory"] = shots.points
        request = _request(folder, [source.path for source in sources], method, settings)
        recon.reconstruct(request, Selection(sources), no_progress)
        return _read(request.output)


def invert_sinogram(sinogram: Real, method: str, settings: dict[str, Any]) -> Run:
    """Reconstruct a sinogram (detectors, angles) over 180°, with a method's preset and these config keys."""
    with TemporaryDirectory() as folder:
        nibabel.save(nibabel.Nifti1Image(sinogram, np.eye(4)), path := Path(folder, "sinogram.nii"))
        request = _request(folder, [path], method, settings)
        restore.restore(request, Degradation(sinogram=True), no_progress)
        return _read(request.output)


def _request(folder: str, inputs: Sequence[Path], method: str, settings: dict[str, Any]) -> Request:
    """Make the request that writes out.nii in `folder`, with `settings` laid over the method's preset."""
    overrides = [f"{key}={value}" for key, value in settings.items()]
    return Request(
        Path(folder, "out.nii"), load_settings(method, overrides), [{"input": path} for path in inputs]
    )


def _read(output: Path) -> Run:
    """Read the first slice of each of an output's volumes, with its log and its automatic settings."""
    image = read_image(output)
    return Run(
        np.stack([image.read(volume)[..., 0] for volume in range(image.volumes)]),
        np.genfromtxt(output.with_suffix(".convergence.csv"), delimiter=",", names=True, ndmin=1),
        json.loads(output.with_suffix(".json").read_text())["resolved"],
    )
