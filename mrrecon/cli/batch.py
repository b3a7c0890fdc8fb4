"""Reconstruct the scans of a batch, and report on each in turn.

A large scan has enough slices for all cores. A small one would leave them idle, above all while it is opened,
measured and written. So small scans run side by side, and their messages wait until it is their turn.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from threading import Event
from time import perf_counter

import click

from mrrecon.cli.failures import print_error
from mrrecon.cli.progress import name_doubtful, say_what_was_done, show_progress
from mrrecon.errors import counted
from mrrecon.jobs.runner import Outcome, Progress, no_progress
from mrrecon.jobs.workers import in_order
from mrrecon.recon.run import reconstruct
from mrrecon.recon.stacks import Selection
from mrrecon.request import Request

Work = tuple[Request, Selection]

# A scan is small up to this many bytes, which hold one slice of 64 coils. One core solves that in seconds, so
# nobody misses its progress bar, and little scratch space is held.
SMALL_SCAN = 64 << 20


@dataclass(frozen=True)
class Attempt:
    """How the reconstruction of one scan has ended."""

    request: Request
    scan: Path
    outcome: Outcome | Exception
    seconds: float


def run_batch(work: Sequence[Work], strict: bool, debug: bool) -> bool:
    """Reconstruct each scan of a batch, going on after a failure, and print a summary.

    Returns whether every scan has its image, and with `strict` also no warning.
    """
    failed, doubtful, finished_before = [], [], 0

    def report(attempt: Attempt) -> None:
        nonlocal finished_before
        if isinstance(attempt.outcome, Exception):
            print_error(attempt.outcome, debug, about=attempt.scan)
            failed.append(attempt.scan)
            return
        finished_before += not attempt.outcome.written
        say_what_was_done(attempt.request, attempt.outcome, perf_counter() - attempt.seconds)
        if attempt.outcome.warnings:
            doubtful.append((attempt.scan, len(attempt.outcome.warnings)))

    for is_small, neighbours in groupby(work, _is_small):
        group = list(neighbours)
        if is_small and min(len(group), group[0][0].jobs) > 1:
            _side_by_side(group, report)
        else:
            for request, selection in group:
                report(_attempt(request, selection, show_progress))
    written = len(work) - len(failed) - finished_before
    click.echo(
        f"{counted(len(work), 'scan')}: {written} written, {finished_before} finished before, "
        f"{len(failed)} failed."
    )
    name_doubtful(doubtful)
    for path in failed:
        click.echo(f"Failed: {path}", err=True)
    return not failed and not (strict and doubtful)


def _is_small(work: Work) -> bool:
    """Tell whether a scan's file is at most `SMALL_SCAN`. Of a folder, the files in it count."""
    path = work[1].sources[0].path
    # A missing file fails at once.
    with suppress(OSError):
        return (
            sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path])) <= SMALL_SCAN
        )
    return True


def _side_by_side(group: Sequence[Work], report: Callable[[Attempt], None]) -> None:
    """Reconstruct several scans at once, each on its share of the cores, and report them in order."""
    cores = group[0][0].jobs
    at_once = min(cores, len(group))

    def quietly(work: Work, abandoned: Event) -> tuple[list[str], Attempt]:
        lines: list[str] = []

        @contextmanager
        def noting(opening: Sequence[str], total: int, unit: str) -> Iterator[Callable[[], object]]:
            lines.extend(opening)
            with no_progress(opening, total, unit) as advance:
                yield advance

        return lines, _attempt(replace(work[0], jobs=cores // at_once), work[1], noting)

    # Some readers silence a library for a moment. Two that overlap can leave it silenced, which this undoes.
    with warnings.catch_warnings(), in_order(quietly, group, at_once) as outcomes:
        for lines, attempt in outcomes:
            for line in lines:
                click.echo(line, err=True)
            report(attempt)


def _attempt(request: Request, selection: Selection, progress: Progress) -> Attempt:
    """Reconstruct one scan, and keep any error as its outcome."""
    started = perf_counter()
    outcome: Outcome | Exception
    try:
        outcome = reconstruct(request, selection, progress)
    except Exception as error:
        outcome = error
    return Attempt(request, selection.sources[0].path, outcome, perf_counter() - started)
