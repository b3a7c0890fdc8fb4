"""Headers and counters that disagree with the readouts."""

import numpy as np
import pytest
from ismrmrd import xsd

from tests.support.commands import info, mrrecon, read_output, recon, refusal
from tests.support.scans import Exam, altered

ZERO_FILLED = "-c zero-filled"


def zero_filled(exam):
    exam.save()
    return recon(ZERO_FILLED)


def assert_corrected(output, expected):
    np.testing.assert_allclose(output.image, expected.image, atol=1e-5)
    np.testing.assert_allclose(output.affine, expected.affine, atol=1e-3)
    assert "--no-correct header" in output.sidecar["guesses"][0]
    assert not output.sidecar["warnings"]


def rescale(exam, plane, thickness, positions):
    """Multiply the fields of view in the plane, their thickness and the slice positions by these factors."""
    for space in (exam.encoding.encodedSpace, exam.encoding.reconSpace):
        field = space.fieldOfView_mm
        field.x, field.y, field.z = field.x * plane, field.y * plane, field.z * thickness
    for readout in exam.readouts:
        readout.position[:] = np.multiply(readout.position, positions)


@pytest.mark.parametrize(
    "factors", [(1e-3, 1e-3, 1e-3), (1e-3, 1e-3, 1), (1e-3, 1, 1), (1e3, 1e3, 1e3), (1e3, 1e3, 1)], ids=str
)
@pytest.mark.parametrize("changes", [{}, {"slices": 3}, {"slices": 6, "slab_oversampling": 1}], ids=str)
def test_lengths_in_metres_or_micrometres_become_millimetres(factors, changes):
    exam = Exam(matrix=(24, 20), centre_mm=(7, -11, 5), **changes)
    expected = zero_filled(exam)
    rescale(exam, *factors)
    assert_corrected(zero_filled(exam), expected)


def test_positions_alone_may_be_in_metres():
    exam = Exam(slices=3, centre_mm=(7, -11, 5))
    expected = zero_filled(exam)
    rescale(exam, 1, 1, 1e-3)
    assert_corrected(zero_filled(exam), expected)


@pytest.mark.parametrize("factor", [0.1, 0.01, 0.005])
def test_small_fields_of_view_are_real(factor):
    exam = Exam(slices=2, spacing_mm=20)
    rescale(exam, factor, factor, factor)
    exam.save()
    found = info()
    assert found["voxel_mm"] == pytest.approx(np.multiply((4.5, 4.5, 20), factor))
    assert not found["guesses"] + found["warnings"]


def test_absurd_field_of_view_that_stays_is_reported():
    exam = Exam()
    rescale(exam, 1e-3, 1e-3, 1)
    exam.save()
    assert "0.216×0.18 mm is unlikely" in info("--no-correct header")["warnings"][0]


@pytest.mark.parametrize(("encoded", "image"), [(2, 1), (2, 2), (8, 1)])
def test_2d_scan_may_have_partitions_in_its_header(encoded, image):
    exam = Exam(slices=3)
    expected = zero_filled(exam)
    exam.encoding.encodedSpace.matrixSize.z, exam.encoding.reconSpace.matrixSize.z = encoded, image
    assert_corrected(zero_filled(exam), expected)
    assert "names 1 partition" in refusal("--no-correct header")


@pytest.mark.parametrize("wide_field", [False, True])
@pytest.mark.parametrize(
    ("changes", "cut"),
    [
        ({}, 0),
        ({}, 24),
        ({"matrix": (45, 35)}, 0),
        ({"oversampling": (1.25, 1.2)}, 0),
        ({"matrix": (24, 20), "slices": 6, "slab_oversampling": 1}, 0),
    ],
    ids=str,
)
def test_matrix_may_leave_out_the_oversampling(changes, cut, wide_field):
    exam = Exam(**changes)
    exam.readouts = [
        altered(one, one.data[:, cut:], center_sample=one.center_sample - cut) for one in exam.readouts
    ]
    expected, encoded = zero_filled(exam), exam.encoding.encodedSpace
    encoded.matrixSize.x = exam.protocol.matrix[0]
    if not wide_field:
        encoded.fieldOfView_mm.x = exam.protocol.fov_mm[0]
    assert_corrected(zero_filled(exam), expected)


def test_long_readouts_with_signal_in_their_margins_are_reported():
    exam = Exam(oversampling=(1, 1))
    exam.encoding.encodedSpace.matrixSize.x = exam.encoding.reconSpace.matrixSize.x = 24
    assert "of the signal is cut off" in zero_filled(exam).sidecar["warnings"][0]


def test_missing_line_counters_are_named():
    exam = Exam()
    exam.readouts = [altered(one, kspace_encode_step_1=0) for one in exam.readouts]
    exam.save()
    assert "has no line counters: kspace_encode_step_1 is 0 in all 40" in refusal()


@pytest.mark.parametrize(
    ("changes", "is_doubted"),
    [({"echoes_ms": (0, 20)}, True), ({"repetitions": 3}, False), ({"repetitions": 3, "noise": 1}, False)],
)
def test_repeats_without_a_counter_are_doubted_unless_they_are_averages(changes, is_doubted):
    exam = Exam(**changes)
    exam.readouts = [altered(one, contrast=0, repetition=0) for one in exam.readouts]
    exam.save()
    assert any("repeat a line" in text for text in info()["warnings"]) == is_doubted


def at_table(exam, depth):
    for readout in exam.readouts:
        readout.patient_table_position[:] = (0, 0, depth)
    return exam


@pytest.mark.parametrize("depths", [(0, 200), (-1374995, -1174995), (0.1, 0.3)], ids=str)
@pytest.mark.parametrize("counter", ["average", "repetition", "slice"])
def test_table_positions_become_separate_stacks(depths, counter):
    exam, other = Exam(), Exam(echoes_ms=(60,))
    expected = [zero_filled(one) for one in (exam, other)]
    at_table(exam, depths[0]).readouts += [
        altered(one, **{counter: 1}) for one in at_table(other, depths[1]).readouts
    ]
    for save in (exam.save, exam.save_stream):
        save()
        assert mrrecon(f"recon scan.h5 -o a.nii {ZERO_FILLED} --overwrite").exit_code == 0
        for name, alone in zip(("a.nii", "a_stack-2.nii"), expected, strict=True):
            assert np.array_equal(read_output(name).image, alone.image)
            assert np.array_equal(read_output(name).affine, alone.affine)
    assert "table moves" in info("--no-correct header")["warnings"][0]


def test_table_that_moves_within_an_image_is_reported():
    exam = Exam()
    for number, readout in enumerate(exam.readouts):
        readout.patient_table_position[2] = number
    assert "from (0, 0, 0) to (0, 0, 39)" in zero_filled(exam).sidecar["warnings"][0]


def test_inputs_at_two_table_positions_are_not_overlaid():
    at_table(Exam(), -1374995).save()
    at_table(Exam(), -1374990).save("near.h5")
    at_table(Exam(), -1174995).save("far.h5")
    assert recon(f"near.h5 {ZERO_FILLED}").image.shape[3] == 2
    assert "the patient table is at (0, 0, -1174995) in far.h5" in refusal("far.h5")
    assert recon(f"far.h5 {ZERO_FILLED} --no-correct header").image.shape[3] == 2


def test_slab_without_partition_counters_is_not_taken_for_a_slice():
    exam = Exam(matrix=(24, 20), slices=6, slab_oversampling=1)
    exam.readouts = [altered(one, kspace_encode_step_2=0) for one in exam.readouts]
    exam.encoding.encodingLimits.kspace_encoding_step_2 = xsd.limitType(maximum=5, center=3)
    exam.save()
    assert "the counter kspace_encode_step_2" in refusal()
