from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrrecon.evaluation.phantom import head
from mrrecon.penalties.neighbours import nearest
from mrrecon.solvers.forms import FORMS
from tests.support import answers
from tests.support.answers import relative_error
from tests.support.commands import mrrecon, refusal, restore
from tests.support.scans import write_image

METHODS = ["nls", "irw", "artur", "geman-yang"]
SKEW = np.array([[0, 0, 0, 0], [0, 0.3, 0.1, 0], [0, 0, 0.3, 0.3]])


def grid(shape, spacing, degrees=(0, 0, 0)):
    """The affine of a box about the isocentre."""
    matrix = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * spacing
    return nibabel.affines.from_matvec(matrix, -matrix @ (np.array(shape) - 1) / 2)


def phantom(affine, shape, samples=(1, 1, 1)):
    """The mean of the head over each voxel, wherever the affine says that it is."""
    fine = (np.moveaxis(np.indices(np.multiply(shape, samples)), 0, -1) + 0.5) / samples - 0.5
    values = head(nibabel.affines.apply_affine(affine, fine))
    return values.reshape(np.column_stack([shape, samples]).ravel()).mean(axis=(1, 3, 5))


def error_of(output):
    return relative_error(output.image, phantom(output.affine, output.image.shape, (1, 1, 3)))


@pytest.fixture
def plane():
    return phantom(grid((64, 72, 1), 3), (64, 72, 1))[..., 0]


@pytest.mark.parametrize("method", [*METHODS, "joint-edges"])
@pytest.mark.parametrize("shape", [(64, 72), (64, 1, 60), (40, 46, 12)], ids=str)
def test_denoising_measures_the_noise_and_removes_most_of_it(method, shape, rng):
    affine = grid((*shape, 1)[:3], 3)
    truth = 500 * phantom(affine, (*shape, 1)[:3]).reshape(shape)
    write_image(truth + rng.normal(0, 40, shape), affine=affine)
    output = restore(f"-c {method}")
    assert output.sidecar["noise"]["sigma"] == pytest.approx(40, rel=0.25)
    assert np.sqrt(np.mean((output.image - truth) ** 2)) < 0.7 * 40
    assert output.affine == pytest.approx(affine)


@pytest.mark.parametrize("method", METHODS)
def test_deblurring_undoes_a_gaussian_given_in_millimetres(method, plane, rng):
    blurred = ndimage.gaussian_filter(plane, np.array([8, 4]) / 2.3548 / 3) + rng.normal(
        0, 0.005, plane.shape
    )
    write_image(blurred, affine=grid((64, 72, 1), 3))
    assert (
        relative_error(restore(f"-c {method} --blur 8,4").image, plane) < relative_error(blurred, plane) / 2.5
    )


@pytest.mark.parametrize("name", ["kernel.npy", "kernel.nii.gz"])
def test_a_given_kernel_lies_on_the_images_axes_at_any_scale(name, plane):
    np.save("kernel.npy", 7 * SKEW)
    write_image(SKEW, "kernel.nii.gz")
    blurred = ndimage.convolve(plane, SKEW)
    write_image(blurred)
    assert relative_error(restore(f"--kernel {name}").image, plane) < relative_error(blurred, plane) / 4


@pytest.mark.parametrize(
    "method",
    [*(f"geman-yang --set form={form}" for form in FORMS), "geman-yang --set momentum=false", "artur"],
)
@pytest.mark.parametrize("kernel", [np.outer([1, 2, 1], [1, 4, 1]) / 24, SKEW], ids=["symmetric", "skew"])
def test_deblurring_a_volume_reaches_the_minimiser_found_by_lbfgs(method, kernel, rng):
    data, phi = rng.random((4, 5, 3), np.float32), answers.capped("hyperbolic", 0.2, 0, 5)

    def cost(image):
        penalty = answers.penalty_value(image, phi, nearest(3), [0.1, 0.05, 0.02], 1, "circulant" in method)
        return np.sum((ndimage.convolve(image, kernel[..., None]) - data) ** 2) + penalty

    write_image(data)
    np.save("kernel.npy", kernel)
    settings = "potential=hyperbolic delta=0.2 lambda=[0.1,0.05,0.02] scale=1 tolerance=0 iterations=200"
    output = restore(f"--kernel kernel.npy -c {method} --set {' --set '.join(settings.split())}")
    assert relative_error(output.image, answers.lbfgs_minimiser(cost, data.shape, float)) < 1e-3
    assert output.column("cost")[-1] == pytest.approx(cost(output.image), rel=1e-4)
    assert np.diff(output.column("cost")).max() < 1e-5


def test_positivity_reaches_the_minimiser_with_its_penalty_and_never_raises_the_cost(rng):
    data, phi = rng.standard_normal((6, 7), np.float32), answers.capped("huber", 0.3, 0, 1)

    def cost(image):
        penalty = answers.penalty_value(image, phi, nearest(), [0.2, 0.2]) + 30 * np.sum(
            image.clip(max=0) ** 2
        )
        return np.sum((ndimage.gaussian_filter(image, 2 / 2.35482) - data) ** 2) + penalty

    write_image(data)
    settings = "potential=huber delta=0.3 lambda=0.2 scale=1 tolerance=0 iterations=200 positivity=30"
    output = restore(f"--blur 2 -c artur --set {' --set '.join(settings.split())}")
    assert relative_error(output.image, answers.lbfgs_minimiser(cost, data.shape, float)) < 1e-3
    assert output.column("cost")[-1] == pytest.approx(cost(output.image), rel=1e-4)
    assert np.diff(output.column("cost")).max() < 1e-4


def write_stack(name, affine, shape, thick=2):
    write_image(phantom(affine, shape, np.roll((6, 1, 1), thick)), name, affine)


def test_one_thick_stack_is_divided_in_place():
    affine = grid((40, 12, 46), (4, 14, 4), (10, -20, 5))
    write_stack("image.nii", affine, (40, 12, 46), thick=1)
    output = restore("--upsample 2")
    assert output.image.shape == (40, 24, 46)
    assert output.affine == pytest.approx(grid((40, 24, 46), (4, 7, 4), (10, -20, 5)), abs=1e-4)
    assert output.header.get_qform() == pytest.approx(output.affine, abs=1e-3)
    truth, thick = (
        phantom(output.affine, output.image.shape, (1, 3, 1)),
        nibabel.load("image.nii").get_fdata(),
    )
    assert relative_error(output.image, truth) < 0.9 * relative_error(np.repeat(thick, 2, 1), truth)


@pytest.mark.parametrize("method", METHODS)
def test_shifted_stacks_give_what_lies_where_the_affine_says(method):
    shape, affine = (40, 46, 12), grid((40, 46, 12), (4, 4, 15), (10, -20, 5))
    for name, shift in (("image.nii", 0), ("before.nii", -1 / 3), ("after.nii", 1 / 3)):
        write_stack(name, affine @ nibabel.affines.from_matvec(np.eye(3), (0, 0, shift)), shape)
    output = restore(f"before.nii after.nii -c {method}")
    assert (output.image.shape, output.sidecar["task"]["upsample"]) == ((40, 46, 38), [1, 1, 3])
    assert error_of(output) < error_of(restore(f"--upsample 3 -c {method}")) / 2


def test_stacks_at_right_angles_and_in_any_axis_order_are_joined():
    write_stack("image.nii", grid((36, 42, 12), (5, 5, 15)), (36, 42, 12))
    write_stack("sagittal.nii", grid((12, 42, 36), (-15, 5, -5))[:, [1, 2, 0, 3]], (42, 36, 12))
    output = restore("sagittal.nii")
    assert output.image.shape == (36, 42, 36)
    assert error_of(output) < 0.7 * error_of(restore("--upsample 3"))


def test_a_series_keeps_its_timing_and_each_volume_gets_the_same_weights(rng):
    volume = 1000 * phantom(grid((24, 28, 6), (8, 8, 16)), (24, 28, 6)) + rng.normal(0, 20, (24, 28, 6))
    series = nibabel.Nifti1Image(
        np.stack([volume, 0 * volume, volume], -1), np.diag([8, 8, 16, 1]), dtype="i2"
    )
    series.header.set_zooms((8, 8, 16, 2.5))
    series.header.set_xyzt_units("mm", "sec")
    nibabel.save(series, "image.nii.gz")
    output = restore("--upsample 2 --edges --jobs 2 -c artur", "image.nii.gz")
    assert (output.header.get_zooms(), output.header.get_xyzt_units()) == ((8, 8, 8, 2.5), ("mm", "sec"))
    assert (output.header["qform_code"], output.header["sform_code"]) == (0, 2)
    assert np.array_equal(output.image[..., 0], output.image[..., 2])
    assert output.image[..., 0].mean() == pytest.approx(volume.mean(), rel=0.01)
    assert np.abs(output.image[..., 1]).max() < 0.1
    assert output.beside("edges").shape == (24, 28, 12, 9)


@pytest.mark.parametrize(
    ("factors", "shape"), [("2", (128, 144)), ("1,3", (64, 216)), ("1x1x2", (64, 72, 2))]
)
def test_a_2d_image_is_upsampled_on_the_axes_that_are_named(factors, shape, plane):
    write_image(plane)
    assert restore(f"--upsample {factors}").image.shape == shape


def test_thick_slices_are_smoothed_less_across_than_within(rng):
    write_image(rng.random((8, 9, 7)), affine=np.diag([1, 1, 4, 1]))
    down, across, through = restore("-c geman-yang").sidecar["resolved"]["lambda"]
    assert down == across == pytest.approx(4 * through)


def sinogram_of(centre, degrees):
    """(64, angles): integrals through the head itself, over strips that are one pixel of 3 mm wide."""
    offset, along = np.meshgrid((np.arange(192) - 1) / 3 - centre, np.arange(-34, 34, 0.25), indexing="ij")
    views = []
    for cos, sin in zip(np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), strict=True):
        points = 3 * np.stack([along * cos - offset * sin, along * sin + offset * cos, 0 * along], -1)
        views.append(head(points).reshape(64, -1).sum(axis=1) / 12)
    return np.stack(views, axis=1)


@pytest.mark.parametrize(
    ("options", "centre", "arc"),
    [*((f"-c {method}", 32, 180) for method in METHODS), ("--arc 360 --centre 31.5", 31.5, 360)],
)
def test_tomography_recovers_the_object_from_its_line_integrals(options, centre, arc, rng):
    sinogram = sinogram_of(centre, np.arange(63) * arc / 63)
    write_image(rng.poisson(50 * sinogram) / 50, affine=np.diag([3, 1, 1, 1]))
    output = restore(f"--sinogram {options}")
    truth = phantom(
        nibabel.affines.from_matvec(3 * np.eye(3), (-3 * centre, -3 * centre, 0)), (64, 64, 1), (3, 3, 1)
    )
    assert relative_error(output.image, truth[..., 0]) < 0.12
    assert (output.header.get_zooms(), output.header["sform_code"]) == ((3, 3), 0)
    assert ("positivity" in output.sidecar["resolved"]) == (options in ("-c artur", "-c irw"))


def test_running_again_is_safe_and_the_sidecar_repeats_the_run(plane):
    write_image(plane)
    command = "restore image.nii -o out.nii --blur 2"
    assert mrrecon(f"{command} -c artur --set lambda=1e-4").exit_code == 0
    assert "already finished" in mrrecon(f"{command} -c out.json").stdout
    assert "other inputs or settings" in refusal("--blur 3 -c out.json", "image.nii", 1, "out.nii", "restore")
    assert "never overwritten" in refusal("--overwrite", "image.nii", 2, "image.nii", "restore")


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--blur 2 --sinogram", 2, "--blur and --sinogram ask for different tasks"),
        ("image.nii --blur 2", 2, "--blur and several inputs"),
        ("--blur wide", 2, "--blur is `wide`"),
        ("--blur nan", 2, "--blur is `nan`"),
        ("--blur 500", 2, "wider than image.nii"),
        ("--upsample 0", 2, "--upsample is `0`"),
        ("--upsample 1.5", 2, "a whole number"),
        ("--arc 360", 2, "Add --sinogram"),
        ("--sinogram --arc 0", 2, "--arc is 0"),
        ("--sinogram --centre 99", 2, "off the detector"),
        ("--sigma -1", 2, "--sigma is -1"),
        ("-c zero-filled", 2, "restores nothing"),
        ("-c joint-edges --blur 2", 2, "which deblurring does not give"),
        ("-c artur --set lambda=[1,2]", 2, "has 3 directions here, in 3D"),
        ("image.nii", 2, "no finer detail"),
        ("tilted.nii", 1, "tilted against image.nii"),
        ("far.nii", 1, "do not overlap"),
        ("series.nii", 1, "has 2 volumes"),
        ("unplaced.nii", 1, "unplaced.nii does not say where it lies"),
        ("--kernel edge.npy", 1, "sums to 0"),
        ("--kernel absent.npy", 1, "absent.npy does not exist"),
    ],
)
def test_a_task_that_makes_no_sense_is_refused_with_the_reason(options, status, message, rng):
    voxels = rng.random((8, 9, 4), np.float32)
    write_image(voxels)
    write_image(voxels, "tilted.nii", grid(voxels.shape, 1, (5, 0, 0)))
    write_image(voxels, "far.nii", nibabel.affines.from_matvec(np.eye(3), (0, 0, 40)))
    write_image(np.stack([voxels] * 2, -1), "series.nii")
    nibabel.save(nibabel.Nifti1Image(voxels, None), "unplaced.nii")
    np.save("edge.npy", [[1, -1]])
    assert message in refusal(options, "image.nii", status, command="restore")


@pytest.mark.parametrize(
    ("voxels", "message"),
    [
        (np.zeros((5, 6), np.float32), "every voxel of image.nii is zero"),
        (np.full((5, 6), np.nan, np.float32), "NaN or Inf"),
        (np.ones((5, 6), np.complex64), "Save its magnitude"),
        (np.ones(9, np.float32), "Give a 2D or 3D image"),
        (np.ones((3, 3, 3, 2, 2), np.float32), "is 3×3×3×2×2"),
    ],
)
def test_an_image_that_cannot_be_restored_is_refused(voxels, message):
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), "image.nii")
    assert message in refusal("", "image.nii", command="restore")


@pytest.mark.parametrize("name", ["image.nii", "image.nii.gz"])
def test_a_truncated_image_or_another_file_is_named(name, plane):
    write_image(plane, name)
    Path(name).write_bytes(Path(name).read_bytes()[:-900])
    assert "truncated" in refusal("", name, command="restore")
    Path(name).write_text("no image")
    assert "not a NIfTI image" in refusal("", name, command="restore")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (42, np.int16(-8), "is damaged"),
        (256, np.float32(9), "is damaged"),
        (84, np.float32("nan"), "no size"),
    ],
    ids=["negative size", "quaternion", "voxel size"],
)
def test_a_damaged_header_is_named(place, value, message):
    write_image(np.ones((8, 9, 4)))
    raw = Path("image.nii").read_bytes()
    Path("image.nii").write_bytes(raw[:place] + value.tobytes() + raw[place + value.nbytes :])
    assert message in refusal("", "image.nii", command="restore")


@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_the_intensity_scale_changes_nothing_else(factor, plane, rng):
    noisy = plane + rng.normal(0, 0.05, plane.shape)
    write_image(noisy)
    write_image(factor * noisy, "scaled.nii")
    assert relative_error(restore("", "scaled.nii").image / factor, restore().image) < 1e-3
