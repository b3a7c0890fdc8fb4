"""mrrecon recon"""

import re
from pathlib import Path
from time import perf_counter

import click

from mrrecon.cli.failures import reported
from mrrecon.errors import ConfigError, shape_text

# The readers check files, with messages that give the remedy.
FILE = click.Path(path_type=Path, readable=False)


@click.command()
@click.argument("inputs", metavar="INPUT", nargs=-1, required=True, type=FILE)
@click.option("-o", "--output", required=True, type=FILE, help="The image: NAME.nii or NAME.nii.gz.")
@click.option(
    "-c", "--config", metavar="FILE|NAME", help="A YAML config, a sidecar or a preset.  [default: nls]"
)
@click.option(
    "--set", "overrides", metavar="KEY=VALUE", multiple=True, help="Override a config key; repeatable."
)
@click.option("--mask", type=FILE, help="Keep only these samples: .h5, .npy, NIfTI or PNG.")
@click.option("--maps", type=FILE, help="Coil maps to use instead of estimating them.")
@click.option("--noise", type=FILE, help="A noise scan: ISMRMRD, or an array of coils × samples.")
@click.option(
    "--dataset", metavar="NAME", help="The k-space array or ISMRMRD group, where a file has several."
)
@click.option(
    "--conjugate/--no-conjugate", default=None, help="Conjugate ISMRMRD k-space.  [default: only for Siemens]"
)
@click.option("--slices", metavar="A:B", default=":", help="Part of the volume; zero-based, without B.")
@click.option("--jobs", metavar="N", type=click.IntRange(min=1), help="Cores to use.  [default: all allowed]")
@click.option("--phase", is_flag=True, help="Also write NAME_phase.nii[.gz], in radians.")
@click.option("--overwrite", is_flag=True, help="Replace an output made from other inputs or settings.")
@click.option("--debug", is_flag=True, help="Print the traceback of an error.")
def recon(
    inputs: tuple[Path, ...],
    output: Path,
    config: str | None,
    overrides: tuple[str, ...],
    mask: Path | None,
    maps: Path | None,
    noise: Path | None,
    dataset: str | None,
    conjugate: bool | None,
    slices: str,
    jobs: int | None,
    phase: bool,
    overwrite: bool,
    debug: bool,
) -> None:
    """Reconstruct k-space to NIfTI.

    INPUT is a Cartesian 2D scan, as ISMRMRD or as HDF5 with a `kspace` array. The convergence log
    NAME.convergence.csv and the sidecar NAME.json are written beside the image.

    \b
    Examples:
      mrrecon recon scan.h5 -o image.nii.gz
      mrrecon recon scan.h5 -o image.nii.gz -c geman-yang --set lambda=0.02
    """
    started = perf_counter()
    with reported(debug):
        if len(inputs) > 1:
            raise ConfigError(f"recon takes one scan, and was given {len(inputs)}. Run it once for each.")
        first, end = _slice_range(slices)

        from mrrecon.cli.progress import show_progress
        from mrrecon.config.files import config_file
        from mrrecon.config.loading import load_settings
        from mrrecon.formats.source import Source
        from mrrecon.pipeline.request import Request
        from mrrecon.pipeline.run import run
        from mrrecon.pipeline.workers import available_cores

        request = Request(
            source=Source(inputs[0], mask, maps, noise, dataset, conjugate),
            output=output,
            settings=load_settings(config, overrides),
            config_file=config_file(config),
            first_slice=first,
            end_slice=end,
            phase=phase,
            overwrite=overwrite,
            jobs=jobs or available_cores(),
        )
        stacks = run(request, show_progress)
    if stacks:
        listed = "; ".join(_listing(stack.files, stack.shape) for stack in stacks)
        click.echo(f"Wrote {listed} in {perf_counter() - started:.1f} s.")
    else:
        click.echo(f"{output} is already finished, from these inputs and settings. Nothing was written.")


def _listing(files: list[Path], shape: tuple[int, ...]) -> str:
    *others, last = (path.name for path in files[:-1])
    return f"{files[-1]} ({shape_text(shape)}) with {', '.join(others)} and {last}"


def _slice_range(text: str) -> tuple[int, int | None]:
    if re.fullmatch(r"[0-9]{1,9}", text):
        return int(text), int(text) + 1
    if match := re.fullmatch(r"([0-9]{0,9}):([0-9]{0,9})", text):
        first, end = int(match[1] or 0), int(match[2]) if match[2] else None
        if end is None or first < end:
            return first, end
    raise ConfigError(f"--slices {text} names no slices. Write 10:20 for slices 10 to 19, counted from zero.")
