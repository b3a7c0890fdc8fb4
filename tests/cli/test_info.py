import ismrmrd
import numpy as np
import pytest

from tests.support.commands import folder_contents, info, mrrecon, recon
from tests.support.scans import Exam, altered, plain_kspace, regular_mask, write_plain


def test_info_describes_a_scan_and_writes_nothing():
    exam = Exam(slices=3, acceleration=2, calibration_lines=12, noise=0.05)
    exam.readouts += [altered(exam.readouts[9], flag=ismrmrd.ACQ_IS_NAVIGATION_DATA)] * 2
    exam.save()
    before = folder_contents()
    rows = {line[2:16].strip(): line[16:] for line in mrrecon("info scan.h5").stdout.splitlines()[1:]}
    assert folder_contents() == before
    assert rows["format"].startswith("ISMRMRD in HDF5")
    assert rows["axes"] == "coils 4, samples 96, lines 26, slices 3"
    assert rows["matrix"] == "48×40×3, 1 volume"
    assert rows["field of view"].startswith("216 × 180 × 18 mm")
    assert (rows["coils"], rows["set aside"]) == ("4", "2 navigator")
    assert rows["acceleration"].startswith("1.54")
    assert rows["calibration"].startswith("48×13")
    assert rows["noise scan"].startswith("384 samples")
    assert rows["orientation"].endswith("P, R, S")
    assert " MB" in rows["memory"]


def test_info_makes_the_guesses_of_recon_and_says_that_they_are_guesses():
    np.save("scan.npy", np.fft.ifftshift(plain_kspace()[0] * regular_mask(), (-2, -1)))
    found, output = info(scan="scan.npy"), recon(scan="scan.npy")
    assert (found["guesses"], found["warnings"]) == (output.sidecar["guesses"], output.sidecar["warnings"])
    assert found["noise"]["sigma"] == pytest.approx(output.sidecar["noise"]["sigma"])
    assert (found["field_of_view_mm"], found["orientation"]) == (None, "unknown")
    assert "guess         The axes" in mrrecon("info scan.npy").stdout


def test_info_says_when_recon_would_stop_and_fails_on_a_bad_file():
    write_plain(kspace=plain_kspace(), mask=regular_mask(centre=0))
    assert "--maps" in info()["warnings"][0]
    assert mrrecon("info absent.h5").exit_code == 1
