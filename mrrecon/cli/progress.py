"""Tell the user how far a run has come, and at the end what it wrote."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING

import click

from mrrecon.errors import counted, shape_text

if TYPE_CHECKING:
    from mrrecon.jobs.runner import Outcome, Written
    from mrrecon.request import Request

# Where there is no terminal, a line is printed as each quarter of the work ends, except the last.
LOGGED_STEPS = 4


@contextmanager
def show_progress(opening: Sequence[str], total: int, unit: str) -> Iterator[Callable[[], object]]:
    """Print the `opening` lines, and yield a function to call each time one of `total` parts is done.

    A terminal gets a bar that counts in `unit`, such as "slice". A batch job's log gets a few plain lines.
    """
    for line in opening:
        click.echo(line, err=True)
    if sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=total, unit=unit, leave=False) as bar:
            yield bar.update
        return

    finished = count(1)

    def advance() -> None:
        """Count a finished part, and print a line if it is the one that completes another quarter."""
        done = next(finished)
        if done < total and done * LOGGED_STEPS // total > (done - 1) * LOGGED_STEPS // total:
            click.echo(f"{done} of {total} done", err=True)

    yield advance


def say_what_was_done(request: "Request", outcome: "Outcome", started: float) -> None:
    """Print the closing message of a run that began when `perf_counter()` was `started`.

    There are three endings: this shard is done but others are not, images were written, or the output was
    finished already. Warnings and notes go to standard error.
    """
    took = f"in {perf_counter() - started:.1f} s"
    if outcome.awaited:
        awaited = outcome.awaited
        click.echo(
            f"Shard {request.shard} of {request.output} is done {took}. "
            f"Other shards still owe {awaited.missing} of {counted(awaited.total, awaited.noun)}."
        )
    elif outcome.written:
        for line in (line for image in outcome.written for line in image.remarks):
            click.echo(line, err=True)
        click.echo(
            f"Wrote {'; '.join(map(_files_text, outcome.written))} {took}.{_ran_out_text(outcome.written)}"
        )
    else:
        for text in outcome.warnings:
            click.echo(f"Warning: {text}", err=True)
        click.echo(
            f"{request.output} is already finished, from these inputs and settings. Nothing was written."
        )


def name_doubtful(scans: list[tuple[Path, int]]) -> None:
    """Print a line for each scan that has warnings, given as its path and their number."""
    for path, number in scans:
        click.echo(f"Doubtful: {path} has {counted(number, 'warning')}.", err=True)


def _files_text(image: "Written") -> str:
    """Name the files written for one image, as in "a.nii (96×80×2) with a.convergence.csv and a.json".

    The image itself is the last of `image.files`. Those in `image.kept` were there already and left alone.
    """
    *others, last = [path.name for path in image.files[:-1] if path not in image.kept] or ["nothing"]
    names = f"{', '.join(others)} and {last}" if others else last
    if image.files[-1] in image.kept:
        return f"{names} beside {image.files[-1]}"
    return f"{image.files[-1]} ({shape_text(image.shape)}) with {names}"


def _ran_out_text(images: Sequence["Written"]) -> str:
    """Give a sentence on how many slices reached the iteration limit before converging, or "" if none did."""
    count = sum(image.ran_out for image in images)
    return f" {counted(count, 'slice')} ran out of iterations; see `ran_out` in the log." if count else ""
