"""`mrrecon info`: describe a scan as `recon` would read it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Unpack

import click

from mrrecon.cli.failures import exit_on_failure
from mrrecon.cli.inputs import INPUT_OPTIONS, Inputs, make_sources
from mrrecon.cli.options import DEBUG, FILE, JOBS, stacked
from mrrecon.errors import counted, shape_text


@click.command()
@stacked(
    click.argument("path", metavar="INPUT", type=FILE),
    click.option("--json", "as_json", is_flag=True, help="Print JSON."),
    *INPUT_OPTIONS,
    JOBS,
    DEBUG,
)
def info(path: Path, as_json: bool, jobs: int | None, debug: bool, **given: Unpack[Inputs]) -> None:
    """Show what a scan holds, and what recon would make of it.

    It reads the scan as recon does, with the same options and the same guesses, and writes nothing.

    \b
    Examples:
      mrrecon info scan.h5
      mrrecon info scan.mat --axes rows,cols,slices,coils --json
    """
    with exit_on_failure(debug):
        from mrrecon.jobs.workers import available_cores
        from mrrecon.recon.inspection import inspect

        facts = inspect(make_sources([path], given)[0], jobs or available_cores())
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    for number, stack in enumerate(facts["stacks"], start=1):
        several = len(facts["stacks"]) > 1
        click.echo(f"{path}, stack {number} of {len(facts['stacks'])}" if several else str(path))
        for label, text in _table_rows(stack):
            click.echo(f"  {label:<14}{text}")


def _table_rows(stack: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the label and the text of each line that describes one stack of slices.

    `stack` is an entry of "stacks" in the record that `--json` prints. Each stack becomes one NIfTI image.
    """

    def millimetres(sizes: list[float]) -> str:
        return f"{' × '.join(f'{size:.4g}' for size in sizes)} mm"

    yield "format", stack["format"] + (f", `{stack['dataset']}`" if stack["dataset"] else "")
    yield "axes", ", ".join(f"{name} {size}" for name, size in stack["axes"].items())
    yield (
        "sampling",
        f"{stack['sampling']}; {shape_text(stack['kspace'])} ({' × '.join(stack['kspace_axes'])})",
    )
    yield "matrix", f"{shape_text(stack['matrix'])}, {counted(stack['volumes'], 'volume')}"
    fov, voxel = stack["field_of_view_mm"], stack["voxel_mm"]
    yield "field of view", f"{millimetres(fov)}, in voxels of {millimetres(voxel)}" if fov else "unknown"
    yield "coils", str(stack["coils"])
    yield (
        "acceleration",
        f"{stack['acceleration']:.2f}, with {1 / stack['acceleration']:.0%} of k-space sampled",
    )
    region = stack["calibration"]["region"]
    yield "calibration", (f"{shape_text(region)}, " if region else "") + stack["calibration"]["source"]
    noise = stack["noise"]
    scan = f"{counted(noise['scan_samples'], 'sample')} for each coil" if noise["scan_samples"] else "none"
    yield "noise scan", f"{scan}; σ = {noise['sigma']:.3g}, from the {noise['source']}"
    yield "set aside", ", ".join(f"{count} {kind}" for kind, count in stack["set_aside"].items()) or "nothing"
    codes = stack["axis_codes"]
    yield (
        "orientation",
        f"scanner coordinates; the axes run towards {', '.join(codes)}" if codes else "unknown",
    )
    memory = f"about {stack['memory_mb']} MB with --jobs {stack['jobs']}"
    yield "memory", f"{memory}, and {stack['scratch_mb']} MB of scratch files"
    for kind, label in (("guesses", "guess"), ("warnings", "warning")):
        yield from ((label, text) for text in stack[kind])
