"""Show a run's progress: a bar on a terminal, and a few plain lines in a batch log."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count

import click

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
