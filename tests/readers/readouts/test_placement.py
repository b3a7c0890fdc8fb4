from pathlib import Path

import ismrmrd
import numpy as np
import pytest
from ismrmrd import xsd

from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.readers.source import Source, open_stacks
from tests.support.answers import centred_ifft, relative_error
from tests.support.commands import recon, refusal
from tests.support.scans import Exam, altered, patient_points


def line_of(readout):
    return readout.idx.kspace_encode_step_1


def first_slice(exam):
    exam.save()
    with open_stacks(Source(Path("scan.h5"))) as (scan,):
        return scan.read(0, 0)


def assert_holds(exam, acquired):
    """The reader finds the protocol's own samples at these places, and nothing elsewhere."""
    found, mask = first_slice(exam), np.zeros(exam.protocol.encoded, bool)
    mask[acquired] = True
    assert np.array_equal(found.mask, mask)
    np.testing.assert_allclose(found.kspace, exam.protocol.kspace(0) * mask, atol=1e-5)


def test_partial_fourier_is_shifted_by_the_centre_line():
    exam = Exam(oversampling=(1, 1))
    exam.readouts = [altered(one, kspace_encode_step_1=line_of(one) - 12) for one in exam.readouts[12:]]
    exam.encoding.encodingLimits.kspace_encoding_step_1 = xsd.limitType(maximum=27, center=8)
    assert_holds(exam, np.s_[:, 12:])


def test_asymmetric_echo_is_placed_by_its_centre_sample_without_the_discards():
    exam = Exam(oversampling=(1, 1))
    fields = {"center_sample": 24 - 10 + 2, "discard_pre": 2, "discard_post": 3}
    exam.readouts = [
        altered(one, np.pad(one.data[:, 10:], ((0, 0), (2, 3)), constant_values=99), **fields)
        for one in exam.readouts
    ]
    assert_holds(exam, np.s_[10:])


def test_asymmetric_echo_stays_unacquired_when_oversampling_is_removed():
    exam = Exam()
    exam.readouts = [altered(one, one.data[:, 20:], center_sample=28) for one in exam.readouts]
    assert first_slice(exam).mask.all(axis=1).tolist() == [False] * 10 + [True] * 38


def test_unset_centres_are_guessed():
    exam = Exam(oversampling=(1, 1))
    exam.readouts = [altered(one, center_sample=0) for one in exam.readouts]
    exam.encoding.encodingLimits.kspace_encoding_step_1 = None
    assert_holds(exam, np.s_[:])
    assert len(recon("-c zero-filled").sidecar["guesses"]) == 2


def test_averages_that_repeat_only_some_lines_are_divided_by_their_hits():
    exam = Exam(oversampling=(1, 1))
    for line in range(15, 25):
        exam.readouts.append(altered(exam.readouts[line], exam.readouts[line].data + 1, average=1))
        exam.readouts[line].data[:] -= 1
    assert_holds(exam, np.s_[:])


def test_lines_beyond_the_matrix_are_reported_and_never_wrap():
    exam = Exam(oversampling=(1, 1))
    exam.readouts = [altered(one, kspace_encode_step_1=line_of(one) + 2) for one in exam.readouts]
    exam.readouts += [altered(exam.readouts[20], kspace_encode_step_1=line) for line in (0, 1, 42, 43)]
    exam.encoding.encodingLimits.kspace_encoding_step_1.center = 22
    assert_holds(exam, np.s_[:])
    assert "Warning: 9.1% of the samples lie outside" in recon("-c zero-filled").messages


def test_a_matrix_that_misses_many_lines_is_refused():
    exam = Exam()
    exam.encoding.encodedSpace.matrixSize.y = 20
    exam.save()
    assert "50.0% of the samples lie outside the 96×20 matrix" in refusal()


def test_wrong_centre_line_gives_way_to_the_scanner_s_own():
    exam = Exam(oversampling=(1, 1))
    exam.header.acquisitionSystemInformation.systemVendor = "SIEMENS"
    exam.encoding.encodingLimits.kspace_encoding_step_1.center = 14
    for readout in exam.readouts:
        readout.idx.user[5] = 20
        readout.data[:] = readout.data.conj()
    assert_holds(exam, np.s_[:])
    assert "Line 20 is used" in recon("-c zero-filled").messages
    overridden = recon("-c zero-filled --centre-line 17")
    assert "is used" not in overridden.messages
    assert "7.5% of the samples lie outside" in overridden.messages
    assert overridden.sidecar["options"] == {"centre_line": [17]}
    assert "has no partitions" in refusal("--centre-line 20,3", status=2)


def test_wrong_centre_line_gives_way_to_the_peak():
    exam = Exam(oversampling=(1, 1))
    exam.encoding.encodingLimits.kspace_encoding_step_1.center = 12
    assert_holds(exam, np.s_[:])
    assert "Line 20 is used" in recon("-c zero-filled").messages


def test_reversed_echoes_overlay_the_others():
    exam = Exam(echoes_ms=(0, 30))
    exam.readouts = [
        altered(one, one.data[:, ::-1], ismrmrd.ACQ_IS_REVERSE) if one.idx.contrast else one
        for one in exam.readouts
    ]
    exam.save()
    assert exam.error_of(recon("-c zero-filled")) < 1e-4


@pytest.mark.parametrize(
    ("vendor", "option", "conjugated"),
    [
        ("SIEMENS", "", True),
        ("SIEMENS", "--no-conjugate", False),
        ("GE", "", False),
        ("GE", "--conjugate", True),
    ],
)
def test_siemens_kspace_is_conjugated_unless_the_user_says_otherwise(vendor, option, conjugated):
    exam = Exam()
    exam.header.acquisitionSystemInformation.systemVendor = vendor
    exam.readouts = [altered(one, one.data.conj() if conjugated else one.data) for one in exam.readouts]
    exam.save()
    output = recon(f"-c zero-filled {option}")
    assert exam.error_of(output) < 1e-4
    assert output.sidecar["conjugated"] == conjugated


def test_finer_recon_matrix_interpolates_at_the_same_intensity():
    exam = Exam(oversampling=(2, 1.2), coils=1)
    exam.encoding.reconSpace.matrixSize = xsd.matrixSizeType(x=96, y=120, z=1)
    exam.save()
    output = recon("-c zero-filled")
    coarse = np.abs(centred_ifft(exam.protocol.kspace(0)[0]))[24:72, 4:44]
    assert output.header.get_zooms() == pytest.approx((2.25, 1.5, 5))
    assert relative_error(output.image[::2, ::3, 0], coarse) < 1e-5
    assert output.affine @ (48, 60, 0, 1) == pytest.approx((0, 0, 0, 1))


def test_equal_matrices_may_still_hide_oversampling_and_interpolation():
    exam = Exam(matrix=(256, 228), fov_mm=(230, 204.5), coils=1)
    exam.encoding.reconSpace.matrixSize = xsd.matrixSizeType(x=512, y=432, z=1)
    exam.encoding.reconSpace.fieldOfView_mm.y = 194.1
    exam.save()
    output = recon("-c zero-filled")
    assert output.image.shape == (512, 432, 1)
    assert output.header.get_zooms()[:2] == pytest.approx((230 / 512, 204.5 / 455))
    assert exam.error_of(output) < 0.02


@pytest.mark.parametrize("matrix", [(45, 35), (33, 36), (48, 41)], ids=str)
@pytest.mark.parametrize("oversampling", [(1, 1), (2, 1.2)], ids=str)
def test_odd_matrices_get_no_phase_ramp(matrix, oversampling):
    exam = Exam(matrix=matrix, oversampling=oversampling, coils=1)
    exam.save()
    output = recon("-c zero-filled --phase")
    found = output.image * np.exp(1j * output.beside("phase").get_fdata())
    points = patient_points(output.affine, output.image.shape)
    assert relative_error(found, sensitivities(points, 1)[0] * head(points)) < 1e-4


def test_cartesian_scan_that_stores_a_trajectory_takes_the_cartesian_path():
    exam = Exam()
    for readout in exam.readouts:
        readout.resize(96, 4, trajectory_dimensions=3)
        readout.traj[:] = 7
    exam.save()
    assert exam.error_of(recon("-c zero-filled")) < 1e-4
