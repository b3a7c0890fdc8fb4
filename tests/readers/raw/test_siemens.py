"""A Siemens file gives the phantom, where it lies in the patient, and the image that ISMRMRD gives."""

import json
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage

from benchmarks.siemens_files import PATIENT, Block
from tests.support.answers import relative_error
from tests.support.commands import folder_contents, info, mrrecon, read_output, recon, succeed
from tests.support.outside import real_scan
from tests.support.scans import true_image_on_grid
from tests.support.siemens import DAT, SiemensExam, adjustment, changed

OBLIQUE = {"read_direction": (0.6, 0.8, 0), "phase_direction": (-0.64, 0.48, 0.6), "centre_mm": (6, -9, 4)}
KINDS = {
    "interleaved oblique slices": {"slices": 5, **OBLIQUE},
    "phase oversampling": {"oversampling": (2, 1.5)},
    "slab with oversampling": {"slices": 6, "slab_oversampling": 4 / 3, **OBLIQUE},
    "echoes and repetitions": {"slices": 2, "echoes_ms": (0, 25), "repetitions": 2},
}


def zero_filled(options=""):
    return recon(f"-c zero-filled {options}", DAT)


@pytest.mark.parametrize("version", ["VB", "VE", "XA"])
@pytest.mark.parametrize("kind", KINDS)
def test_scan_is_the_phantom_and_equals_its_ismrmrd(kind, version):
    exam = SiemensExam(**KINDS[kind])
    exam.save_dat(version=version)
    exam.save()
    output, other = zero_filled(), recon("-c zero-filled")
    assert exam.error_of(output) < 1e-4
    assert np.array_equal(output.image, other.image)
    assert np.allclose(output.affine, other.affine, atol=1e-4)
    assert [text.replace(DAT, "scan.h5") for text in output.sidecar["warnings"]] == other.sidecar["warnings"]


@pytest.mark.parametrize("version", ["VB", "VE"])
def test_twixtools_reads_the_files_of_these_tests(version):
    import twixtools

    exam = SiemensExam(slices=2, **OBLIQUE)
    exam.blocks[7] = changed(exam.blocks[7], "REFLECT", cut_off=(2, 3), Ide=5)
    exam.save_dat(version=version)
    (scan,) = twixtools.read_twix(DAT, parse_pmu=False, parse_geometry=False, verbose=False)
    assert np.array_equal([block.data for block in scan["mdb"]], [block.data for block in exam.blocks])
    mdh = scan["mdb"][7].mdh
    assert (mdh.Counter.Lin, mdh.Counter.Ide, mdh.CutOff.Post, mdh.CenterCol, mdh.CenterLin) == (
        7,
        5,
        3,
        48,
        20,
    )
    assert scan["mdb"][7].get_active_flags() == ["REFLECT"]
    assert np.allclose(
        twixtools.geometry.quat_to_rotmat(*mdh.SliceData.Quaternion)[:, 1], (0.6, 0.8, 0), atol=1e-6
    )
    assert scan["hdr"]["MeasYaps"]["sKSpace"]["lBaseResolution"] == 48


@pytest.mark.parametrize("name", ["siemens-vb19-gre", "siemens-ve11-gre"])
def test_real_scan_lies_on_its_expected_image_to_the_voxel(name):
    expected = nibabel.load(real_scan(f"vendor/expected/{name}.nii.gz"))
    output = recon("-c zero-filled", real_scan(f"vendor/{name}.dat"))
    mapping = np.linalg.inv(output.affine) @ expected.affine
    found = ndimage.affine_transform(
        output.image, mapping, output_shape=expected.shape, order=1, mode="nearest"
    )
    shifts = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
    matches = [np.corrcoef(np.roll(found, by, (0, 1)).flat, expected.get_fdata().flat)[0, 1] for by in shifts]
    assert matches[0] == max(matches) > 0.99
    assert output.sidecar["warnings"] == []


def test_partial_fourier_and_an_asymmetric_echo_with_cut_off_samples():
    exam = SiemensExam()
    # The scanner counts lines from the first that it acquires.
    exam.blocks = [
        changed(
            one,
            data=np.pad(one.data[:, 16:], [(0, 0), (3, 2)], constant_values=99),
            cut_off=(3, 2),
            centres=(35, 10, 0),
            Lin=line,
        )
        for line, one in enumerate(exam.blocks[10:])
    ]
    exam.readouts = exam.readouts[10:]
    for readout in exam.readouts:
        readout.discard_pre = 16
    exam.save_dat()
    exam.save()
    output = zero_filled()
    assert np.array_equal(output.image, recon("-c zero-filled").image)
    assert output.sidecar["warnings"] == []


def test_low_phase_resolution_and_interpolation_keep_the_field_of_view():
    exam = SiemensExam(**OBLIQUE)
    exam.blocks = [changed(one, Lin=n, centres=(48, 15, 0)) for n, one in enumerate(exam.blocks[5:35])]
    exam.save_dat(name="full.dat")
    exam.settings |= {"sKSpace.lPhaseEncodingLines": 30, "sKSpace.uc2DInterpolation": 1}
    exam.save_dat()
    fine, coarse = zero_filled(), recon("-c zero-filled", "full.dat")
    assert fine.image.shape[:2] == (96, 80)
    assert np.allclose(fine.affine @ np.diag([2, 2, 1, 1]), coarse.affine, atol=1e-4)
    assert np.corrcoef(fine.image[::2, ::2].flat, coarse.image.flat)[0, 1] > 0.9999


def test_a_line_beyond_the_protocols_matrix_is_kept():
    exam = SiemensExam()
    exam.settings["sKSpace.lPhaseEncodingLines"] = 38
    exam.save_dat()
    assert exam.error_of(zero_filled()) < 1e-4


@pytest.mark.parametrize("slab", [{}, {"slices": 8, "slab_oversampling": 1}])
def test_integrated_reference_lines(slab):
    exam = SiemensExam(acceleration=2, calibration_lines=12, **slab)
    exam.save_dat(finished=False)
    exam.save()
    output = recon("--set iterations=5", DAT)
    assert np.array_equal(output.image, recon("--set iterations=5").image)
    assert "abort" not in output.messages


def test_separate_reference_with_its_own_numbering_length_and_contrast():
    exam, other = SiemensExam(acceleration=2), SiemensExam(echoes_ms=(60,))
    exam.blocks[:0] = [
        changed(one, "PATREFSCAN", data=3j * one.data[:, 16:80], centres=(32, 8, 0), Lin=line)
        for line, one in enumerate(other.blocks[12:28])
    ]
    exam.settings["sPat.ucRefScanMode"] = 4
    exam.save_dat()
    output = recon("", DAT)
    assert "50% sampled" in output.messages
    assert exam.error_of(output) < 0.06


def test_averages_are_averaged_and_segments_fill_one_kspace():
    exam = SiemensExam()
    exam.blocks = [
        changed(one, data=one.data + offset, Ave=average, Seg=line // 8, Idb=line % 4)
        for average, offset in enumerate((1, -1))
        for line, one in enumerate(exam.blocks)
    ]
    exam.save_dat()
    assert exam.error_of(zero_filled("--no-correct average-phases")) < 1e-4


@pytest.mark.parametrize("counter", ["Set", "Phs", "Ida", "Ide"])
def test_counters_that_tell_images_apart_are_never_averaged(counter):
    exam = SiemensExam()
    exam.blocks += [changed(one, data=2 * one.data, **{counter: 7}) for one in exam.blocks]
    exam.save_dat()
    output = zero_filled()
    truth = true_image_on_grid(output.affine, output.image.shape[:3], exam.protocol)
    assert relative_error(output.image, truth * (1, 2)) < 1e-4
    assert (f"free counter {counter}" in output.messages) == counter.startswith("Id")


def test_bipolar_echoes_are_not_taken_for_epi():
    exam = SiemensExam(echoes_ms=(0, 25))
    exam.blocks[40:] = [
        changed(one, "REFLECT", data=one.data[:, ::-1], centres=(47, 20, 0)) for one in exam.blocks[40:]
    ]
    exam.save_dat()
    output = zero_filled()
    assert exam.error_of(output) < 1e-4
    assert "PhaseEncodingDirection" not in output.sidecar


@pytest.mark.parametrize("apart", [{"position": (0, 0, 30)}, {"table_mm": -1400}])
@pytest.mark.parametrize("version", ["VB", "VE"])
def test_slabs_and_table_positions_are_images_of_their_own(apart, version):
    exam = SiemensExam(slices=4, slab_oversampling=1)
    exam.blocks += [changed(one, Sli=int("position" in apart), **apart) for one in exam.blocks]
    exam.save_dat(version=version)
    succeed(f"recon {DAT} -o out.nii -c zero-filled")
    assert len(list(Path().glob("out*.nii"))) == 2


@pytest.mark.parametrize("version", ["VB", "VE"])
def test_other_blocks_and_shuffled_channels_leave_the_image_alone(version):
    exam = SiemensExam()
    exam.blocks[20] = changed(exam.blocks[20], data=exam.blocks[20].data[[2, 0, 1, 3]], channels=(2, 0, 1, 3))
    for flag in ("RTFEEDBACK", "HPFEEDBACK", "PHASESTABSCAN", "PHASCOR"):
        exam.blocks.insert(9, changed(exam.blocks[0], flag, data=np.ones((4, 32))))
    exam.blocks.insert(5, Block(np.ones((1, 100)), {"SYNCDATA"}))
    exam.save_dat(version=version)
    assert exam.error_of(zero_filled()) < 1e-4
    assert info(scan=DAT)["set_aside"] == {"phase correction": 1, "feedback": 2, "phase stabilisation": 1}


def test_a_long_file_outgrows_the_first_index(monkeypatch):
    monkeypatch.setattr("mrrecon.readers.raw.siemens.index.BLOCK", 16)
    exam = SiemensExam(slices=3)
    exam.save_dat()
    assert exam.error_of(zero_filled()) < 1e-4


def test_lines_with_a_lowered_gain_are_scaled_by_the_headers_factors():
    exam, factors = SiemensExam(), np.array([2, 2.1 - 0.2j, 1.9 + 0.1j, 3])
    exam.blocks[16:24] = [
        changed(one, "RAWDATACORRECTION", data=one.data / factors[:, None]) for one in exam.blocks[16:24]
    ]
    exam.save_dat()
    assert "no factors" in zero_filled().sidecar["warnings"][0]
    entries = "".join(f'{{ {{ "H1" }} {{ 2.4 }} {{ {z.real} }} {{ {z.imag or ""} }} }}\n' for z in factors)
    exam.twix.config = (
        f'<ParamDouble."dRawDataCorrectionFactorIm"> {{ <Precision> 16 }} }} }} {{ {entries} }}'
    )
    exam.save_dat()
    assert exam.error_of(zero_filled()) < 1e-4
    assert exam.error_of(zero_filled("--no-correct gain")) > 0.2


def test_changing_coils_get_a_warning():
    exam = SiemensExam(slices=3)
    exam.blocks[80:] = [changed(one, data=one.data[:3], coil_select=1) for one in exam.blocks[80:]]
    exam.save_dat()
    assert "receive coils changes" in zero_filled().sidecar["warnings"][0]


def test_radial_scan_with_a_given_trajectory():
    exam = SiemensExam(trajectory="radial", shots=40)
    exam.save_dat()
    exam.save()
    np.save("spokes.npy", exam.protocol.shot_points)
    assert relative_error(zero_filled("--trajectory spokes.npy").image, recon("-c zero-filled").image) < 1e-3


@pytest.mark.parametrize(("inversion", "expected"), [(4, None), (2, 0.3)])
def test_parameters_reach_the_sidecar(inversion, expected):
    exam = SiemensExam(repetitions=2)
    exam.settings |= {"sPrepPulses.ucInversion": inversion, "alTE[1]": 9000}
    exam.save_dat(version="VB")
    output = zero_filled()
    keys = ("RepetitionTime", "EchoTime", "FlipAngle", "InversionTime", "Manufacturer")
    assert [output.sidecar.get(key) for key in keys] == [0.25, 0.004, 25, expected, "Siemens"]
    assert output.sidecar["MagneticFieldStrength"] == pytest.approx(2.89362)


def test_timing_in_the_header_of_a_pulseq_scan_is_not_passed_on():
    sidecar = recon("-c zero-filled", real_scan("vendor/siemens-vb19-gre.dat")).sidecar
    assert sidecar["Manufacturer"] == "Siemens"
    assert not {"RepetitionTime", "EchoTime", "FlipAngle"} & set(sidecar)


def test_nothing_about_the_patient_reaches_an_output_or_a_message():
    SiemensExam().save_dat(adjustment(np.ones((3, 64))))
    assert all(value.encode() in Path(DAT).read_bytes() for value in PATIENT.values())
    lines = (
        f"recon {DAT} -o out.nii --debug",
        f"info {DAT}",
        f"info {DAT} --dataset 9",
        f"info {DAT} --dataset 1",
    )
    said = "".join(mrrecon(line).output for line in lines).encode()
    written = b"".join(contents for path, contents in folder_contents().items() if path.name != DAT)
    assert Path("out.json").exists()
    assert not [word for word in ("Quimby", "Zelda", *PATIENT.values()) if word.encode() in said + written]


def test_reading_prints_nothing_and_loads_no_plotting_library():
    SiemensExam().save_dat()
    code = (
        "import sys; from mrrecon.cli import main;"
        f"main(['info', '{DAT}', '--json'], standalone_mode=False); assert 'matplotlib' not in sys.modules"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert json.loads(result.stdout)["format"] == "Siemens VD/VE/XA"


def test_a_batch_finds_a_siemens_file_by_its_content():
    Path("scans").mkdir()
    exam = SiemensExam()
    exam.save_dat(name="scans/first.dat")
    exam.save_dat(name="scans/second.twix", version="VB")
    succeed("recon scans -o out/ -c zero-filled")
    images = sorted(Path("out").glob("*.nii.gz"))
    assert [exam.error_of(read_output(str(image))) < 1e-4 for image in images] == [True, True]
