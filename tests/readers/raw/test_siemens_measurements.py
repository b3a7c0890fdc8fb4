"""The scan is found among a Siemens file's measurements, with its noise, or else refused with the cause."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.siemens_files import write_dat
from mrrecon.readers.prepared_input import PreparedInput
from mrrecon.readers.source import Source, open_scan, open_stacks
from tests.support.commands import info, recon, refusal
from tests.support.siemens import DAT, SiemensExam, adjustment, changed


def elements(*names):
    """Give the settings that connect coil elements to the channels in this order, but list them sorted."""
    settings = {}
    for number, name in enumerate(sorted(names)):
        entry = f"sCoilSelectMeas.aRxCoilSelectData[0].asList[{number}]"
        settings |= {
            f"{entry}.sCoilElementID.tElement": name,
            f"{entry}.lADCChannelConnected": names.index(name) + 1,
        }
    return settings


def noise_of(**files):
    with open_stacks(Source(Path(DAT), **files)) as (scan,):
        return scan.noise


@pytest.fixture
def noise(rng):
    return rng.normal(size=(5, 512)).astype(np.float32).view(np.complex64) / 100


def test_noise_of_the_adjustment_is_scaled_to_the_scans_dwell_time(noise):
    exam = SiemensExam()
    exam.settings["sRXSPEC.alDwellTime[0]"] = 20_000
    exam.save_dat(adjustment(noise[:4]))
    assert np.allclose(noise_of(), noise[:4].conj() * np.sqrt(5 / 20 / 0.793))
    assert info(scan=DAT)["dataset"] == "2"


def test_noise_channels_are_matched_by_their_coil_elements(noise):
    exam = SiemensExam()
    exam.settings |= elements("H2", "H1", "S1", "H3")
    exam.save_dat(adjustment(noise, **elements("H1", "H2", "H3", "H4", "S1")))
    assert np.allclose(noise_of(), noise[[1, 0, 4, 2]].conj() / np.sqrt(0.793))
    exam.save_dat(adjustment(noise[:4], **elements("H1", "H2", "H3", "H4")))
    assert noise_of() is None


def test_noise_from_another_siemens_file(noise):
    SiemensExam().save_dat(adjustment(noise[:4]), name="other.dat")
    SiemensExam().save_dat(version="VB")
    assert np.allclose(noise_of(noise=Path("other.dat")), noise[:4].conj() / np.sqrt(0.793))
    assert "no noise readouts" in refusal(f"--noise {DAT}", "other.dat")


def test_a_damaged_adjustment_costs_only_its_noise(noise):
    exam = SiemensExam()
    exam.save_dat(adjustment(noise[:4]))
    raw = bytearray(Path(DAT).read_bytes())
    raw[20000:24000] = bytes(4000)
    Path(DAT).write_bytes(raw)
    output = recon("-c zero-filled", DAT)
    assert exam.error_of(output) < 1e-4
    assert "Measurement 1 is damaged" in output.sidecar["warnings"][0]


def test_dataset_chooses_by_number_or_name_and_a_last_adjustment_is_passed_over(noise):
    scout, scan = SiemensExam(), SiemensExam(slices=2)
    named = replace(scout.measurement(), name="Scout")
    write_dat(DAT, [named, scan.measurement(), scan.measurement(), adjustment(noise)])
    assert info(scan=DAT)["dataset"] == "3"
    for choice in ("1", "scout"):
        assert scout.error_of(recon(f"-c zero-filled --dataset {choice}", DAT)) < 1e-4
    assert "1 (Scout), 2 (gre), 3 (gre), 4 (AdjCoilSens)" in refusal("--dataset 5", DAT)
    assert "2 measurements `gre`" in refusal("--dataset gre", DAT)
    write_dat(DAT, [adjustment(noise), adjustment(noise)])
    assert "only noise or adjustment data" in refusal(scan=DAT)


def test_a_staged_index_is_used_again(monkeypatch, noise):
    SiemensExam().save_dat(adjustment(noise[:4]))
    with ExitStack() as files:
        open_scan(Path(DAT), None, files, PreparedInput(Path("cache"), saving=True))
        monkeypatch.setattr("mrrecon.readers.raw.siemens.index._headers", None)
        again = open_scan(Path(DAT), None, files, PreparedInput(Path("cache")))
    assert again.table.line.tolist() == list(range(40))
    assert np.array_equal(again.other_noise.samples, noise[:4])


@pytest.mark.parametrize("version", ["VB", "VE"])
@pytest.mark.parametrize("kept", [0.002, 0.5, 0.99])
def test_truncated_file_is_refused(version, kept):
    SiemensExam().save_dat(version=version)
    whole = Path(DAT).read_bytes()
    Path(DAT).write_bytes(whole[: int(kept * len(whole))])
    assert "is truncated" in refusal(scan=DAT)


@pytest.mark.parametrize(
    ("changes", "kept", "message"),
    [
        ({}, 28, "28 of its 40 lines"),
        ({"slices": 3}, 80, "2 of its 3 slices"),
        ({"acceleration": 2, "calibration_lines": 12}, 20, "27 of its 40 lines"),
        ({"slices": 4, "slab_oversampling": 1}, 100, "25 of its 40 lines"),
    ],
)
def test_aborted_scan_is_refused(changes, kept, message):
    exam = SiemensExam(**changes)
    del exam.blocks[kept:]
    exam.save_dat(finished=False)
    assert f"an aborted scan: it ends after {message}" in refusal(scan=DAT)


def test_segmented_scan_that_lacks_its_last_shots_is_doubted():
    exam = SiemensExam()
    exam.blocks = [one for line, one in enumerate(exam.blocks) if line % 5 < 3]
    exam.save_dat(finished=False)
    assert "If it was aborted" in recon("-c zero-filled", DAT).sidecar["warnings"][0]


def test_partial_fourier_is_no_abort_even_if_no_readout_is_flagged_as_the_last():
    exam = SiemensExam()
    del exam.blocks[30:]
    exam.settings["sKSpace.ucPhasePartialFourier"] = 4
    exam.save_dat(finished=False)
    assert recon("-c zero-filled", DAT).sidecar["warnings"] == []


def test_series_that_was_stopped_keeps_its_whole_repetitions():
    exam = SiemensExam(repetitions=4)
    exam.blocks[39] = changed(exam.blocks[39], "LASTSCANINMEAS")
    del exam.blocks[100:]
    exam.save_dat(finished=False)
    output = recon("-c zero-filled", DAT)
    assert output.image.shape == (48, 40, 1, 2)
    assert "stopped after 2 of its 4 repetitions" in output.sidecar["warnings"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sSpecPara.lVectorSize": 1024}, "is spectroscopy"),
        ({"tSequenceFileName": "%SiemensSeq%\\svs_se"}, "is spectroscopy"),
        ({"sSliceAcceleration.lMultiBandFactor": 2}, "simultaneous multi-slice"),
        ({"tSequenceFileName": "cmrr_mbep2d_bold", "sWipMemBlock.alFree[13]": 4}, "simultaneous multi-slice"),
        ({"tSequenceFileName": "%SiemensSeq%\\resolve"}, "readout-segmented"),
        ({"sKSpace.ucTrajectory": 2}, "(radial) that stores no trajectory"),
        ({"sKSpace.ucTrajectory": 4}, "(spiral) that stores no trajectory"),
        ({"sSliceArray.asSlice[1].dPhaseFOV": 99.0}, "differ in their field of view"),
        ({"sSliceArray.asSlice[0].dPhaseFOV": 0}, "no usable field of view"),
        # Evaluated, this would be the right matrix.
        ({"sKSpace.lBaseResolution": "6*8"}, "no sKSpace.lBaseResolution"),
    ],
)
def test_what_would_give_a_wrong_image_is_refused(settings, message):
    exam = SiemensExam(slices=2)
    exam.settings |= settings
    exam.save_dat()
    assert message in refusal(scan=DAT)


def test_reference_of_a_multiband_scan_gives_it_away():
    exam = SiemensExam()
    exam.blocks.insert(0, changed(exam.blocks[0], "SLICE_ACCEL_REFSCAN"))
    exam.save_dat()
    assert "simultaneous multi-slice" in refusal(scan=DAT)


def test_noise_that_overflows_when_it_is_scaled_is_refused(noise):
    noise[3, 0] = 3.3e38
    SiemensExam().save_dat(adjustment(noise[:4]))
    assert "the noise scan in" in refusal(scan=DAT)
