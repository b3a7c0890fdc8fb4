"""Progress and signals, which can only be tested with the command in a process of its own."""

import os
import pty
import signal
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.commands import AS_PROCESS, mrrecon
from tests.support.scans import plain_kspace, regular_mask, write_plain

RECON = (*AS_PROCESS, "recon", "scan.h5", "-o", "a.nii")
ENDLESS = ("--set", "iterations=1000000", "--set", "tolerance=0")


@pytest.fixture(autouse=True)
def scan(in_empty_folder):
    write_plain(kspace=plain_kspace(slices=12), mask=regular_mask())


def test_a_terminal_gets_a_progress_bar():
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    shown = b""
    with subprocess.Popen(RECON, stderr=terminal, stdout=subprocess.DEVNULL) as process:
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0
    assert b"0/12 [" in shown


def test_a_batch_log_gets_a_few_plain_lines():
    lines = subprocess.run(RECON, capture_output=True, check=True).stderr.decode().split("\n")
    assert [line for line in lines[1:] if not line.startswith(("Guess: ", "Compiling"))] == [
        "3 of 12 done",
        "6 of 12 done",
        "9 of 12 done",
        "",
    ]


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_signal_leaves_no_output_and_the_next_run_works(sent, status):
    with subprocess.Popen([*RECON, *ENDLESS], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "12 slices" in process.stderr.readline()
            process.send_signal(sent)
            assert process.wait(timeout=120) == status
        finally:
            process.kill()
    assert not list(Path().glob("a.*"))
    assert sent == signal.SIGKILL or [path.name for path in Path().iterdir()] == ["scan.h5"]
    assert mrrecon("recon scan.h5 -o a.nii").exit_code == 0
    assert not list(Path().glob(".*"))
