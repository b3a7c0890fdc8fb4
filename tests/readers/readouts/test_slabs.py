from pathlib import Path

import numpy as np
import pytest
from ismrmrd import xsd
from scipy import ndimage
from scipy.spatial.transform import Rotation

from tests.support.commands import info, mrrecon, read_output, recon, refusal
from tests.support.scans import Exam, altered, true_image_on_grid

READ, PHASE, _ = Rotation.from_euler("xyz", (25, -40, 15), degrees=True).as_matrix().tolist()
OBLIQUE = {"read_direction": READ, "phase_direction": PHASE, "centre_mm": (7, -11, 5)}
SLAB = {"matrix": (24, 20), "slices": 8, "slab_oversampling": 1.5}
UNDERSAMPLED = {"acceleration": 2, "partition_acceleration": 2, "calibration_lines": 14}


@pytest.mark.parametrize(
    ("matrix", "oversampling", "slices", "slab"),
    [((24, 20), (2, 1), 8, 1), ((25, 21), (2, 1.2), 7, 1.3), ((24, 20), (1, 1), 10, 1.5)],
    ids=str,
)
def test_each_voxel_of_a_slab_shows_what_lies_where_the_affine_says(matrix, oversampling, slices, slab, rng):
    exam = Exam(matrix=matrix, oversampling=oversampling, slices=slices, slab_oversampling=slab, **OBLIQUE)
    rng.shuffle(exam.readouts)
    exam.save()
    output = recon("-c zero-filled")
    assert output.image.shape == (*matrix, slices)
    assert exam.error_of(output) < 1e-4
    part = recon("-c zero-filled --slices 2:5")
    assert part.image.shape == (*matrix, 3)
    assert exam.error_of(part) < 1e-4


def test_undersampling_along_both_phase_directions_leaves_no_stripes():
    exam = Exam(slices=32, slab_oversampling=1.125, coils=8, noise=0.01, **UNDERSAMPLED)
    exam.save()
    output = recon()
    assert exam.error_of(output) < 0.04 < 0.25 < exam.error_of(recon("-c zero-filled"))
    truth = true_image_on_grid(output.affine, output.image.shape, exam.protocol)[..., 0]
    inside = truth.sum(axis=(1, 2)) > 0.2 * truth.sum(axis=(1, 2)).max()
    # In each quarter of the head, as maps that disagree could cancel over the whole.
    found, wanted = (
        (one * (truth > 0.05))[inside].reshape(-1, 2, 20, 2, 16).sum(axis=(2, 4))
        for one in (output.image, truth)
    )
    gains = found / wanted
    assert np.abs(gains - ndimage.median_filter(gains, (5, 1, 1))).max() < 0.01


def test_partial_fourier_along_the_slab_is_shifted_by_the_centre_partition():
    exam = Exam(**SLAB)
    exam.readouts = [one for one in exam.readouts if one.idx.kspace_encode_step_2 >= 3]
    exam.save()
    expected = recon("-c zero-filled --phase")
    for readout in exam.readouts:
        readout.idx.kspace_encode_step_2 -= 3
    exam.encoding.encodingLimits.kspace_encoding_step_2 = xsd.limitType(maximum=8, center=3)
    exam.save()
    found = recon("-c zero-filled --phase")
    assert np.array_equal(found.beside("phase").get_fdata(), expected.beside("phase").get_fdata())
    assert info()["acceleration"] == pytest.approx(12 / 9)


def test_echoes_of_a_slab_share_the_fourth_axis_and_siemens_is_not_mirrored():
    exam = Exam(echoes_ms=(0, 40), **SLAB, **OBLIQUE)
    exam.header.acquisitionSystemInformation.systemVendor = "SIEMENS"
    exam.readouts = [altered(one, one.data.conj()) for one in exam.readouts]
    exam.save()
    assert exam.error_of(recon("-c zero-filled")) < 1e-4
    assert exam.error_of(recon("-c joint-edges")) < 0.03


def test_each_slab_is_a_stack():
    exam = Exam(**SLAB)
    exam.readouts += [altered(one, slice=1) for one in Exam(**SLAB, **OBLIQUE).readouts]
    exam.save()
    assert mrrecon("recon scan.h5 -o a.nii -c zero-filled").exit_code == 0
    assert max(exam.error_of(read_output(name)) for name in ("a.nii", "a_stack-2.nii")) < 1e-4


def test_mask_of_a_slab_is_for_its_lines_and_partitions(rng):
    exam, mask = Exam(**SLAB), rng.random((20, 12)) < 0.6
    mask[8:13, 4:9] = True
    exam.save()
    np.save("mask.npy", mask)
    masked = recon("-c zero-filled --mask mask.npy").image
    np.save("wrong.npy", mask[:5])
    assert "(lines × partitions)" in refusal("--mask wrong.npy")
    exam.readouts = [
        one for one in exam.readouts if mask[one.idx.kspace_encode_step_1, one.idx.kspace_encode_step_2]
    ]
    exam.save()
    np.testing.assert_allclose(masked, recon("-c zero-filled").image, atol=1e-5)


def test_slab_is_the_same_whatever_the_jobs_and_leaves_no_scratch_file():
    Exam(**SLAB, acceleration=2, calibration_lines=10, noise=0.01).save()
    assert np.array_equal(recon("--jobs 1").image, recon("--jobs 3").image)
    assert all(path.name.startswith(("image-", "scan")) for path in Path().iterdir())
