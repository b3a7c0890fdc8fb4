"""`mrrecon restore`: denoise, deblur or super-resolve an image, or invert a sinogram."""

from collections.abc import Callable
from math import isfinite
from pathlib import Path
from time import perf_counter
from typing import TypeVar, Unpack

import click

from mrrecon.cli.failures import exit_on_failure
from mrrecon.cli.options import FILE, Shared, request_of, with_options
from mrrecon.cli.progress import say_what_was_done, show_progress
from mrrecon.errors import ConfigError

Number = TypeVar("Number", int, float)
# The most that --upsample may divide a voxel by, along one axis.
LARGEST_FACTOR = 32


@click.command()
@with_options(
    click.option("--blur", metavar="FWHM", help="Undo a Gaussian blur of this width in mm, or of X,Y,Z."),
    click.option("--kernel", type=FILE, help="Undo the blur by this kernel: NIfTI, .npy, .h5 or PNG."),
    click.option("--upsample", metavar="N", help="Divide each thick slice into N, or each voxel into X,Y,Z."),
    click.option("--sinogram", is_flag=True, help="INPUT is a sinogram: detectors × angles × slices."),
    click.option("--arc", metavar="DEGREES", type=float, help="What its angles cover.  [default: 180]"),
    click.option("--centre", metavar="INDEX", type=float, help="Its axis of rotation.  [default: n // 2]"),
    click.option("--sigma", type=float, help="The noise of an input voxel.  [default: measured]"),
)
def restore(
    inputs: tuple[Path, ...],
    blur: str | None,
    kernel: Path | None,
    upsample: str | None,
    sinogram: bool,
    arc: float | None,
    centre: float | None,
    sigma: float | None,
    **shared: Unpack[Shared],
) -> None:
    """Denoise, deblur or super-resolve a NIfTI image, or invert a sinogram.

    INPUT is 2D or 3D, or a series of those. Without an option it is denoised. Several inputs are
    shifted stacks of thick slices, from which one finer image is made.

    \b
    Examples:
      mrrecon restore noisy.nii.gz -o clean.nii.gz
      mrrecon restore blurred.nii.gz -o sharp.nii.gz --blur 3
      mrrecon restore thick.nii.gz -o thin.nii.gz --upsample 2
      mrrecon restore stack-1.nii.gz stack-2.nii.gz -o thin.nii.gz
      mrrecon restore sinogram.nii.gz -o image.nii.gz --sinogram -c artur
    """
    started = perf_counter()
    with exit_on_failure(shared["debug"]):
        # Super-resolution is asked for in either of two ways, which may be combined. It is "" if neither.
        super_resolution = "--upsample" if upsample else "several inputs" * (len(inputs) > 1)
        tasks = {
            "--blur": blur,
            "--kernel": kernel,
            super_resolution: super_resolution,
            "--sinogram": sinogram,
        }
        if len(chosen := [name for name, given in tasks.items() if given]) > 1:
            raise ConfigError(f"{' and '.join(chosen)} ask for different tasks. Do one in each run.")
        if not sinogram and (arc, centre) != (None, None):
            raise ConfigError("--arc and --centre describe a sinogram. Add --sinogram, or leave them out.")
        if arc is not None and not 0 < abs(arc) <= 720:
            raise ConfigError(
                f"--arc is {arc:g}. Give the degrees that the angles cover, such as 180 or 360."
            )
        if sigma is not None and not (isfinite(sigma) and sigma >= 0):
            raise ConfigError(f"--sigma is {sigma:g}. Give the noise's standard deviation, from 0.")
        fwhm = _numbers_by_axis("--blur", blur, float, (0, 1e6), "a width in mm")
        factors = _numbers_by_axis(
            "--upsample", upsample, int, (1, LARGEST_FACTOR), f"a whole number up to {LARGEST_FACTOR}"
        )

        from mrrecon.restore import run as pipeline
        from mrrecon.restore.tasks import Degradation
        from mrrecon.storage.scratch import scratch_in

        files = [{"input": path} | ({"kernel": kernel} if kernel else {}) for path in inputs]
        request = request_of(shared, files)
        degradation = Degradation(fwhm, kernel, factors, sinogram, arc, centre, sigma)
        with scratch_in(shared["scratch"]):
            outcome = pipeline.restore(request, degradation, show_progress)
    say_what_was_done(request, outcome, started)


def _numbers_by_axis(
    option: str, text: str | None, kind: Callable[[str], Number], bounds: tuple[float, float], rule: str
) -> tuple[Number, ...]:
    """Parse an option that takes one number, or one for each of two or three axes, as in "2,2,4" or "2x2x4".

    Each must be of the type `kind` and within `bounds`, ends included. `rule` words that for the error
    message. An option that was not given yields ().
    """
    if text is None:
        return ()
    try:
        numbers = tuple(map(kind, text.lower().replace("x", ",").replace("×", ",").split(",")))
    except ValueError:
        numbers = ()
    if not 1 <= len(numbers) <= 3 or not all(bounds[0] <= number <= bounds[1] for number in numbers):
        raise ConfigError(f"{option} is `{text}`. Give {rule}, or one for each axis, as in 2,2,4.")
    return numbers
