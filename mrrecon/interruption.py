"""Stop a command on a signal, but only at a point where that is safe.

Python runs a signal's handler between any two steps of the main thread. An exception that is raised inside
a lock's own code leaves the lock in the wrong state, so code that starts or awaits threads holds it back.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType

# Ctrl-C, and what `kill` and schedulers send.
SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(BaseException):
    """The user or the scheduler has asked the command to stop, by the signal `signal`.

    Like KeyboardInterrupt it is no Exception, so that `except Exception` lets it pass.
    """

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@dataclass
class _State(threading.local):
    """What a thread knows of signals. Each has its own, and only the main thread ever receives a signal."""

    # The number of the signal that has come, if any.
    received: int | None = None
    # Whether the thread is inside `signals_held`.
    is_held: bool = False
    # On a worker thread, this is set once nobody waits for its work any more.
    abandoned: threading.Event = field(default_factory=threading.Event)


_STATE = _State()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Turn SIGINT and SIGTERM into `Interrupted` within the block, which the main thread must enter.

    The exception is raised again at the end, in case a library swallowed it or turned it into another error.
    """
    handlers = {number: signal.signal(number, _receive) for number in SIGNALS}
    try:
        yield
    finally:
        _STATE.is_held = True
        for number, handler in handlers.items():
            signal.signal(number, handler)
        received, _STATE.received, _STATE.is_held = _STATE.received, None, False
        if received is not None:
            raise Interrupted(received)


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off a signal until the end of the block, which should be short, and raise `Interrupted` there."""
    was_held, _STATE.is_held = _STATE.is_held, True
    try:
        yield
    finally:
        _STATE.is_held = was_held
    stop_if_interrupted()


def work_until(abandoned: threading.Event) -> None:
    """Tie a worker thread to the event that stops it, since it never receives a signal itself."""
    _STATE.abandoned = abandoned


def abandonment() -> threading.Event:
    """Give the event that is set once nobody waits for this thread's work. The main thread's never is."""
    return _STATE.abandoned


def stop_if_interrupted() -> None:
    """Raise `Interrupted` if a signal has come, unless the thread is inside `signals_held`."""
    if _STATE.received is not None and not _STATE.is_held:
        raise Interrupted(_STATE.received)


def _receive(number: int, frame: FrameType | None) -> None:
    """Handle a signal: record it, and raise `Interrupted` at once unless signals are held."""
    is_repeated, _STATE.received = _STATE.received is not None, number
    # A second signal does not wait, since the user has asked twice.
    if is_repeated or not _STATE.is_held:
        raise Interrupted(number)
