"""Show a run's progress: a bar on a terminal, and a few plain lines in a batch log."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from time import perf_counter
from typing import TYPE_CHECKING

import click

from mrrecon.errors import counted, shape_text

if TYPE_CHECKING:
    from mrrecon.jobs.runner import Outcome, Written
    from mrrecon.request import Request

LINES = 4


@contextmanager
def show_progress(opening: Sequence[str], total: int, unit: str) -> Iterator[Callable[[], object]]:
    for line in opening:
        click.echo(line, err=True)
    if sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=total, unit=unit, leave=False) as bar:
            yield bar.update
        return

    finished = count(1)

    def advance() -> None:
        done = next(finished)
        if done < total and done * LINES // total > (done - 1) * LINES // total:
            click.echo(f"{done} of {total} done", err=True)

    yield advance


def say_what_was_done(request: "Request", outcome: "Outcome", started: float) -> None:
    took = f"in {perf_counter() - started:.1f} s"
    if outcome.awaited:
        missing, parts, noun = outcome.awaited
        click.echo(
            f"Shard {request.shard} of {request.output} is done {took}. "
            f"Other shards still owe {missing} of {counted(parts, noun)}."
        )
    elif outcome.written:
        for line in (line for image in outcome.written for line in image.remarks):
            click.echo(line, err=True)
        click.echo(f"Wrote {'; '.join(map(_listing, outcome.written))} {took}.{_ran_out(outcome.written)}")
    else:
        for text in outcome.warnings:
            click.echo(f"Warning: {text}", err=True)
        click.echo(
            f"{request.output} is already finished, from these inputs and settings. Nothing was written."
        )


def _listing(image: "Written") -> str:
    *others, last = [path.name for path in image.files[:-1] if path not in image.kept] or ["nothing"]
    names = f"{', '.join(others)} and {last}" if others else last
    if image.files[-1] in image.kept:
        return f"{names} beside {image.files[-1]}"
    return f"{image.files[-1]} ({shape_text(image.shape)}) with {names}"


def _ran_out(images: Sequence["Written"]) -> str:
    count = sum(image.ran_out for image in images)
    return f" {counted(count, 'slice')} ran out of iterations; see `ran_out` in the log." if count else ""
