"""End a failed or interrupted command with a short message and the right status."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

import click

from mrrecon.errors import ConfigError, InputError

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@contextmanager
def reported(debug: bool) -> Iterator[None]:
    handlers = {number: signal.signal(number, _interrupt) for number in SIGNALS}
    try:
        yield
    except Interrupted as stop:
        click.echo(f"Stopped by {stop.signal.name}. Run the same command again to finish.", err=True)
        sys.exit(128 + stop.signal)
    except Exception as error:
        report(error, debug)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def report(error: Exception, debug: bool, about: object = "") -> None:
    """`about` is named if the message does not name it already."""
    if debug:
        import traceback

        traceback.print_exception(error)
    message = "\n".join([_message(error), *getattr(error, "__notes__", ())])
    click.echo(f"Error: {message}" if str(about) in message else f"Error: {about}: {message}", err=True)


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    raise Interrupted(number)


def _message(error: Exception) -> str:
    if isinstance(error, InputError | ConfigError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"out of memory. {error}\nUse fewer --jobs, or a machine with more memory."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    return f"unexpected {type(error).__name__}: {error}\nPlease report it, with the output of --debug."
