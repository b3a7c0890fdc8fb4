"""Show a run's progress: a bar on a terminal, and a few plain lines in a batch log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

import click

from mrrecon.errors import counted, shape_text
from mrrecon.pipeline.plan import Plan

LINES = 4


@contextmanager
def show_progress(plan: Plan, total: int) -> Iterator[Callable[[], object]]:
    scan = plan.scan
    volumes = len(scan.volumes)
    contents = (
        counted(total // volumes, "slice") + (f" × {volumes} volumes" if volumes > 1 else ""),
        counted(scan.coils, "coil"),
        shape_text(scan.shape),
        f"{plan.survey.sampled:.0%} sampled",
    )
    click.echo(f"{scan.path}: {', '.join(contents)}; {plan.settings.method}", err=True)
    for warning in plan.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=total, unit="slice", leave=False) as bar:
            yield bar.update
        return

    finished = count(1)

    def advance() -> None:
        done = next(finished)
        if done < total and done * LINES // total > (done - 1) * LINES // total:
            click.echo(f"{done} of {total} done", err=True)

    yield advance
