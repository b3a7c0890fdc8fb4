"""EPI in ISMRMRD, in the ways in which converters write it, through the command line."""

import json

import ismrmrd
import numpy as np
import pytest

from benchmarks.epi_scans import FLAT_US, RAMP_US, SPACING_US, EpiScan
from benchmarks.ghost import ghost_ratio
from mrrecon.evaluation.scanner import write_ismrmrd
from mrrecon.findings import CORRECTIONS
from mrrecon.fourier import to_image
from mrrecon.readers.raw.ismrmrd.acquisitions import FLAG_NUMBERS
from tests.support.answers import relative_error
from tests.support.commands import mrrecon, read_output, recon, refusal, succeed
from tests.support.outside import real_scan
from tests.support.scans import Exam, rewrite_xml


def space(name, samples, lines, width, height):
    return (
        f"<{name}><matrixSize><x>{samples}</x><y>{lines}</y><z>1</z></matrixSize>"
        f"<fieldOfView_mm><x>{width}</x><y>{height}</y><z>5</z></fieldOfView_mm></{name}>"
    )


def write_epi(scan, trajectory="epi", oversampling=1, unit=None, reference_space=0, unflagged=False):
    """Write a simulated scan. With a `unit` for k, it has trajectories in place of a description."""
    readouts, size, acquisitions = scan.readouts(), scan.size, []
    table = readouts.table
    for row, data in enumerate(readouts.samples(np.arange(len(table)))):
        flags = int(table.flags[row])
        numbers = [numbers[0] for flag, numbers in FLAG_NUMBERS.items() if flags & flag]
        k = scan.k_at(np.arange(2 * size)) * (-1 if ismrmrd.ACQ_IS_REVERSE in numbers else 1)
        points = None if unit is None else (unit * k[:, None]).astype(np.float32)
        one = ismrmrd.Acquisition.from_array(data, points, center_sample=size, sample_time_us=scan.dwell_us)
        for number in set(numbers) - ({ismrmrd.ACQ_IS_REVERSE} if unflagged else set()):
            one.set_flag(number)
        one.encoding_space_ref = reference_space * (ismrmrd.ACQ_IS_PARALLEL_CALIBRATION in numbers)
        one.idx.kspace_encode_step_1 = table.line[row]
        for name in ("slice", "repetition", "segment"):
            setattr(one.idx, name, getattr(table, name)[row])
        acquisitions.append(one)
    values = {"rampUpTime": RAMP_US, "rampDownTime": RAMP_US, "flatTopTime": FLAT_US, "numSamples": 2 * size}
    description = (
        "<trajectoryDescription><identifier>ConventionalEPI</identifier>"
        + "".join(
            f"<userParameterLong><name>{n}</name><value>{v}</value></userParameterLong>"
            for n, v in values.items()
        )
        + f"<userParameterDouble><name>dwellTime</name><value>{scan.dwell_us}</value>"
        "</userParameterDouble></trajectoryDescription>"
    )

    def encoding(kind, factor, more=""):
        return (
            f"<encoding>{space('encodedSpace', factor * size, size, factor * scan.fov_mm, scan.fov_mm)}"
            f"{space('reconSpace', size, size, scan.fov_mm, scan.fov_mm)}"
            f"<trajectory>{kind}</trajectory>{more}"
            f"<encodingLimits><kspace_encoding_step_1><center>{size // 2}</center></kspace_encoding_step_1>"
            "</encodingLimits></encoding>"
        )

    spaces = (
        encoding(trajectory, oversampling, "" if unit else description)
        + encoding("cartesian", 2) * reference_space
    )
    spacing = f"<sequenceParameters><echo_spacing>{SPACING_US / 1e3}</echo_spacing></sequenceParameters>"
    write_ismrmrd("scan.h5", Exam().header, acquisitions)
    rewrite_xml(lambda _: f"<ismrmrdHeader>{spaces}{spacing if unit else ''}</ismrmrdHeader>".encode())


def error_of(output, scan):
    return relative_error(output.image.squeeze(), np.linalg.norm(to_image(scan.truth()), axis=0))


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"trajectory": "cartesian", "oversampling": 2},
        {"unit": 1 / 48},
        {"unit": 1e3 / 240, "oversampling": 2},
        {"unit": 1, "oversampling": 2},
    ],
    ids=str,
)
def test_each_way_of_describing_the_ramps_gives_the_image_and_the_readout_time(style):
    scan = EpiScan(navigators=not style, noise=0.002)
    write_epi(scan, **style)
    output = recon("-c zero-filled")
    assert error_of(output, scan) < 0.015
    assert not output.sidecar["warnings"]
    assert output.sidecar["PhaseEncodingDirection"] == "j"
    assert output.sidecar["TotalReadoutTime"] == pytest.approx(47 * SPACING_US / 1e6)


@pytest.mark.parametrize(("reference", "reference_space"), [("epi", 0), ("flash", 0), ("flash", 1)])
def test_undersampled_scan_is_unfolded_by_default_with_no_warning(reference, reference_space):
    scan = EpiScan(acceleration=2, reference=reference, coils=8)
    write_epi(scan, reference_space=reference_space)
    output = recon()
    assert error_of(output, scan) < 0.05
    assert not output.sidecar["warnings"]


@pytest.mark.parametrize(
    "changes", [{"off_resonance_hz": 60}, {"skipped": 12, "coils": 1}, {"shots": 2, "shot_phase": 1}], ids=str
)
def test_checks_raise_no_alarm_on_good_scans(changes):
    write_epi(EpiScan(**changes))
    output = recon()
    assert not output.sidecar["warnings"]
    assert not any("noise-level" in guess or "spikes" in guess for guess in output.sidecar["guesses"])


def test_series_has_one_sentence_for_the_correction_which_can_be_turned_off():
    write_epi(EpiScan(slices=2, repetitions=3, drift=0.1, delay=0))
    (sentence,) = [guess for guess in recon("-c zero-filled").sidecar["guesses"] if "ghost" in guess]
    assert "up to 0.60 radians" in sentence
    assert "EPI ghost" in json.dumps(recon("-c zero-filled --no-correct ghost").sidecar["warnings"])


def test_backward_trajectories_without_their_flag_are_refused():
    write_epi(EpiScan(), unit=1, unflagged=True)
    assert "ACQ_IS_REVERSE" in refusal()


def test_samples_that_outlast_the_gradient_are_refused():
    write_epi(EpiScan())
    rewrite_xml(lambda xml: xml.replace(b"<value>360<", b"<value>100<"))
    assert "do not fit its EPI gradient" in refusal()


def test_new_correction_changes_the_fingerprint_of_epi_only():
    """Before EPI was read, `all` stood for the names up to `ghost`."""
    earlier = ",".join(name for name in CORRECTIONS if name != "ghost")
    Exam().save("plain.h5")
    write_epi(EpiScan())
    for scan, status in (("plain", 0), ("scan", 1)):
        command = f"recon {scan}.h5 -o {scan}.nii -c zero-filled --no-correct"
        succeed(f"{command} {earlier}")
        first = read_output(f"{scan}.nii").sidecar
        assert bool(mrrecon(f"{command} all").exit_code) == status
        assert read_output(f"{scan}.nii").sidecar == first


@pytest.mark.parametrize("options", ["-c zero-filled", ""])
@pytest.mark.parametrize("name", ["siemens-ve11-epi.dat", "pulseq-epi.dat"])
def test_ghost_of_a_real_scan_is_at_most_three_per_cent(name, options):
    output = recon(options, real_scan(f"vendor/{name}"))
    assert ghost_ratio(output.image.squeeze()) < 0.03
    assert not output.sidecar["warnings"]
