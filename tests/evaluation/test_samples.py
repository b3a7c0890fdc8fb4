import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

from mrrecon.evaluation.samples import SAMPLE, write_samples
from tests.support.answers import combined, relative_error
from tests.support.commands import PROJECT, recon
from tests.support.outside import needs
from tests.support.scans import Exam


@pytest.mark.parametrize("name", ["head-ismrmrd.h5", "head-plain.h5"])
def test_committed_and_freshly_simulated_samples_show_the_phantom(name):
    write_samples(Path())
    truth = np.stack([combined(SAMPLE.kspace(index))[48:144] for index in range(2)], axis=-1)
    for scan in (PROJECT / "sample_data" / name, name):
        aliased = relative_error(recon("-c zero-filled", scan).image, truth)
        assert relative_error(recon(scan=scan).image, truth) < aliased / 2


@needs("ismrmrd_recon_cartesian_2d")
def test_the_reference_program_reads_a_simulated_scan_as_mrrecon_does():
    Exam().save()
    ours = recon("-c zero-filled").image[..., 0]
    subprocess.run(["ismrmrd_recon_cartesian_2d", "scan.h5"], check=True, capture_output=True)
    with h5py.File("scan.h5") as file:
        theirs = np.squeeze(file["dataset/cpp/data"]).T
    assert relative_error(ours / ours.max(), theirs / theirs.max()) < 1e-4
