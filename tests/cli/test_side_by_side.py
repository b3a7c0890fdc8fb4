"""Small scans of a batch are reconstructed at the same time."""

import re
import signal
import subprocess
import sys
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest

from mrrecon.cli import batch
from tests.support.commands import AS_PROCESS, mrrecon, read_output, succeed
from tests.support.scans import plain_kspace, regular_mask, write_plain


@pytest.fixture(autouse=True)
def scans(in_empty_folder):
    for name, slices in zip("abcd", (5, 1, 2, 1), strict=True):
        write_plain(f"{name}.h5", kspace=plain_kspace(slices=slices), mask=regular_mask())


def test_the_images_and_the_order_of_the_messages_are_those_of_one_core():
    Path("c.h5").write_bytes(Path("c.h5").read_bytes()[:9000])
    said = [mrrecon(f"recon a.h5 b.h5 c.h5 d.h5 -o {jobs}/ --jobs {jobs}").output for jobs in (1, 3)]
    one, three = (re.sub(r"\d of \d done\n|in [\d.]+ s|\b[13]/", "", text) for text in said)
    assert one == three
    assert "c.h5 is truncated" in three
    for name in "abd":
        assert np.array_equal(read_output(f"1/{name}.nii.gz").image, read_output(f"3/{name}.nii.gz").image)


@pytest.mark.parametrize(("limit", "at_once", "cores"), [(batch.SMALL_SCAN, 2, 1), (1000, 1, 2)])
def test_small_scans_share_the_cores_and_a_large_one_has_them_all(monkeypatch, limit, at_once, cores):
    together, reconstruct, given = Barrier(at_once, timeout=60), batch.reconstruct, []

    def meeting(request, *others):
        given.append(request.jobs)
        together.wait()
        return reconstruct(request, *others)

    monkeypatch.setattr(batch, "reconstruct", meeting)
    monkeypatch.setattr(batch, "SMALL_SCAN", limit)
    succeed("recon . -o out/ --jobs 2 -c zero-filled")
    assert given == [cores] * 4


@pytest.mark.parametrize("tuning", ["noise", "holdout"])
def test_ctrl_c_stops_every_scan_and_leaves_nothing(tuning):
    Path("0.h5").write_bytes(Path("a.h5").read_bytes()[:9000])
    endless = f"--set iterations=1000000 --set tolerance=0 --set tuning={tuning}"
    command = [*AS_PROCESS, *f"recon 0.h5 a.h5 b.h5 -o out/ --jobs 2 {endless}".split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "0.h5" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=120) == 130
        finally:
            process.kill()
    assert not list(Path("out").rglob("*"))


def test_a_run_imports_neither_numpys_compiler_nor_its_test_tools_but_both_still_work():
    script = (
        "import sys, numpy; from mrrecon.cli import main\n"
        "main('recon b.h5 -o b.nii'.split(), standalone_mode=False)\n"
        "assert not {'numpy.f2py.crackfortran', 'numpy.testing._private'} & set(sys.modules)\n"
        "assert not {'coverage.control', 'scipy.special'} & set(sys.modules)\n"
        "from numpy.testing import assert_equal; from scipy import fft\n"
        "assert numpy.allclose(fft.ifht(fft.fht(numpy.arange(4.0), 0.1, 0), 0.1, 0), range(4))"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
