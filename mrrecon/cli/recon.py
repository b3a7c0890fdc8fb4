"""`mrrecon recon`: reconstruct one output, a shard's share of it, or a batch of scans."""

import os
import re
import sys
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Unpack

import click

from mrrecon.cli.failures import exit_on_failure
from mrrecon.cli.inputs import INPUT_OPTIONS, Inputs, make_sources
from mrrecon.cli.options import Shared, request_of, with_options
from mrrecon.cli.process import reuse_freed_memory, skip_unused_imports
from mrrecon.cli.progress import say_what_was_done, show_progress
from mrrecon.errors import ConfigError, InputError, counted
from mrrecon.memory import claim_blas_buffer

if TYPE_CHECKING:
    from mrrecon.recon.stacks import Selection
    from mrrecon.request import Request

# `submit` takes these too, and passes them on to its tasks.
RECON_OPTIONS = (
    *INPUT_OPTIONS,
    click.option("--slices", metavar="A:B", help="Part of the volume; zero-based, without B."),
    click.option("--phase", is_flag=True, help="Also write NAME_phase.nii[.gz], in radians."),
    click.option("--strict", is_flag=True, help="Write the outputs, and exit 1 if there is a warning."),
)


class Options(Shared, Inputs):
    """The values of the options that recon and submit have in common."""

    slices: str | None
    phase: bool
    strict: bool


@click.command()
@with_options(
    *RECON_OPTIONS,
    click.option("--shard", metavar="I/N", help="Do share I of N. In an array job, I may be auto."),
    click.option("--stage", is_flag=True, help="Only read a large input once, for the shards to come."),
)
def recon(inputs: tuple[Path, ...], shard: str | None, stage: bool, **options: Unpack[Options]) -> None:
    """Reconstruct k-space to NIfTI.

    INPUT is a scan: a Siemens .dat, a Bruker folder, ISMRMRD, HDF5, fastMRI, MATLAB, BART, .npy or .npz.
    The convergence log NAME.convergence.csv and the sidecar NAME.json are written beside the image.

    With -o FILE, several inputs are contrasts of one subject. With -o DIR/, each scan gets its own
    image, and INPUT may be a folder or a list of names. Give --mask, --maps, --noise, --trajectory
    and --sequence once for all inputs, or once for each.

    \b
    Examples:
      mrrecon recon scan.h5 -o image.nii.gz
      mrrecon recon scan.h5 -o image.nii.gz -c geman-yang --set lambda=0.02
      mrrecon recon t1.h5 t2.h5 -o both.nii.gz -c joint-edges
      mrrecon recon scans/ -o images/
    """
    started = perf_counter()
    with exit_on_failure(options["debug"]):
        skip_unused_imports()
        claim_blas_buffer()
        reuse_freed_memory()
        from mrrecon.cli.batch import run_batch
        from mrrecon.cluster.array_index import parse_shard
        from mrrecon.recon.run import reconstruct
        from mrrecon.recon.stacks import prepare_inputs
        from mrrecon.storage.scratch import scratch_in

        # A shard is one task of an array job. It takes its share of a batch's scans, or of one scan's slices.
        share = None if shard is None else parse_shard(shard)
        if stage and (share or is_batch(options)):
            raise ConfigError("--stage prepares one image for its shards. Give -o a file, and no --shard.")
        work = outputs_of(inputs, options)
        with scratch_in(options["scratch"]):
            if is_batch(options):
                share_of_work = [work[number] for number in share.share(len(work))] if share else work
                sys.exit(0 if run_batch(share_of_work, options["strict"], options["debug"]) else 1)
            request, selection = work[0]
            if stage:
                prepare_inputs(request, selection)
                click.echo(f"The input of {request.output} is staged.")
            else:
                request = replace(request, shard=share)
                outcome = reconstruct(request, selection, show_progress)
                say_what_was_done(request, outcome, started)
                if options["strict"] and outcome.warnings:
                    how_many = counted(len(outcome.warnings), "warning")
                    raise InputError(f"{request.output} has {how_many}, and --strict is set.")


def is_batch(options: Options) -> bool:
    """Tell whether -o names a folder, so that each scan gets an image of its own.

    A trailing slash says so. So does an existing folder, unless it is named like a NIfTI file.
    """
    output = options["output"]
    return output.endswith(("/", os.sep)) or (
        Path(output).is_dir() and not output.lower().endswith((".nii", ".nii.gz"))
    )


def outputs_of(inputs: tuple[Path, ...], options: Options) -> list[tuple["Request", "Selection"]]:
    """List the outputs to make, each as a request (names, settings) and a selection (scans, slices).

    Outside a batch there is one output, of which the inputs are the contrasts. A batch has one for each scan
    that is found among the inputs, which may then be folders or lists of names.
    """
    from mrrecon.jobs.batch import output_names
    from mrrecon.readers.discovery import find_scans
    from mrrecon.readers.source import count_stacks
    from mrrecon.recon.stacks import Selection

    slices, common = _slice_range(options["slices"] or ":"), request_of(options, [], options["phase"])
    if not is_batch(options):
        sources = make_sources(inputs, options)
        return [(replace(common, files=[source.files for source in sources]), Selection(sources, *slices))]
    # These may lie in a folder that is searched, and must not be taken for scans.
    companions = [
        *options["mask"],
        *options["maps"],
        *options["noise"],
        *options["trajectory"],
        *options["sequence"],
    ]
    scans = find_scans(inputs, common.output, companions)
    sources = make_sources(scans, options)
    names = output_names(
        scans, common.output, common.extras.phase, common.extras.edges, lambda n: count_stacks(sources[n])
    )
    return [
        (replace(common, output=output, files=[source.files]), Selection([source], *slices))
        for source, output in zip(sources, names, strict=True)
    ]


def _slice_range(text: str) -> tuple[int, int | None]:
    """Parse --slices, "N" or "A:B", into the first slice and the one after the last (None for no end)."""
    if re.fullmatch(r"[0-9]{1,9}", text):
        return int(text), int(text) + 1
    if match := re.fullmatch(r"([0-9]{0,9}):([0-9]{0,9})", text):
        first, end = int(match[1] or 0), int(match[2]) if match[2] else None
        if end is None or first < end:
            return first, end
    raise ConfigError(f"--slices {text} names no slices. Write 10:20 for slices 10 to 19, counted from zero.")
