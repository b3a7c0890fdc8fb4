"""Restore NIfTI images, from their files to the result's. `restore` is the main path of `mrrecon restore`."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from mrrecon.calibration.image_levels import image_noise_level, image_uncertainty, intensity_of
from mrrecon.calibration.uncertainty import Uncertainty
from mrrecon.errors import InputError, counted, shape_text
from mrrecon.jobs.runner import Job, Outcome, Progress, is_finished, run_jobs
from mrrecon.methods.shared.method import ImageProblem
from mrrecon.readers.containers.hdf5_links import noting_links
from mrrecon.readers.images import StoredImage, derived_header, read_image
from mrrecon.request import Request
from mrrecon.restore.parts import by_slice, by_volume
from mrrecon.restore.tasks import Degradation, Task, make_task
from mrrecon.results import require_no_overflow
from mrrecon.writers.names import Outputs
from mrrecon.writers.output import Layout
from mrrecon.writers.target import Target

# The noise and the intensity of a series are the medians over this many of its volumes.
MEASURED_VOLUMES = 3


@dataclass(frozen=True)
class Levels:
    """What is measured once for all volumes of a series."""

    # The data are divided by this before solving, so that one λ means the same on every image.
    scale: float
    # σ of an input voxel, in the units of the input.
    noise: float
    uncertainty: Uncertainty


def restore(request: Request, degradation: Degradation, progress: Progress) -> Outcome:
    """Undo the degradation of the input images, and write the result with its log and sidecar."""
    method, outputs = request.method, Outputs.of(request.output)
    # 1. Open the images, and build the operator A that models what happened to them.
    images = [read_image(files["input"]) for files in request.files]
    with noting_links() as linked:
        task, first = make_task(images, degradation), images[0]
    method.require_image_settings(task.name)

    # 2. Leave alone what an earlier run has made from the same inputs and settings. The kernel counts as an
    # input file, and not as an option.
    recipe = request.recipe(("restore", asdict(replace(degradation, kernel=None))), linked)
    target = Target(outputs, recipe, request.extras, request.overwrite)
    if is_finished(target):
        return Outcome()

    # 3. Measure the noise and the intensity, and turn them into the method's automatic weights.
    levels = _measure(images, task, method.scale, degradation.noise)
    spacing = (first.spacing * task.to_input.diagonal()[:3])[np.array(task.shape) > 1].tolist()
    problem = ImageProblem(task.name, task.operator, task.first_guess, spacing, first.volumes)
    solver = method.image_solver(problem, levels.uncertainty)

    # 4. Solve each part, and write the results.
    if method.joins_contrasts:
        parts = by_slice(first, solver, levels.scale)
    else:
        parts = by_volume(first, task, solver, levels.scale, request.extras.edges)
    inputs = recipe.file_names()
    record = inputs[0] | {
        **({"inputs": inputs} if len(inputs) > 1 else {}),
        "task": {"name": task.name, **task.details},
        "resolved": method.resolved(levels.scale, solver),
        "noise": {"sigma": levels.noise, "source": "fine detail" if degradation.noise is None else "given"},
    }
    header = derived_header(first, task.shape, task.to_input, not degradation.sinogram, target.description)
    contents = f"{shape_text(first.shape)}, {counted(first.volumes, 'volume')}"
    heading = f"{first.path}: {contents}; {task.name} by {method.method}"
    job = Job(
        target, Layout(header, record, solver.edge_offsets), parts.work, parts.count, parts.noun, [heading]
    )
    return run_jobs([job], request.jobs, request.shard, progress)


@np.errstate(all="ignore")
def _measure(images: Sequence[StoredImage], task: Task, scale: float | None, noise: float | None) -> Levels:
    """Measure the intensity of the task's rough image and the noise of its inputs, on a few volumes.

    A `scale` or a `noise` level that the user gives takes the place of the measured intensity or noise.
    """
    with_signal = [volume for volume in range(images[0].volumes) if images[0].voxels[..., volume].any()]
    if not with_signal:
        raise InputError(f"every voxel of {images[0].path} is zero. Check the export.")
    volumes = [int(run[len(run) // 2]) for run in np.array_split(with_signal, MEASURED_VOLUMES) if len(run)]
    intensities = [intensity_of(np.abs(task.first_guess(task.read(volume)))) for volume in volumes]
    intensity = float(np.median(intensities))
    require_no_overflow(0 < intensity < np.inf, str(images[0].path))
    if noise is None:
        noise_levels = [image_noise_level(image.read(volume)) for image in images for volume in volumes]
        noise = float(np.median(noise_levels))
    scale = scale or intensity
    uncertainty = image_uncertainty(noise / scale, intensity / scale, task.operator.nearest_spectrum)
    return Levels(scale, noise, uncertainty)
