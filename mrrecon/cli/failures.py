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
def exit_on_failure(debug: bool) -> Iterator[None]:
    """Run a command's work, and exit with a message if it fails or a signal stops it.

    The exit status is 2 for a wrong command line or config, 128 plus its number for a signal, and 1 for any
    other failure. With `debug`, an error's traceback is printed too.
    """
    try:
        with stopping_on_signals():
            yield
    except Interrupted as stop:
        click.echo(f"Stopped by {stop.signal.name}. Run the same command again to finish.", err=True)
        sys.exit(128 + stop.signal)
    except Exception as error:
        print_error(error, debug)
        sys.exit(2 if isinstance(error, ConfigError) else 1)


def print_error(error: Exception, debug: bool, about: object = "") -> None:
    """Print an error and its notes to standard error, after its traceback if `debug` is set.

    `about` is what failed, such as one scan of a batch. It is put first, unless the message names it already.
    """
    # A library may have turned a signal into this error, and a batch must not go on after a signal.
    stop_if_interrupted()
    if debug:
        import traceback

        traceback.print_exception(error)
    message = "\n".join([_message(error), *getattr(error, "__notes__", ())])
    click.echo(f"Error: {message}" if str(about) in message else f"Error: {about}: {message}", err=True)


def _message(error: Exception) -> str:
    """Word an exception for the user, with its likely cause and a remedy.

    mrrecon's own errors are worded already. Of the others, file errors and a lack of memory are recognised,
    and the rest count as bugs.
    """
    if isinstance(error, InputError | ConfigError):
        return str(error)
    error_number = error.errno if isinstance(error, OSError) else None
    if isinstance(error, OSError) and error.filename and error_number != errno.ENOMEM:
        return f"{error.filename}: {error.strerror}. Check the path and its permissions."
    limit, is_out_of_memory = memory_limit(), isinstance(error, MemoryError) or error_number == errno.ENOMEM
    remedy = f"This process is limited to {limit}, which counts libraries and mapped inputs in full.\n"
    remedy += "Raise that limit, or use fewer --jobs."
    if is_out_of_memory:
        remedy = remedy if limit else "Use fewer --jobs, or a machine with more memory."
        return f"out of memory. {error}\n{remedy}"
    # Under a memory limit, a library that cannot be loaded or a thread that cannot start raises one of these.
    if limit and isinstance(error, ImportError | OSError | RuntimeError | SystemError):
        cause = next((line for line in reversed(str(error).splitlines()) if line.strip()), "")
        return f"probably out of memory ({type(error).__name__}: {cause[:200]})\n{remedy}"
    return f"unexpected {type(error).__name__}: {error}\nPlease report it, with the output of --debug."
