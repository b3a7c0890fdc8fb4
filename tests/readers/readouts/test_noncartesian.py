import ismrmrd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrrecon.evaluation.phantom import head, sensitivities
from mrrecon.evaluation.trajectories import fourier_sum
from tests.support.answers import relative_error
from tests.support.commands import info, recon, refusal
from tests.support.scans import Exam, altered, small, write_plain

READ, PHASE, _ = Rotation.from_euler("xyz", (25, -40, 15), degrees=True).as_matrix().tolist()
SQUARE = {"matrix": (48, 48), "fov_mm": (216, 216), "noise": 0.005}
RADIAL = {"trajectory": "radial", "shots": 30, **SQUARE}
SPIRAL = {"trajectory": "spiral", "shots": 6, "oversampling": (1, 1), **SQUARE}
STACK = {"slices": 4, "slab_oversampling": 1.5, "spacing_mm": 9}


def with_points(exam, change):
    """Save the exam with the trajectory that `change` gives for each readout."""
    for index, readout in enumerate(exam.readouts):
        if readout.traj.size:
            points = np.asarray(change(readout), np.float32)
            exam.readouts[index] = copy = altered(readout, trajectory_dimensions=points.shape[1])
            copy.traj[:] = points
    exam.save()


@pytest.mark.parametrize("sampling", [RADIAL, SPIRAL], ids=["radial", "spiral"])
@pytest.mark.parametrize("extent", [{"slices": 2}, STACK], ids=["2D", "stack"])
def test_each_voxel_shows_what_lies_where_the_affine_says(sampling, extent):
    exam = Exam(read_direction=READ, phase_direction=PHASE, centre_mm=(7, -11, 5), **sampling, **extent)
    exam.save()
    output = recon()
    assert output.image.shape == (48, 48, extent["slices"])
    assert exam.error_of(output) < 0.06


@pytest.mark.parametrize("method", ["nls", "irw", "geman-yang", "artur"])
@pytest.mark.parametrize("coils", [1, 4])
def test_every_method_but_joint_edges_removes_the_streaks_of_gridding(method, coils):
    exam = Exam(**RADIAL | {"shots": 24, "coils": coils})
    exam.save()
    assert exam.error_of(recon(f"-c {method}")) < 0.5 * exam.error_of(recon("-c zero-filled"))


def test_joint_edges_are_refused():
    Exam(**RADIAL).save()
    assert "joint-edges needs Cartesian" in refusal("-c joint-edges", status=2)


@pytest.mark.parametrize(
    ("factor", "unit"),
    [(2 * np.pi, "radians"), (48, "grid units of a 48×48"), (1000 / 4.5, "cycles per metre")],
)
def test_units_are_recognised_and_stated(factor, unit):
    exam = Exam(**RADIAL)
    exam.save()
    expected = recon("-c zero-filled").image
    with_points(exam, lambda readout: readout.traj * factor)
    output = recon("-c zero-filled")
    assert f"Guess: The trajectory is in {unit}" in output.messages
    assert relative_error(output.image, expected) < 1e-3


def test_unknown_units_are_neither_wrapped_nor_stretched():
    exam = Exam(**RADIAL)
    exam.save()
    expected = recon("-c zero-filled").image
    with_points(exam, lambda readout: readout.traj * 2)
    assert "Give --trajectory-units" in refusal()
    assert "beyond the edge of k-space" in refusal("--trajectory-units cycles")
    assert relative_error(recon("-c zero-filled --trajectory-units 1").image, expected) < 1e-5


def test_trajectory_that_stops_short_keeps_the_field_of_view():
    exam = Exam(**RADIAL)
    exam.readouts[4:] = [altered(one, discard_pre=12, discard_post=12) for one in exam.readouts[4:]]
    exam.save()
    output = recon()
    assert "reaches 75% of the way" in output.messages
    assert exam.error_of(output) < 0.15


def test_third_column_is_zeros_or_weights_in_2d():
    exam = Exam(**RADIAL | {"shots": 76})
    exam.save()
    computed = recon("-c zero-filled").image
    with_points(exam, lambda readout: np.c_[readout.traj, np.zeros(96)])
    assert np.array_equal(recon("-c zero-filled").image, computed)
    with_points(exam, lambda one: np.c_[one.traj[:, :2], np.hypot(*one.traj[:, :2].T).clip(min=0.25 / 96)])
    weighted = recon("-c zero-filled")
    assert "third column holds density weights" in weighted.messages
    assert 0 < relative_error(weighted.image, computed) < 0.03


def test_third_column_is_kz_in_a_stack_whose_counters_are_unset():
    exam = Exam(**RADIAL, **STACK)
    exam.save()
    expected = recon("-c zero-filled").image
    with_points(exam, lambda one: np.c_[one.traj, np.full(96, (one.idx.kspace_encode_step_2 - 3) / 6)])
    exam.readouts = [altered(one, kspace_encode_step_2=0) for one in exam.readouts]
    exam.save()
    assert relative_error(recon("-c zero-filled").image, expected) < 1e-5
    assert info()["sampling"] == "non-Cartesian stack"


def test_3d_trajectories_and_undersampled_stacks_are_refused():
    exam = Exam(**RADIAL)
    with_points(exam, lambda readout: np.c_[readout.traj, readout.traj[:, 0]])
    assert "is a 3D trajectory" in refusal()
    Exam(partition_acceleration=2, **RADIAL, **STACK).save()
    assert "undersampled along kz" in refusal()


def test_scan_that_stores_no_trajectory_takes_one_from_a_file():
    exam = Exam(**RADIAL)
    exam.save()
    expected = recon().image
    with_points(exam, lambda readout: readout.traj[:, :0])
    assert "Give it with --trajectory" in refusal()
    np.save("points.npy", exam.protocol.shot_points)
    assert np.array_equal(recon("--trajectory points.npy").image, expected)
    np.save("points.npy", exam.protocol.shot_points[:20])
    assert "has 20 shots of 96 samples" in refusal("--trajectory points.npy")


def test_stream_of_siemens_spokes_with_a_navigator_is_not_mirrored():
    exam = Exam(**RADIAL)
    exam.header.acquisitionSystemInformation.systemVendor = "SIEMENS"
    exam.readouts = [altered(one, one.data.conj()) for one in exam.readouts]
    exam.readouts.append(altered(exam.readouts[0], flag=ismrmrd.ACQ_IS_NAVIGATION_DATA))
    exam.save_stream()
    assert exam.error_of(recon()) < 0.06


def test_spokes_that_disagree_in_phase_are_aligned(rng):
    exam = Exam(**RADIAL)
    exam.readouts = [altered(one, one.data * np.exp(1j * rng.normal(0, 0.3))) for one in exam.readouts]
    exam.save()
    assert exam.error_of(recon()) < 0.07


def test_object_beyond_the_field_of_view_does_not_streak_into_it():
    exam = Exam(**RADIAL | {"fov_mm": (150, 150), "oversampling": (2, 2), "shots": 40})
    exam.save()
    assert exam.error_of(recon()) < 0.08


def test_gradient_delays_are_corrected():
    protocol = small(**RADIAL)
    nominal = protocol.shot_points * np.where(np.arange(30) % 2, -1, 1).astype("f4")[:, None, None]
    actual = nominal + np.gradient(nominal, axis=1) * (0.6, 0.3)
    points = protocol.points(0)
    coils = sensitivities(points, 4) * head(points)
    write_plain(kspace=fourier_sum(coils, actual)[None] / 48, trajectory=nominal)
    assert relative_error(recon("--matrix 48").image[..., 0], np.linalg.norm(coils, axis=0)[24:72]) < 0.06
