"""Real scans and other people's programs. A test that lacks one is skipped."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.commands import PROJECT

REAL_SCANS = Path(os.environ.get("MRRECON_TEST_SCANS", PROJECT.parent / "shared" / "data")).resolve()


def real_scan(name):
    """Give the path of a real scan, or skip the test if it is not there."""
    if not (REAL_SCANS / name).exists():
        pytest.skip(f"{name} is not in {REAL_SCANS}; MRRECON_TEST_SCANS names the folder of real scans")
    return REAL_SCANS / name


def needs(program):
    """Make a mark that skips a test unless this program is on the PATH."""
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")


def local_slurm():
    """Give the script that runs a command with a one-node Slurm of its own, or skip the test."""
    script = Path(os.environ.get("MRRECON_TEST_SLURM", PROJECT.parent / "shared" / "local-slurm"))
    if not script.exists() or os.geteuid():
        pytest.skip(f"starting Slurm needs root and {script}; MRRECON_TEST_SLURM names that script")
    return script
