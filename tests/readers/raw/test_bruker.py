"""Bruker scans show the subject where it lies, by the output's affine."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from brukerapi.dataset import Dataset
from scipy.spatial.transform import Rotation

from tests.support.bruker import AXIAL, CORONAL, OBLIQUE, RAS_TO_LPS, SAGITTAL, BrukerScan
from tests.support.commands import read_output, recon
from tests.support.outside import real_scan

OFF_CENTRE = tuple((OBLIQUE, (2.3, -3.1, depth)) for depth in (-3, -0.5, 2))
SLAB = {"matrix": (20, 18, 16), "fov": (30, 27, 24), "slices": ((OBLIQUE, (1.3, -2.1, 1.7)),)}
RARE = {"method": "RARE", "train": 4, "lines": tuple(np.arange(-10, 10).reshape(4, 5).T.flat)}
SPOKES = np.multiply.outer(np.exp(2j * np.pi * np.arange(80) / 80), np.arange(24) / 48)
ARMS = np.multiply.outer(
    np.exp(2j * np.pi * np.arange(6) / 6), np.linspace(0, 0.5, 200) * np.exp(np.linspace(0, 16j, 200))
)

SCANS = {
    "FLASH": {},
    "ParaVision 5": {"version": 5, "word": "GO_16BIT_SGN_INT", "byte_order": "big"},
    "unpadded floats": {"version": 7, "word": "GO_32BIT_FLOAT", "padded": False},
    "receivers": {"coils": 3},
    "RARE": RARE | {"echoes": 2, "repetitions": 2},
    "RARE in 360": RARE | {"version": 360, "coils": 2, "echoes": 2},
    "supine in 360": {"version": 360, "position": "Head_Supine", "word": "STORE_64bit_float"},
    "MSME": {"method": "MSME", "echoes": 3},
    "bipolar MGE": {"method": "MGE", "echoes": 3, "bipolar": True},
    "asymmetric bipolar MGE": {"method": "MGE", "echoes": 2, "bipolar": True, "overscans": 9},
    "FISP": {"method": "FISP", "train": 10},
    "angiography in 360": {"version": 360, "train": 20, "changes": {"AngioMode": "Yes"}},
    "cine": {"frames": 3, "repetitions": 2},
    "cine in 360": {"frames": 2, "version": 360},
    "anti-aliasing": {"anti_alias": (2, 1.5)},
    "odd matrix": {"matrix": (25, 21)},
    "zero-filling": {"matrix": (24, 32), "lines": tuple(range(-10, 10))},
    "partial Fourier": {"lines": tuple(range(-7, 10)), "overscans": 9},
    "asymmetric echo in 5": {"version": 5, "overscans": 9},
    "filter delay": {"matrix": (48, 20), "delay": 12},
    "slab": SLAB | {"anti_alias": (1, 1, 1.25), "echoes": 2},
    "slab in 5": SLAB | {"version": 5, "method": "RARE", "train": 3},
    "elliptical slab in 360": SLAB
    | {
        "version": 360,
        "listed_steps": tuple((y, z) for y in range(-9, 9) for z in range(-8, 8) if y**2 + z**2 < 75),
    },
}


def error_of(scan, output):
    """Measure an output against the subject at its voxels, after one fit of the intensity."""
    truth = scan.truth(output)
    image = output.image.reshape(truth.shape)
    return np.linalg.norm(image * (image * truth).sum() / (image**2).sum() - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("kind", SCANS)
def test_oblique_scan_off_centre_shows_the_subject_in_its_place(kind):
    scan = BrukerScan(**{"slices": OFF_CENTRE} | SCANS[kind])
    output = recon("-c zero-filled", scan.save())
    assert output.image.shape[:3] == (*scan.matrix, 3)[:3]
    assert error_of(scan, output) < 0.01
    assert output.sidecar["warnings"] == []


def test_parallel_imaging_is_unfolded_from_its_own_reference_lines():
    lines = tuple(line for line in range(-24, 24) if line % 2 == 0 or abs(line) < 7)
    scan = BrukerScan(matrix=(24, 48), fov=(36, 90), lines=lines, coils=4, slices=OFF_CENTRE[:1])
    folded, unfolded = (error_of(scan, recon(options, scan.save())) for options in ("-c zero-filled", ""))
    assert unfolded < 0.03 < folded / 3


def test_each_package_of_a_localiser_becomes_a_stack():
    planes = ((AXIAL, (1, 2, -1)), (AXIAL, (1, 2, 2)), (SAGITTAL, (-2, 1, 3)), (CORONAL, (2, -3, 1)))
    scan = BrukerScan(slices=planes)
    first = recon("-c zero-filled", scan.save())
    stacks = [first, *(read_output(f"image-0_stack-{number}.nii") for number in (2, 3))]
    assert [stack.image.shape[2] for stack in stacks] == [2, 1, 1]
    assert [np.abs(stack.affine[:3, 2]).argmax() for stack in stacks] == [2, 0, 1]
    assert max(error_of(scan, stack) for stack in stacks) < 0.01


@pytest.mark.parametrize(("method", "points"), [("UTE", SPOKES), ("SPIRAL", ARMS)])
def test_trajectory_in_the_folder_is_used(method, points):
    trajectory = np.stack([points.real, points.imag], -1)
    scan = BrukerScan(
        method=method, matrix=(24, 24), fov=(36, 36), slices=OFF_CENTRE[:2], trajectory=trajectory
    )
    output = recon("", scan.save())
    assert error_of(scan, output) < 0.05
    assert any("orientation" in guess for guess in output.sidecar["guesses"])


@pytest.mark.parametrize(
    "settings",
    [
        {"train": 24, "version": 5},
        {"train": 24, "version": 360, "repetitions": 2, "changes": {"PVM_EpiTrajAdjMeasured": "No"}},
        {"train": 7, "navigator": 11, "lines": tuple(np.arange(-9, 12).reshape(7, 3).T.flat)},
    ],
)
def test_epi_is_regridded_and_placed(settings):
    scan = BrukerScan(
        method="EPI", matrix=(32, 24), fov=(40, 36), ramp=6, coils=2, slices=OFF_CENTRE, **settings
    )
    output = recon("-c zero-filled", scan.save())
    assert error_of(scan, output) < 0.02
    assert output.sidecar["EffectiveEchoSpacing"] == pytest.approx(
        0.32e-3 * scan.train / len(scan.steps), 1e-3
    )


def test_phase_encoding_direction_is_where_a_higher_frequency_moves_the_image():
    """The writer's receiver sees the spins up a gradient, whose frequency is higher, turn forwards."""
    scan = BrukerScan(method="EPI", matrix=(32, 24), fov=(40, 36), ramp=6, train=24)
    still, moved = (recon("-c zero-filled", replace(scan, drift=drift).save()) for drift in (0, 2 / 24))
    shift = {"j": 2, "j-": -2}[moved.sidecar["PhaseEncodingDirection"]]
    np.testing.assert_allclose(moved.image, np.roll(still.image, shift, 1), atol=0.01 * still.image.max())


def test_reversed_phase_gradient_keeps_the_subject_in_its_place():
    scan = BrukerScan(slices=OFF_CENTRE, lines=tuple(range(10, -10, -1)))
    scan.changes = {"PVM_EncSteps1": list(range(-10, 10)), "ACQ_scaling_phase": -1}
    assert error_of(scan, recon("-c zero-filled", scan.save())) < 0.01


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"ACQ_scaling_read": 0.5}, "scale the gradients"),
        (
            {
                "ACQ_phase_encoding_mode": ["Read", "User_Defined_Encoding"],
                "ACQ_spatial_phase_1": np.roll(np.arange(-10, 10) / 10, 3),
            },
            "another order of lines",
        ),
    ],
)
def test_gradients_that_contradict_the_method_are_warned_of(change, words):
    assert words in recon("-c zero-filled", BrukerScan(changes=change).save()).sidecar["warnings"][0]


def test_orientation_in_360_is_claimed_only_for_known_positions():
    scan = BrukerScan(version=360, position="Foot_Prone", slices=OFF_CENTRE)
    output = recon("-c zero-filled", scan.save())
    assert error_of(scan, output) < 0.01
    assert any("Foot_Prone" in guess for guess in output.sidecar["guesses"])
    unknown = replace(scan, changes={"ACQ_patient_pos": "Sideways"}).save()
    assert any("marked unknown" in guess for guess in recon("-c zero-filled", unknown).sidecar["guesses"])


def test_slab_of_paravision_360_has_the_geometry_that_the_scanner_recorded():
    """The settings and VisuCorePosition are those of T1_FLASH_3D_iso in the public set PV360_StdData."""
    gradients = Rotation.from_euler("y", 2, degrees=True).as_matrix() @ np.diag([-1, -1, 1])
    offsets = (0.721464, 0.859375, -2.771748)
    scan = BrukerScan(version=360, matrix=(8, 8, 96), fov=(20, 20, 12), slices=((gradients, offsets),))
    scan.changes = {
        "ACQ_grad_matrix": np.array([[[-0.999391, 0, -0.034899], [0, 1, 0], [0.034899, 0, -0.999391]]])
    }
    in_lps = recon("-c zero-filled", scan.save()).affine[:3] * RAS_TO_LPS[:, None]
    np.testing.assert_allclose(in_lps[:, 3], (11.018881, 10.859375, -8.329769), atol=1e-4)
    directions = [[-0.999391, 0, -0.034899], [0, -1, 0], [-0.034899, 0, 0.999391]]
    np.testing.assert_allclose(in_lps[:, :3].T / [[2.5], [2.5], [0.125]], directions, atol=1e-4)


def test_real_scan_without_pdata_is_the_scanners_image_in_the_scanners_place():
    folder = real_scan("vendor/bruker-rare")
    scanner = Dataset(folder / "pdata/1/2dseq")
    Path("7").mkdir()
    for name in ("acqp", "method", "fid"):
        shutil.copyfile(folder / name, f"7/{name}")
    output = recon("-c zero-filled", "7")
    np.testing.assert_allclose(output.affine[:3] * RAS_TO_LPS[:, None], scanner.affine[:3], atol=1e-4)
    np.testing.assert_allclose(
        output.image / output.image.max(), scanner.data / scanner.data.max(), atol=1e-4
    )
    keys = ("RepetitionTime", "EchoTime", "FlipAngle", "MagneticFieldStrength", "Manufacturer")
    assert [output.sidecar[key] for key in keys] == [2.5, 0.022, 90, 7.054, "Bruker"]
    assert output.sidecar["warnings"] == []


@pytest.mark.parametrize("version", [5, 6, 360])
def test_sidecar_has_the_timing_of_a_series(version):
    scan = BrukerScan(version=version, echoes=2, repetitions=2, changes={"ACQ_inversion_time": [900]}, **RARE)
    sidecar = recon("-c zero-filled", scan.save()).sidecar
    assert sidecar["EchoTime"] == [0.004, 0.008, 0.004, 0.008]
    # Five trains, each of which is averaged twice.
    assert (sidecar["RepetitionTime"], sidecar["RepetitionTimeExcitation"]) == (2.5, 0.25)
    assert (sidecar["FlipAngle"], sidecar["InversionTime"], sidecar["MagneticFieldStrength"]) == (
        30,
        0.9,
        9.404,
    )
