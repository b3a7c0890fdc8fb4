"""mrrecon recon"""

import re
import sys
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Unpack

import click

from mrrecon.cli.failures import report, reported
from mrrecon.cli.inputs import INPUT_OPTIONS, Inputs, make_sources
from mrrecon.cli.options import Shared, make_request, say_what_was_written, with_options
from mrrecon.cli.progress import show_progress
from mrrecon.errors import ConfigError, counted


class Options(Shared, Inputs):
    slices: str
    phase: bool


@click.command()
@with_options(
    *INPUT_OPTIONS,
    click.option("--slices", metavar="A:B", default=":", help="Part of the volume; zero-based, without B."),
    click.option("--phase", is_flag=True, help="Also write NAME_phase.nii[.gz], in radians."),
)
def recon(inputs: tuple[Path, ...], **options: Unpack[Options]) -> None:
    """Reconstruct k-space to NIfTI.

    INPUT is a scan: ISMRMRD, HDF5, fastMRI, MATLAB, BART, .npy or .npz. The convergence log
    NAME.convergence.csv and the sidecar NAME.json are written beside the image.

    With -o FILE, several inputs are contrasts of one subject. With -o DIR/, each scan gets its own
    image, and INPUT may be a folder or a list of names. Give --mask, --maps, --noise and --trajectory
    once for all inputs, or once for each.

    \b
    Examples:
      mrrecon recon scan.h5 -o image.nii.gz
      mrrecon recon scan.h5 -o image.nii.gz -c geman-yang --set lambda=0.02
      mrrecon recon t1.h5 t2.h5 -o both.nii.gz -c joint-edges
      mrrecon recon scans/ -o images/
    """
    with reported(options["debug"]):
        if _is_folder(options["output"]):
            sys.exit(0 if _batch(inputs, options) else 1)
        _one_image(inputs, options)


def _is_folder(output: str) -> bool:
    return output.endswith("/") or (
        Path(output).is_dir() and not output.lower().endswith((".nii", ".nii.gz"))
    )


def _one_image(inputs: tuple[Path, ...], options: Options) -> None:
    started, slices = perf_counter(), _slice_range(options["slices"])
    from mrrecon.pipeline.recon import Selection, reconstruct

    sources = make_sources(inputs, options)
    request = make_request(options, [source.files for source in sources], options["phase"])
    say_what_was_written(
        request.output, reconstruct(request, Selection(sources, *slices), show_progress), started
    )


def _batch(inputs: tuple[Path, ...], options: Options) -> bool:
    """Whether every scan has its image."""
    slices = _slice_range(options["slices"])
    from mrrecon.pipeline.batch import find_scans, output_names
    from mrrecon.pipeline.recon import Selection, reconstruct

    common = make_request(options, [], options["phase"])
    beside = [*options["mask"], *options["maps"], *options["noise"], *options["trajectory"]]
    scans = find_scans(inputs, common.output, beside)
    failed, finished = [], 0
    for source, output in zip(make_sources(scans, options), output_names(scans, common.output), strict=True):
        started = perf_counter()
        try:
            request = replace(common, output=output, files=[source.files])
            written = reconstruct(request, Selection([source], *slices), show_progress)
        except Exception as error:
            report(error, options["debug"], about=source.path)
            failed.append(source.path)
        else:
            finished += not written
            say_what_was_written(output, written, started)
    done = len(scans) - len(failed) - finished
    click.echo(
        f"{counted(len(scans), 'scan')}: {done} written, {finished} finished before, {len(failed)} failed."
    )
    for path in failed:
        click.echo(f"Failed: {path}", err=True)
    return not failed


def _slice_range(text: str) -> tuple[int, int | None]:
    if re.fullmatch(r"[0-9]{1,9}", text):
        return int(text), int(text) + 1
    if match := re.fullmatch(r"([0-9]{0,9}):([0-9]{0,9})", text):
        first, end = int(match[1] or 0), int(match[2]) if match[2] else None
        if end is None or first < end:
            return first, end
    raise ConfigError(f"--slices {text} names no slices. Write 10:20 for slices 10 to 19, counted from zero.")
