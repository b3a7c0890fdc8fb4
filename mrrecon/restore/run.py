"""Restore NIfTI images, from their files to the result's."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from mrrecon.calibration.image_levels import image_noise_level, image_uncertainty, intensity_of
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import ConfigError, InputError, counted, shape_text
from mrrecon.jobs.runner import Job, Outcome, Progress, run_jobs
from mrrecon.methods.shared.half_quadratic import require_range
from mrrecon.methods.shared.method import HalfQuadratic, JointEdges, Multiplicative, NonLocalShrinkage
from mrrecon.methods.shared.weights import (
    Weights,
    choose_edge_weight,
    choose_weights,
    offsets_of,
)
from mrrecon.readers.containers.hdf5_links import noting_links
from mrrecon.readers.images import StoredImage, derived_header, read_image
from mrrecon.recon.plan import resolved
from mrrecon.request import Request
from mrrecon.restore.tasks import Degradation, Task, make_task
from mrrecon.restore.parts import each_slice, each_volume, in_slices
from mrrecon.writers.names import Outputs
from mrrecon.writers.output import Layout
from mrrecon.writers.target import Target

MEASURED_SLICES = 3
# The weight of `positivity: true`, over the mean of AᴴA's diagonal.
POSITIVITY = 10


@dataclass(frozen=True)
class Levels:
    """They hold for a whole series. `noise` is σ of an input voxel, as stored."""

    scale: float
    noise: float
    uncertainty: Uncertainty


def restore(request: Request, degradation: Degradation, progress: Progress) -> Outcome:
    settings, outputs = request.settings, Outputs.of(request.output)
    images = [read_image(files["input"]) for files in request.files]
    with noting_links() as linked:
        task, first = make_task(images, degradation), images[0]
    request = request.with_linked(linked)
    if not isinstance(settings, HalfQuadratic | JointEdges):
        raise ConfigError(
            f"{settings.method} {settings.nature}, and restores nothing. Choose another method."
        )
    if isinstance(settings, JointEdges) and task.name != "denoising":
        raise ConfigError(
            f"joint-edges needs samples of the image's own spectrum, which {task.name} does not give.\n"
            "Choose another method, such as nls."
        )
    if settings.tuning == "holdout" or (isinstance(settings, NonLocalShrinkage) and settings.refine):
        key = "tuning" if settings.tuning == "holdout" else "refine"
        raise ConfigError(f"`{key}` is for k-space, and restore takes images. Set it to auto.")
    target = Target(request, outputs, ("restore", asdict(replace(degradation, kernel=None))))
    if target.is_finished():
        return Outcome()

    levels = _measure(images, task, settings.scale, degradation.noise)
    weights: Weights | float
    if isinstance(settings, JointEdges):
        weights = choose_edge_weight(settings, [levels.uncertainty] * first.volumes)
        work = each_slice(first, settings, weights, levels.scale)
        units, noun = in_slices(first.shape)[2], "slice"
    else:
        weights = _choose_weights(settings, task, first, levels.uncertainty)
        work, units, noun = each_volume(task, first, request, weights, levels.scale), first.volumes, "volume"
    inputs = [request.names(number) for number in range(len(images))]
    record = inputs[0] | {
        **({"inputs": inputs} if len(inputs) > 1 else {}),
        "task": {"name": task.name, **task.details},
        "resolved": resolved(settings, levels.scale, weights),
        "noise": {"sigma": levels.noise, "source": "fine detail" if degradation.noise is None else "given"},
    }
    header = derived_header(first, task.shape, task.to_input, not degradation.sinogram, target.description)
    contents = f"{shape_text(first.shape)}, {counted(first.volumes, 'volume')}"
    heading = f"{first.path}: {contents}; {task.name} by {settings.method}"

    job = Job(target, Layout(header, record, offsets_of(weights)), work, units, noun, [heading])
    return run_jobs([job], progress)


@np.errstate(all="ignore")
def _measure(images: Sequence[StoredImage], task: Task, scale: float | None, noise: float | None) -> Levels:
    with_signal = [volume for volume in range(images[0].volumes) if images[0].voxels[..., volume].any()]
    if not with_signal:
        raise InputError(f"every voxel of {images[0].path} is zero. Check the export.")
    some = [int(part[len(part) // 2]) for part in np.array_split(with_signal, MEASURED_SLICES) if len(part)]
    intensity = float(np.median([intensity_of(np.abs(task.guess(task.read(volume)))) for volume in some]))
    require_range(0 < intensity < np.inf, str(images[0].path))
    if noise is None:
        noise = float(
            np.median([image_noise_level(image.read(volume)) for image in images for volume in some])
        )
    scale = scale or intensity
    uncertainty = image_uncertainty(noise / scale, intensity / scale, task.operator.nearest_spectrum)
    return Levels(scale, noise, uncertainty)


def _choose_weights(settings: HalfQuadratic, task: Task, first: StoredImage, level: Uncertainty) -> Weights:
    spacing = first.spacing * task.to_input.diagonal()[:3]
    weights = choose_weights(settings, level, spacing[np.array(task.shape) > 1].tolist())
    if not isinstance(settings, Multiplicative):
        return weights
    wanted = task.name == "tomography" if settings.positivity is None else settings.positivity
    positivity = (
        POSITIVITY * float(task.operator.nearest_spectrum.mean()) if wanted is True else float(wanted)
    )
    return replace(weights, positivity=positivity, config=weights.config | {"positivity": positivity})
