"""A noise scan whose level does not belong to the data."""

import numpy as np
import pytest

from tests.support.commands import recon
from tests.support.scans import Exam, altered
from tests.support.spoilt import corrections

SCANS = {
    "undersampled": {"acceleration": 2, "calibration_lines": 16},
    "one coil": {"coils": 1},
    "radial": {"trajectory": "radial", "shots": 40, "matrix": (48, 48), "fov_mm": (216, 216)},
    "slab": {"slices": 20, "slab_oversampling": 1, "thickness_mm": 8, "spacing_mm": 8, "matrix": (16, 40)},
}


def with_gain(exam, gain, options=""):
    """Reconstruct the exam with its noise scan, the first four readouts, multiplied by `gain`."""
    honest = exam.readouts[:4]
    exam.readouts[:4] = [altered(one, gain * one.data) for one in honest]
    exam.save()
    exam.readouts[:4] = honest
    return recon(options)


@pytest.mark.parametrize("gain", [0.01, 0.4, 3, 100])
@pytest.mark.parametrize("scan", SCANS)
def test_the_level_is_then_read_from_the_data(scan, gain):
    output = with_gain(Exam(noise=0.2, **SCANS[scan]), gain, "-c zero-filled")
    assert output.sidecar["noise"]["sigma"] == pytest.approx(0.2, rel=0.25)
    (guess,) = corrections(output, "noise-level")
    assert ("too quiet" if gain < 1 else "too loud") in guess


@pytest.mark.parametrize("noise", [0.0005, 0.005, 0.05, 0.5])
@pytest.mark.parametrize("scan", SCANS)
def test_an_honest_noise_scan_is_kept_even_where_outer_kspace_is_mostly_signal(scan, noise):
    output = with_gain(Exam(noise=noise, **SCANS[scan]), 1, "-c zero-filled")
    assert output.sidecar["noise"] == {"sigma": pytest.approx(noise, rel=0.1), "source": "noise scan"}


def test_its_correlations_still_serve_and_the_correction_can_be_turned_off():
    exam = Exam(coils=8, acceleration=2, calibration_lines=16, noise=0.15, correlation=0.95)
    honest, quiet = (exam.error_of(with_gain(exam, gain)) for gain in (1, 0.01))
    uncorrected = with_gain(exam, 0.01, "--no-correct noise-level")
    assert uncorrected.sidecar["noise"]["sigma"] == pytest.approx(0.0015, rel=0.1)
    exam.readouts[:4] = []
    exam.save()
    assert quiet < 1.1 * honest < np.min([exam.error_of(recon()), exam.error_of(uncorrected)])
