"""mrrecon recon"""

import re
from pathlib import Path
from time import perf_counter
from typing import Unpack

import click

from mrrecon.cli.failures import reported
from mrrecon.cli.options import FILE, Shared, make_request, say_what_was_written, with_options
from mrrecon.cli.progress import show_progress
from mrrecon.errors import ConfigError


@click.command()
@with_options(
    click.option(
        "--mask", type=FILE, multiple=True, help="Keep only these samples: .h5, .npy, NIfTI or PNG."
    ),
    click.option("--maps", type=FILE, multiple=True, help="Coil maps to use instead of estimating them."),
    click.option(
        "--noise", type=FILE, multiple=True, help="A noise scan: ISMRMRD, or an array of coils × samples."
    ),
    click.option(
        "--dataset", metavar="NAME", help="The k-space array or ISMRMRD group, where a file has several."
    ),
    click.option(
        "--conjugate/--no-conjugate",
        default=None,
        help="Conjugate ISMRMRD k-space.  [default: only for Siemens]",
    ),
    click.option("--slices", metavar="A:B", default=":", help="Part of the volume; zero-based, without B."),
    click.option("--phase", is_flag=True, help="Also write NAME_phase.nii[.gz], in radians."),
)
def recon(
    inputs: tuple[Path, ...],
    mask: tuple[Path, ...],
    maps: tuple[Path, ...],
    noise: tuple[Path, ...],
    dataset: str | None,
    conjugate: bool | None,
    slices: str,
    phase: bool,
    **shared: Unpack[Shared],
) -> None:
    """Reconstruct k-space to NIfTI.

    INPUT is a Cartesian 2D scan, as ISMRMRD or as HDF5 with a `kspace` array. Several inputs are
    contrasts of one subject; give --mask, --maps and --noise once for all, or once for each. The
    convergence log NAME.convergence.csv and the sidecar NAME.json are written beside the image.

    \b
    Examples:
      mrrecon recon scan.h5 -o image.nii.gz
      mrrecon recon scan.h5 -o image.nii.gz -c geman-yang --set lambda=0.02
      mrrecon recon t1.h5 t2.h5 -o both.nii.gz -c joint-edges
    """
    started = perf_counter()
    with reported(shared["debug"]):
        first, end = _slice_range(slices)
        # The masks of a single input may be one for each of its echoes.
        masks = [mask] if len(inputs) == 1 else _for_each(inputs, mask, "--mask")
        beside = zip(
            masks, _for_each(inputs, maps, "--maps"), _for_each(inputs, noise, "--noise"), strict=True
        )

        from mrrecon.formats.source import Source
        from mrrecon.pipeline.recon import Selection, reconstruct

        sources = [
            Source(
                path, own_masks, next(iter(own_maps), None), next(iter(own_noise), None), dataset, conjugate
            )
            for path, (own_masks, own_maps, own_noise) in zip(inputs, beside, strict=True)
        ]
        request = make_request(shared, [source.files for source in sources], phase)
        written = reconstruct(request, Selection(sources, first, end), show_progress)
    say_what_was_written(request.output, written, started)


def _for_each(inputs: tuple[Path, ...], given: tuple[Path, ...], option: str) -> list[tuple[Path, ...]]:
    """No file or one for each input. With a single input the last one counts, as for any option."""
    if len(given) == len(inputs):
        return [(path,) for path in given]
    if len(given) > 1 and len(inputs) > 1:
        raise ConfigError(
            f"{option} is given {len(given)} times, for {len(inputs)} inputs.\n"
            "Give it once for all of them, or once for each, in their order."
        )
    return [given[-1:]] * len(inputs)


def _slice_range(text: str) -> tuple[int, int | None]:
    if re.fullmatch(r"[0-9]{1,9}", text):
        return int(text), int(text) + 1
    if match := re.fullmatch(r"([0-9]{0,9}):([0-9]{0,9})", text):
        first, end = int(match[1] or 0), int(match[2]) if match[2] else None
        if end is None or first < end:
            return first, end
    raise ConfigError(f"--slices {text} names no slices. Write 10:20 for slices 10 to 19, counted from zero.")
