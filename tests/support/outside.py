"""Real scans and other people's programs. A test that lacks one is skipped."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.commands import PROJECT

REAL_SCANS = Path(os.environ.get("MRRECON_TEST_SCANS", PROJECT.parent / "shared" / "data")).resolve()


def real_scan(name):
    if not (REAL_SCANS / name).exists():
        pytest.skip(f"{name} is not in {REAL_SCANS}; MRRECON_TEST_SCANS names the folder of real scans")
    return REAL_SCANS / name


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")
