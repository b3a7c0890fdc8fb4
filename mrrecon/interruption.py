"""Stop a command on a signal, but only at a point where that is safe.

Python runs a signal's handler between any two steps of the main thread. An exception that is raised inside
a lock's own code leaves the lock in the wrong state, so code that starts or awaits threads holds it back.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(BaseException):
    """The user or the scheduler has asked the command to stop."""

    def __init__(self, number: int) -> None:
        self.signal = signal.Signals(number)


@dataclass
class _State(threading.local):
    """Each thread has its own, and only the main thread's ever receives a signal."""

    received: int | None = None
    is_held: bool = False


_STATE = _State()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Raise `Interrupted` on a signal, even if a library swallows it or turns it into another error."""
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
    """Let a signal take effect only after a few short steps."""
    was_held, _STATE.is_held = _STATE.is_held, True
    try:
        yield
    finally:
        _STATE.is_held = was_held
    stop_if_interrupted()


def stop_if_interrupted() -> None:
    """Raise `Interrupted` if a signal has come."""
    if _STATE.received is not None and not _STATE.is_held:
        raise Interrupted(_STATE.received)


def _receive(number: int, frame: FrameType | None) -> None:
    is_repeated, _STATE.received = _STATE.received is not None, number
    # A second signal does not wait, since the user has asked twice.
    if is_repeated or not _STATE.is_held:
        raise Interrupted(number)
