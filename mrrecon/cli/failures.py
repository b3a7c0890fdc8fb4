"""End a failed or interrupted command with a short message and the right status."""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from mrrecon.errors import ConfigError, InputError
from mrrecon.interruption import Interrupted, stop_if_interrupted, stopping_on_signals
from mrrecon.memory import memory_limit


@contextmanager
def reported(debug: bool) -> Iterator[None]:
    """Run a command's work, and exit with a message if it fails or a signal stops it."""
    try:
        with stopping_on_signals():
            yield
    except Interrupted as stop:
        click.echo(f"Stopped by {stop.signal.name}. Run the same command again to finish.", err=True)
        sys.exit(128 + stop.signal)
    except Exception as error:
        report(error, debug)
        sys.exit(2 if isinstance(error, ConfigError) else 1)


def report(error: Exception, debug: bool, about: object = "") -> None:
    """Print an error. `about` is named if the message does not name it already."""
    # The error may be what a library made of a signal, and a batch must not go on after that.
    stop_if_interrupted()
    if debug:
        import traceback

        traceback.print_exception(error)
    message = "\n".join([_message(error), *getattr(error, "__notes__", ())])
    click.echo(f"Error: {message}" if str(about) in message else f"Error: {about}: {message}", err=True)


def _message(error: Exception) -> str:
    if isinstance(error, InputError | ConfigError):
        return str(error)
    number = error.errno if isinstance(error, OSError) else None
    if isinstance(error, OSError) and error.filename and number != errno.ENOMEM:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    limit, is_memory = memory_limit(), isinstance(error, MemoryError) or number == errno.ENOMEM
    remedy = f"This process is limited to {limit}, which counts libraries and mapped inputs in full.\n"
    remedy += "Raise that limit, or use fewer --jobs."
    if is_memory:
        remedy = remedy if limit else "Use fewer --jobs, or a machine with more memory."
        return f"out of memory. {error}\n{remedy}"
    # These are how a library fails to load, and a thread to start, where there is no room for them.
    if limit and isinstance(error, ImportError | OSError | RuntimeError | SystemError):
        cause = next((line for line in reversed(str(error).splitlines()) if line.strip()), "")
        return f"probably out of memory ({type(error).__name__}: {cause[:200]})\n{remedy}"
    return f"unexpected {type(error).__name__}: {error}\nPlease report it, with the output of --debug."
