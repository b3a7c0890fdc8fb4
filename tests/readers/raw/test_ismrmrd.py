import re
from copy import deepcopy
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
import pytest
from ismrmrd import xsd

from tests.support.commands import info, recon, refusal
from tests.support.scans import Exam, altered, rewrite_xml, write_plain

CALIBRATION = ismrmrd.ACQ_IS_PARALLEL_CALIBRATION


@pytest.mark.parametrize(
    "flag",
    [
        "ACQ_IS_NOISE_MEASUREMENT",
        "ACQ_IS_NAVIGATION_DATA",
        "ACQ_IS_PHASECORR_DATA",
        "ACQ_IS_HPFEEDBACK_DATA",
        "ACQ_IS_DUMMYSCAN_DATA",
        "ACQ_IS_RTFEEDBACK_DATA",
        "ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA",
        "ACQ_IS_PHASE_STABILIZATION_REFERENCE",
        "ACQ_IS_PHASE_STABILIZATION",
    ],
)
def test_auxiliary_readouts_stay_out_of_the_image(flag):
    exam = Exam()
    exam.readouts.append(altered(exam.readouts[0], exam.readouts[20].data, getattr(ismrmrd, flag)))
    exam.readouts[21].set_flag(ismrmrd.ACQ_LAST_IN_SLICE)
    exam.readouts[22].set_flag(ismrmrd.ACQ_USER8)
    exam.save()
    assert exam.error_of(recon("-c zero-filled")) < 1e-4
    assert list(info()["set_aside"].values()) == ([] if "NOISE" in flag else [1])


def test_readouts_of_other_coils_are_set_aside_and_order_does_not_matter(rng):
    exam = Exam(slices=2)
    exam.readouts += [altered(one, one.data[:2]) for one in exam.readouts[15:25]]
    rng.shuffle(exam.readouts)
    exam.save()
    output = recon("-c zero-filled")
    assert exam.error_of(output) < 1e-4
    assert "Set aside 10 readouts" in output.sidecar["guesses"][0]


def test_echoes_and_repetitions_share_the_fourth_axis():
    exam = Exam(slices=2, echoes_ms=(0, 25, 60), repetitions=2, acceleration=2, calibration_lines=12)
    exam.save()
    output = recon()
    assert output.image.shape == (48, 40, 2, 6)
    assert exam.error_of(output) < 0.05
    assert output.sidecar["fourth_axis"] == [{"repetition": r, "contrast": c} for r, c in np.ndindex(2, 3)]
    assert {(int(row["volume"]), int(row["slice"])) for row in output.log} == set(np.ndindex(6, 2))


def test_an_image_that_was_never_acquired_is_zero_and_reported():
    exam = Exam(slices=2, repetitions=2)
    exam.readouts = exam.readouts[:-40]
    exam.save()
    output = recon()
    assert output.image.any(axis=(0, 1)).tolist() == [[True, True], [True, False]]
    assert "lacks 1 image" in output.messages


@pytest.mark.parametrize(("mode", "share"), [("embedded", "65%"), ("separate", "50%")])
def test_calibration_lines_join_the_image_only_if_embedded(mode, share):
    exam = Exam(acceleration=2, calibration_lines=12)
    exam.encoding.parallelImaging.calibrationMode = xsd.calibrationModeType(mode)
    exam.save()
    output = recon()
    assert f"{share} sampled" in output.messages
    assert exam.error_of(output) < 0.06


def test_line_with_both_calibration_flags_serves_the_image():
    exam = Exam()
    exam.encoding.parallelImaging.calibrationMode = None
    for readout in exam.readouts[14:26]:
        readout.set_flag(CALIBRATION)
        readout.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING)
    exam.save()
    assert exam.error_of(recon("-c zero-filled")) < 1e-4


def test_reference_scan_with_its_own_space_and_contrast_gives_the_maps():
    exam, reference = Exam(acceleration=2), Exam(matrix=(32, 24), echoes_ms=(15,))
    exam.header.encoding.append(deepcopy(reference.encoding))
    exam.readouts += [altered(one, flag=CALIBRATION, encoding_space_ref=1) for one in reference.readouts]
    exam.save()
    assert exam.error_of(recon()) < 0.1 < 0.5 < exam.error_of(recon("-c zero-filled"))


def test_repetitions_fill_the_centre_when_there_are_no_calibration_lines():
    exam = Exam(acceleration=2, repetitions=2)
    exam.save()
    assert exam.error_of(recon()) < 0.05
    Exam(acceleration=2).save()
    assert "--maps" in refusal()


@pytest.mark.parametrize(
    ("dwell_us", "bandwidth", "factor"), [(5, 1, 1), (20, 1, 2), (5, 0.25, 2), (0, 1, 1), (np.inf, 1, 1)]
)
def test_noise_scan_is_scaled_to_the_imaging_readouts(dwell_us, bandwidth, factor):
    exam = Exam(noise=0.05)
    exam.header.acquisitionSystemInformation.relativeReceiverNoiseBandwidth = bandwidth
    exam.readouts[:4] = [
        altered(one, one.data / factor, sample_time_us=dwell_us) for one in exam.readouts[:4]
    ]
    exam.save()
    noise = recon("-c zero-filled --no-correct noise-level").sidecar["noise"]
    assert noise == recon("-c zero-filled").sidecar["noise"]
    assert noise == {"sigma": pytest.approx(0.05, rel=0.05), "source": "noise scan"}


def test_noise_scan_in_another_file():
    exam = Exam(noise=0.05, correlation=0.5)
    exam.save()
    together = recon().image
    everything = exam.readouts
    for name, exam.readouts in (("noise.h5", everything[:4]), ("scan.h5", everything[4:])):
        exam.save(name)
    apart = recon("--noise noise.h5")
    assert np.array_equal(apart.image, together)
    assert apart.sidecar["given"] == {"noise": "noise.h5"}
    assert recon().sidecar["noise"]["source"] == "outer k-space"
    assert "no imaging readouts" in refusal(scan="noise.h5")
    assert "no noise readouts" in refusal("--noise scan.h5")
    write_plain("noise.h5", noise=np.ones((3, 50), complex))
    assert "is 3×50, but the scan has 4 coils" in refusal("--noise noise.h5")


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: xml.replace(b"experimentalConditions", b"unheardOf") + b"\n\0",
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1ns0:", xml).replace(b"xmlns=", b"xmlns:ns0="),
        lambda xml: re.sub(rb"(?s)<(encodingLimits|trajectory|parallelImaging)>.*</\1>", b"", xml),
        lambda xml: xml.replace(b">mrrecon<", ">Gerät<".encode("cp1252")),
    ],
    ids=["unknown element and NUL", "prefix", "missing elements", "code page"],
)
def test_header_that_breaks_the_schema_is_still_read(change):
    exam = Exam()
    exam.save()
    rewrite_xml(change)
    assert exam.error_of(recon("-c zero-filled")) < 1e-4


def test_measurement_is_found_under_any_name_and_chosen_among_several():
    exam = Exam()
    exam.save()
    with h5py.File("scan.h5", "r+") as file:
        file.move("dataset", "meas_1")
    assert exam.error_of(recon("-c zero-filled")) < 1e-4
    with h5py.File("scan.h5", "r+") as file:
        file.copy("meas_1", "meas_2")
    assert "meas_1, meas_2. Name one with --dataset" in refusal()
    assert exam.error_of(recon("-c zero-filled --dataset meas_2")) < 1e-4


def test_input_is_opened_read_only():
    Exam().save()
    before = Path("scan.h5").read_bytes(), Path("scan.h5").stat().st_mtime_ns
    # HDF5 refuses to open for writing what is open for reading.
    with h5py.File("scan.h5", "r", locking="best-effort"):
        recon("-c zero-filled")
    assert (Path("scan.h5").read_bytes(), Path("scan.h5").stat().st_mtime_ns) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b">cartesian<", b">radial<", "a non-Cartesian scan (radial)"),
        (b"<z>1</z>", b"<z>8</z>", "a 3D scan"),
        (
            b"<calibrationMode>",
            b"<multiband><multiband_factor>2</multiband_factor></multiband><calibrationMode>",
            "multi-slice",
        ),
        (b"encodedSpace", b"otherSpace", "no encodedSpace"),
        (b"<x>96</x>", b"<x>-96</x>", "matrixSize/x is -96"),
        (b"</ismrmrdHeader>", b"", "XML header of scan.h5 cannot be used"),
        (b"<ismrmrdHeader", b'<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdHeader', "Entities"),
    ],
)
def test_unsupported_or_broken_header_is_refused(old, new, message):
    Exam().save()
    rewrite_xml(lambda xml: xml.replace(old, new))
    assert message in refusal()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flag": ismrmrd.ACQ_COMPRESSION2}, "compressed readouts"),
        ({"encoding_space_ref": 3}, "encoding space 3"),
        ({"data": np.full((4, 96), np.nan)}, "slice 0 of scan.h5 holds NaN or Inf"),
    ],
)
def test_unusable_readout_is_refused(changes, message):
    exam = Exam()
    exam.readouts[7] = altered(exam.readouts[7], **changes)
    exam.save()
    assert message in refusal()


def test_echoes_that_alternate_within_an_image_are_epi_whatever_the_header_says():
    exam = Exam()
    exam.readouts[::2] = [altered(one, flag=ismrmrd.ACQ_IS_REVERSE) for one in exam.readouts[::2]]
    exam.readouts.append(altered(exam.readouts[1], flag=ismrmrd.ACQ_IS_PHASECORR_DATA))
    exam.save()
    assert info()["sampling"] == "EPI 2D"


@pytest.mark.parametrize(
    "storage", [{}, {"chunks": (7,)}, {"compression": "gzip"}], ids=["contiguous", "chunks", "gzip"]
)
def test_table_that_was_repacked_gives_the_same_image(storage):
    Exam(slices=2, noise=0.01).save()
    with h5py.File("scan.h5") as source, h5py.File("repacked.h5", "w") as file:
        source.copy("dataset/xml", file.create_group("dataset"))
        file.create_dataset("dataset/data", data=source["dataset/data"][:], **storage)
    assert np.array_equal(recon("-c zero-filled", "repacked.h5").image, recon("-c zero-filled").image)


def test_stream_gives_the_image_of_the_hdf5_file_whatever_its_name_and_other_messages():
    exam = Exam(slices=2, acceleration=2, calibration_lines=12, noise=0.01)
    exam.save("table.mrd")
    waveform = ismrmrd.Waveform.from_array(np.ones((2, 9), np.uint32))
    picture = ismrmrd.Image.from_array(np.ones((5, 7), np.float32), transpose=False)
    exam.save_stream("scan.h5", waveform, picture, "a note", np.ones((2, 3), np.complex64))
    assert info()["format"] == "ISMRMRD stream"
    streamed, tabled = recon(), recon(scan="table.mrd")
    assert np.array_equal(streamed.image, tabled.image)
    assert np.array_equal(streamed.affine, tabled.affine)


@pytest.mark.parametrize("lost", [2, 100, 2 + 342 + 4 * 96 * 8])
def test_stream_that_ends_early_is_refused(lost):
    Exam().save_stream()
    Path("scan.h5").write_bytes(Path("scan.h5").read_bytes()[:-lost])
    assert "scan.h5 is truncated" in refusal()
