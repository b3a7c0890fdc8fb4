import re
import subprocess
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrrecon.evaluation.trajectories import radial
from tests.support.answers import relative_error
from tests.support.commands import PROJECT, info, recon, refusal, succeed
from tests.support.outside import needs
from tests.support.scans import write_image

SMALL = "--matrix 48x40 --coils 4"


def simulate(options, name="scan.h5"):
    succeed(f"simulate -o {name} --truth truth.nii.gz --overwrite {options}")
    return nibabel.load("truth.nii.gz")


@pytest.mark.parametrize(
    ("options", "sampling"),
    [
        ("--slices 3 --echoes 10,80 --acceleration 2 --centre 12", "Cartesian 2D"),
        ("--slices 2 --acceleration 2 --centre 12 --format hdf5", "Cartesian 2D"),
        ("--slices 8 --3d", "Cartesian 3D"),
        ("--trajectory radial", "non-Cartesian 2D"),
        ("--trajectory spiral --format hdf5", "non-Cartesian 2D"),
        ("--trajectory radial --format hdf5", "non-Cartesian 2D"),
        ("--trajectory points.npy --slices 2 --3d", "non-Cartesian stack"),
    ],
)
def test_simulated_scan_gives_its_true_image_in_its_place(options, sampling):
    np.save("points.npy", radial(70, 96))
    truth = simulate(f"{SMALL} {options}")
    output = recon()
    assert info()["sampling"] == sampling
    assert relative_error(output.image, truth.get_fdata()) < 0.07
    np.testing.assert_allclose(output.affine, truth.affine, atol=1e-3)


@pytest.mark.parametrize("shape", [(15, 12), (15, 12, 5), (14, 13, 4, 2)], ids=str)
@pytest.mark.parametrize("mirror", [1, -1])
def test_any_nifti_image_comes_back_as_it_was(shape, mirror, rng):
    affine, voxels = np.eye(4), rng.random(shape)
    affine[:3] = np.c_[Rotation.from_rotvec((0.3, -0.5, 0.2)).as_matrix() * (mirror, 2, 3), (400, -20, 9)]
    write_image(voxels, "image.nii", affine)
    for options in ("", "--3d")[: len(shape) - 1]:
        simulate(f"image.nii --noise 0 {options}")
        output = recon("-c zero-filled")
        assert relative_error(output.image.reshape(shape), voxels) < 1e-5
        np.testing.assert_allclose(output.affine, affine, atol=1e-3)


@pytest.mark.parametrize(("kind", "options"), [("lines", ""), ("poisson", "--format hdf5")])
def test_mask_chooses_the_samples(kind, options):
    succeed(f"mask {kind} -o mask.npy --matrix 48x40 --acceleration 2")
    simulate(f"{SMALL} --mask mask.npy {options}")
    assert info()["acceleration"] == pytest.approx(1 / np.load("mask.npy").mean())


def test_noise_has_its_level_and_follows_the_seed():
    truth = simulate(f"{SMALL} --noise 0.1")
    assert info()["noise"]["sigma"] == pytest.approx(0.1 * np.percentile(truth.get_fdata(), 99), rel=0.05)
    first = recon("-c zero-filled").image
    for seed, same in ((0, True), (1, False)):
        simulate(f"{SMALL} --noise 0.1 --seed {seed}")
        assert np.array_equal(recon("-c zero-filled").image, first) == same


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--mask points.npy", 2, "leaves out parts of lines"),
        ("--mask points.npy --matrix 32", 1, "fits neither the 32×32"),
        ("--echoes 10,80 --format hdf5", 2, "one contrast"),
        ("--3d", 2, "several slices"),
        ("--shots 5", 2, "--trajectory radial"),
        ("--noise nan", 2, "--noise is nan"),
    ],
)
def test_impossible_scan_is_refused(options, status, message):
    np.save("points.npy", np.eye(48, 40))
    assert message in refusal(f"{SMALL} {options}", "", status, "scan.h5", "simulate")


def test_nothing_is_overwritten_unasked():
    Path("scan.h5").write_text("someone's scan")
    assert "--overwrite" in refusal("", "", 1, "scan.h5", "simulate")


@pytest.mark.parametrize(("name", "kind"), [("head-ismrmrd.h5", "ismrmrd"), ("head-plain.h5", "hdf5")])
def test_committed_samples_are_what_the_makefile_simulates(name, kind):
    options = re.search(r"SAMPLE := (.*)", (PROJECT / "Makefile").read_text())[1]
    truth = simulate(f"{options} --format {kind}").get_fdata()
    sample = PROJECT / "sample_data" / name
    aliased = recon("-c zero-filled", sample).image
    assert relative_error(aliased, recon("-c zero-filled").image) < 1e-5
    assert relative_error(recon(scan=sample).image, truth) < relative_error(aliased, truth) / 2


@needs("ismrmrd_recon_cartesian_2d")
def test_the_reference_program_reads_a_simulated_scan_as_mrrecon_does():
    simulate(SMALL)
    ours = recon("-c zero-filled").image[..., 0]
    subprocess.run(["ismrmrd_recon_cartesian_2d", "scan.h5"], check=True, capture_output=True)
    with h5py.File("scan.h5") as file:
        theirs = np.squeeze(file["dataset/cpp/data"]).T
    assert relative_error(ours / ours.max(), theirs / theirs.max()) < 1e-4


@pytest.mark.parametrize("sampling", ["--centre 12", "--trajectory radial"])
def test_a_cine_moves_and_each_frame_has_other_lines(sampling):
    truth = simulate(f"{SMALL} --frames 4 --acceleration 2 {sampling}").get_fdata()
    output = recon()
    assert output.sidecar["fourth_axis"] == [{"phase": frame} for frame in range(4)]
    swelling, found = (image[..., 1] - image[..., 3] for image in (truth, output.image))
    assert np.abs(swelling).max() > 0.3 * truth.max()
    assert relative_error(found, swelling) < 0.5
    with h5py.File("scan.h5") as file:
        counters = file["dataset/data"]["head"]["idx"]
    outermost = [counters["kspace_encode_step_1"][counters["phase"] == frame].max() for frame in (1, 2)]
    assert outermost[0] != outermost[1]
