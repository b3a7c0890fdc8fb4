"""`mrrecon submit`: check a reconstruction, and run what it still lacks as a Slurm array job."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import click

from mrrecon.cli.failures import exit_on_failure, print_error
from mrrecon.cli.options import with_options
from mrrecon.cli.progress import name_doubtful
from mrrecon.cli.recon import RECON_OPTIONS, Options, is_batch, outputs_of
from mrrecon.errors import ConfigError, InputError, counted

if TYPE_CHECKING:
    from mrrecon.cluster.submission import Array
    from mrrecon.recon.stacks import Selection
    from mrrecon.request import Request


@click.command()
@click.option(
    "--tasks",
    required=True,
    metavar="N",
    type=click.IntRange(1, 10**6),
    help="Array tasks to split the work into.",
)
@click.option("--at-once", metavar="N", type=click.IntRange(min=1), help="Run at most this many together.")
@click.option("--sbatch", metavar="ARGS", multiple=True, help='Options for sbatch, such as "-p short -t 30".')
@click.option("--dry-run", is_flag=True, help="Print the script, and submit nothing.")
@with_options(*RECON_OPTIONS)
def submit(
    inputs: tuple[Path, ...],
    tasks: int,
    at_once: int | None,
    sbatch: tuple[str, ...],
    dry_run: bool,
    **options: Unpack[Options],
) -> None:
    """Run recon as a Slurm array job.

    It checks the inputs and the config, compiles what they need, writes a script beside the output, and
    submits it. The tasks share the slices of one scan, or the scans of a batch. Submitting again does only
    what is missing.
    --jobs is the number of cores for each task, which is 1 by default.

    \b
    Examples:
      mrrecon submit --tasks 8 scan.h5 -o image.nii.gz --dry-run
      mrrecon submit --tasks 50 --sbatch "--time=2:00:00" scans/ -o images/
    """
    with exit_on_failure(options["debug"]):
        from mrrecon.cluster import rehearsal, slurm, submission

        extra = slurm.sbatch_words(sbatch)
        cores = options["jobs"] or slurm.cores_in(extra) or 1
        work, needs = outputs_of(inputs, options), []
        for request, selection in work:
            try:
                needs.append(submission.check(replace(request, jobs=cores), selection))
            except Exception as error:
                if isinstance(error, ConfigError) or not is_batch(options):
                    raise
                print_error(error, options["debug"], about=selection.sources[0].path)
        if len(needs) < len(work):
            click.echo(
                f"{len(work) - len(needs)} of {len(work)} scans failed. Nothing was submitted.", err=True
            )
            sys.exit(1)

        tasks = _within_limit(tasks, slurm.largest_array())
        missing_tasks = submission.batch_tasks(needs, tasks) if is_batch(options) else needs[0].tasks(tasks)
        if not missing_tasks:
            click.echo(f"{options['output']} is already finished. Nothing was submitted.")
            sys.exit(1 if options["strict"] and _report_warnings(work) else 0)
        # A folder or a list could change while the tasks wait, so the script names each scan.
        scans = [source.path for _, selection in work for source in selection.sources]
        memory = max(need.memory_mb for need in needs)
        array = submission.Array(
            missing_tasks, tasks, at_once, cores, memory, extra, _recon_arguments(scans, dict(options))
        )
        # A large input that several tasks need is read once beforehand, by a job that runs `recon --stage`.
        prepares_input = needs[0].preparing and len(missing_tasks) > 1 and not is_batch(options)
        if dry_run:
            click.echo(
                (array.preparing_script.text() + b"\n") * prepares_input + array.script.text(), nl=False
            )
        else:
            slurm.require_sbatch()
            if len(missing_tasks) > 1:
                rehearsal.compile_kernels(work, needs)
            _submit_scripts(
                array,
                prepares_input,
                Path(options["output"], "mrrecon") if is_batch(options) else work[0][0].output,
            )


def _report_warnings(work: list[tuple["Request", "Selection"]]) -> bool:
    """Name the finished outputs that have warnings, as a batch does, and tell whether there are any."""
    from mrrecon.recon.stacks import finished_warnings

    doubtful = [
        (selection.sources[0].path, len(warnings))
        for request, selection in work
        if (warnings := finished_warnings(request, selection))
    ]
    name_doubtful(doubtful)
    return bool(doubtful)


def _within_limit(tasks: int, limit: int | None) -> int:
    """Lower the number of tasks, with a note, to Slurm's `limit` on an array's size, if that is known."""
    if limit is None or tasks <= limit:
        return tasks
    if not limit:
        raise InputError("this Slurm allows no array jobs. Submit `mrrecon recon` as an ordinary job.")
    click.echo(
        f"Note: Slurm's MaxArraySize allows {counted(limit, 'task')}, so they share the work.", err=True
    )
    return limit


def _recon_arguments(scans: list[Path], options: dict[str, Any]) -> list[tuple[str, ...]]:
    """Turn the parsed options back into arguments for `mrrecon recon`, grouped by line of the job script.

    The options come first, then "--" and the scans. --jobs is left out, as the script sets it itself.
    """
    lines: list[tuple[str, ...]] = []
    for parameter in submit.params:
        value = options.get(parameter.name or "")
        if not isinstance(parameter, click.Option) or value is None or parameter.name == "jobs":
            continue
        if parameter.is_flag:
            lines += [(flag,) for flag in (parameter.opts if value else parameter.secondary_opts)]
        else:
            lines += [(parameter.opts[-1], str(item)) for item in (value if parameter.multiple else [value])]
    return [*lines, ("--",), *((str(path),) for path in scans)]


def _submit_scripts(array: "Array", prepares_input: bool, beside: Path) -> None:
    """Save the array's script under a name that starts with `beside`, submit it, and print its job id.

    With `prepares_input`, a job that reads the input once is submitted first, and the array waits for it.
    """
    from mrrecon.cluster import slurm

    scripts = {".stage.sbatch": array.preparing_script} if prepares_input else {}
    job = None
    for suffix, script in (scripts | {".sbatch": array.script}).items():
        path = script.save(beside, suffix)
        job = slurm.sbatch(path, after=job)
        what = counted(len(array.tasks), "task") if suffix == ".sbatch" else "staging the input"
        click.echo(f"Submitted job {job} from {path}: {what}.")
