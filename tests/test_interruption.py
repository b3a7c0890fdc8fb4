import signal
import sys
from contextlib import suppress
from itertools import count

import pytest

from mrrecon.cli.failures import exit_on_failure, print_error
from mrrecon.jobs.workers import in_order


def test_a_signal_at_any_step_of_the_threads_own_code_gives_its_status(capsys):
    def stopped_at(moment):
        steps = count()

        def trace(frame, event, argument):
            is_threads = any(name in frame.f_code.co_filename for name in ("threading", "concurrent"))
            if is_threads and next(steps) == moment:
                signal.raise_signal(signal.SIGINT)
            return trace

        with exit_on_failure(debug=False):
            sys.settrace(trace)
            try:
                with in_order(lambda item, abandoned: item, range(3), jobs=2) as outcomes:
                    list(outcomes)
            finally:
                sys.settrace(None)

    for moment in range(0, 400, 2):
        with pytest.raises(SystemExit) as stop:
            stopped_at(moment)
        assert stop.value.code == 130
    assert "Error" not in capsys.readouterr().err


@pytest.mark.parametrize("library", ["swallows it", "raises its own", "fails a batch's scan"])
def test_a_signal_that_a_library_hides_still_stops_the_command(library, capsys):
    def run():
        with exit_on_failure(debug=False):
            with suppress(BaseException):
                signal.raise_signal(signal.SIGTERM)
            if library == "raises its own":
                raise ImportError
            if library == "fails a batch's scan":
                print_error(ImportError(), debug=False)

    with pytest.raises(SystemExit) as stop:
        run()
    assert (stop.value.code, "Error" in capsys.readouterr().err) == (143, False)
