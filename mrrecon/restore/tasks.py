"""The four tasks of `restore`. Each models its input y as Ax + noise, where x is the image to restore."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mrrecon.arrays import Real
from mrrecon.errors import ConfigError, InputError, shape_text
from mrrecon.operators.blur import blur, gaussian
from mrrecon.operators.stacks import Stacks
from mrrecon.readers.images import Affine, StoredImage, read_kernel
from mrrecon.restore.alignment import align, choose_factors, fine_grid
from mrrecon.solvers.criterion import Operator
from mrrecon.solvers.linear import inverse
from mrrecon.writers.nifti import LONGEST_AXIS

FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


@dataclass(frozen=True)
class Degradation:
    """What the user says happened to the image. With nothing set, that is noise alone."""

    # The full width at half maximum of a Gaussian blur, in mm: one for all axes, or one for each.
    fwhm: tuple[float, ...] = ()
    # A file with the kernel of any other blur.
    kernel: Path | None = None
    # Into how many parts a voxel is to be divided: along its longest axis, or along each.
    upsample: tuple[int, ...] = ()
    sinogram: bool = False
    # The degrees that a sinogram's angles cover, and the detector index of its axis of rotation.
    arc: float | None = None
    centre: float | None = None
    # σ of an input voxel. None measures it.
    noise: float | None = None


@dataclass(frozen=True)
class Task:
    """The model y = Ax + noise of the input images, and how to read y."""

    # "denoising", "deblurring", "super-resolution" or "tomography".
    name: str
    operator: Operator
    # The shape of the restored image x, always with three axes.
    shape: tuple[int, ...]
    # Reads y for the volume with a given index.
    read: Callable[[int], Real]
    # Makes a rough x from y, in a new array.
    first_guess: Callable[[Real], Real] = np.copy
    # The affine from the restored image's voxel indices to those of the first input.
    to_input: Affine = field(default_factory=lambda: np.eye(4))
    # Further keys for the sidecar's `task`.
    details: dict[str, Any] = field(default_factory=dict)


def make_task(images: Sequence[StoredImage], degradation: Degradation) -> Task:
    """Choose the task that the options ask for. With none and one image it is denoising, where A = I."""
    first = images[0]
    if len(images) > 1 or degradation.upsample:
        return _super_resolution(images, degradation.upsample)
    if degradation.sinogram:
        return _tomography(first, degradation.arc or 180, degradation.centre)
    if degradation.kernel is not None:
        return _deblurring(first, read_kernel(degradation.kernel), {})
    if degradation.fwhm:
        return _deblurring(first, _gaussian(first, degradation.fwhm), {"fwhm_mm": degradation.fwhm})
    return Task("denoising", blur(first.shape, np.ones((1, 1, 1), np.float32)), first.shape, first.read)


def _gaussian(image: StoredImage, fwhm: Sequence[float]) -> Real:
    """Make the kernel (x, y, z) of a Gaussian blur on an image's voxels, from its `fwhm` in mm.

    One width holds for all axes, and two leave the third axis sharp.
    """
    widths = np.array([*fwhm, 0][:3] if len(fwhm) > 1 else [fwhm[0]] * 3) / image.spacing
    widths[np.array(image.shape) == 1] = 0
    if (widths > image.shape).any():
        raise ConfigError(
            f"--blur is wider than {image.path}, which spans "
            f"{shape_text(np.rint(image.spacing * image.shape).astype(int))} mm. Give the FWHM in mm."
        )
    return gaussian((widths / FWHM_PER_SIGMA).tolist())


def _deblurring(image: StoredImage, kernel: Real, details: dict[str, Any]) -> Task:
    """Model an image as the convolution of a sharp one with `kernel`. `details` go into the sidecar."""
    if any(size == 1 < width for size, width in zip(image.shape, kernel.shape, strict=True)):
        raise InputError(
            f"the kernel is {shape_text(kernel.shape)}, but {image.path} is {shape_text(image.shape)}.\n"
            "Give a kernel on the image's own axes."
        )
    return Task("deblurring", blur(image.shape, kernel), image.shape, image.read, details=details)


def _super_resolution(images: Sequence[StoredImage], upsample: Sequence[int]) -> Task:
    """Model each voxel of some stacks of thick slices as the mean of a finer image over its box.

    `upsample` divides the first stack's voxels. If it is empty, the shifts between the stacks decide.
    The data y are the voxels of all stacks, in one flat array.
    """
    stacks = [align(image, images[0]) for image in images]
    factors = choose_factors(stacks, upsample)
    grid = fine_grid(stacks, factors)
    if max(grid.shape) > LONGEST_AXIS:
        raise ConfigError(
            f"the image would be {shape_text(grid.shape)}, but NIfTI axes end at {LONGEST_AXIS}.\n"
            "Lower --upsample."
        )
    operator = Stacks(grid.shape, grid.faces)
    return Task(
        "super-resolution",
        operator,
        grid.shape,
        read=lambda volume: np.concatenate([stack.read(volume).ravel() for stack in stacks]),
        first_guess=operator.spread,
        to_input=grid.to_first,
        details={"upsample": factors},
    )


def _tomography(sinogram: StoredImage, arc: float, centre: float | None) -> Task:
    """Model a sinogram (detectors, angles, slices) as parallel projections of a square image in each slice.

    The angles cover `arc` degrees from 0. `centre` is the detector index of the axis of rotation, and None
    puts it in the middle. The first guess is the filtered back-projection.
    """
    # This loads numba, which is slow, so the other tasks are spared it here.
    from mrrecon.operators.projection import Projection

    detectors, views, slices = sinogram.shape
    centre = detectors // 2 if centre is None else centre
    if min(detectors, views) < 2:
        raise InputError(
            f"the sinogram {sinogram.path} is {shape_text(sinogram.shape)}.\n"
            "Save it as detectors × angles × slices."
        )
    if not 0 <= centre <= detectors - 1:
        raise ConfigError(
            f"--centre {centre:g} is off the detector of {sinogram.path}: 0 to {detectors - 1}."
        )
    operator = Projection(detectors, slices, np.radians(arc) * np.arange(views) / views, centre)
    ramp = inverse(operator.basis, operator.nearest_spectrum)
    pitch, step, _ = sinogram.spacing
    return Task(
        "tomography",
        operator,
        (detectors, detectors, slices),
        sinogram.read,
        first_guess=lambda data: ramp(operator.adjoint(data)),
        to_input=np.diag([1, pitch / step, 1, 1]),
        details={"arc_degrees": arc, "centre": centre},
    )
