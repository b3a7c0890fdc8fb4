from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.commands import mrrecon, read_output, recon
from tests.support.scans import Exam, altered

OBLIQUE = Rotation.from_euler("xyz", (25, -40, 15), degrees=True).as_matrix()
DIRECTIONS = {
    "axial": ((0, 1, 0), (-1, 0, 0)),
    "sagittal": ((0, 0, 1), (0, 1, 0)),
    "coronal": ((0, 0, -1), (1, 0, 0)),
    "oblique": (tuple(OBLIQUE[0]), tuple(OBLIQUE[1])),
}


def placed(name, **changes):
    read, phase = DIRECTIONS[name]
    return Exam(read_direction=read, phase_direction=phase, centre_mm=(7, -11, 5), **changes)


@pytest.mark.parametrize("name", DIRECTIONS)
@pytest.mark.parametrize(
    ("matrix", "oversampling"), [((48, 40), (2, 1)), ((45, 35), (2, 1.2)), ((33, 36), (1, 1.25))], ids=str
)
def test_each_voxel_shows_what_lies_where_the_affine_says(name, matrix, oversampling):
    exam = placed(name, matrix=matrix, oversampling=oversampling, slices=5, spacing_mm=9)
    exam.save()
    output = recon("-c zero-filled")
    assert output.image.shape == (*matrix, 5)
    assert exam.error_of(output) < 1e-4
    assert (output.header["qform_code"], output.header["sform_code"]) == (1, 1)
    assert output.header.get_xyzt_units()[0] == "mm"
    np.testing.assert_allclose(output.header.get_qform(), output.affine, atol=1e-3)


def test_undersampled_scan_is_unaliased_before_its_phase_oversampling_is_cut():
    exam = placed("oblique", fov_mm=(216, 126), oversampling=(2, 1.5), acceleration=2, calibration_lines=16)
    exam.save()
    assert exam.error_of(recon()) < 0.04


def test_part_of_the_slices_keeps_its_place():
    exam = placed("oblique", slices=5)
    exam.save()
    output = recon("-c zero-filled --slices 2:4")
    assert output.image.shape[2] == 2
    assert exam.error_of(output) < 1e-4


def test_left_handed_directions_keep_their_place():
    exam = placed("sagittal", slices=3)
    for readout in exam.readouts:
        readout.slice_dir[:] = np.negative(readout.slice_dir)
    exam.save()
    assert exam.error_of(recon("-c zero-filled")) < 1e-4


@pytest.mark.parametrize("second", ["sagittal", "axial"])
def test_slices_that_cannot_share_an_affine_become_separate_stacks(second):
    exam = Exam(slices=3, centre_mm=(7, -11, -30))
    exam.readouts += [altered(one, slice=one.idx.slice + 3) for one in placed(second, slices=2).readouts]
    exam.save()
    assert "a_stack-2.nii (48×40×2)" in mrrecon("recon scan.h5 -o a.nii -c zero-filled").stdout
    for name, slices in (("a.nii", 3), ("a_stack-2.nii", 2)):
        assert read_output(name).image.shape[2] == slices
        assert exam.error_of(read_output(name)) < 1e-4

    Exam().save()
    assert mrrecon("recon scan.h5 -o a.nii -c zero-filled --overwrite").exit_code == 0
    assert not list(Path().glob("a_stack*"))


def test_without_directions_only_the_voxel_size_is_claimed():
    exam = Exam(slices=2)
    for readout in exam.readouts:
        readout.read_dir[:] = readout.phase_dir[:] = readout.slice_dir[:] = (0, 0, 0)
    exam.save()
    output = recon("-c zero-filled")
    assert (output.header["qform_code"], output.header["sform_code"]) == (0, 0)
    assert output.header.get_zooms() == (4.5, 4.5, 5)
    assert output.sidecar["orientation"] == "unknown"
