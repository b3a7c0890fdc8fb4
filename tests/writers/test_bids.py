"""The keys and the header that other tools read, against the header of the scan and the BIDS validator."""

import gzip
import json
import subprocess
from pathlib import Path

import pytest
from ismrmrd import xsd

from tests.support.commands import mrrecon, recon
from tests.support.scans import Exam, plain_kspace, rewrite_xml, write_plain

QUICK = "-c zero-filled"


def save(name="scan.h5", times=None, **changes):
    exam = Exam(**changes)
    stated = {"TR": [2500.0], "TE": [30.0], "TI": [900.0], "flipAngle_deg": [77.0]} | (times or {})
    exam.header.sequenceParameters = xsd.sequenceParametersType(**stated)
    exam.header.acquisitionSystemInformation.systemFieldStrength_T = 2.89
    exam.header.subjectInformation = xsd.subjectInformationType(patientName="Quux^Zelda", patientID="ID90210")
    exam.save(name)


def bids_keys(record):
    return {key: value for key, value in record.items() if key[0].isupper()}


def test_times_are_in_seconds_and_tr_is_the_step_of_a_series():
    save(repetitions=3)
    output = recon(f"{QUICK} --phase")
    assert bids_keys(output.sidecar) == {
        "Manufacturer": "mrrecon",
        "MagneticFieldStrength": 2.89,
        "RepetitionTime": 2.5,
        "EchoTime": 0.03,
        "FlipAngle": 77,
        "InversionTime": 0.9,
    }
    for header in (output.header, output.beside("phase").header):
        assert (header.get_zooms()[3], header.get_xyzt_units()) == (2.5, ("mm", "sec"))
    phase_record = json.loads(Path("image-0_phase.json").read_text())
    assert phase_record == {"Units": "rad", **bids_keys(output.sidecar)}


def test_each_volume_has_its_echo_time():
    save(times={"TE": [10.0, 60.0]}, echoes_ms=(10, 60), repetitions=2)
    assert recon(QUICK).sidecar["EchoTime"] == [0.01, 0.06, 0.01, 0.06]


def test_several_inputs_keep_what_they_agree_on():
    save("a.h5")
    save("b.h5", {"TR": [500.0], "TE": [12.0]})
    sidecar = recon(f"b.h5 {QUICK}", "a.h5").sidecar
    assert (sidecar["EchoTime"], sidecar["FlipAngle"], "RepetitionTime" in sidecar) == (
        [0.03, 0.012],
        77,
        False,
    )
    assert [entry["RepetitionTime"] for entry in sidecar["inputs"]] == [2.5, 0.5]


@pytest.mark.parametrize("text", ["0", "-5", "nan", "inf", "1e30", "soon", ""])
def test_an_impossible_value_is_left_out_and_stops_nothing(text):
    save(repetitions=2)
    rewrite_xml(lambda xml: xml.replace(b">2500.0<", f">{text}<".encode()).replace(b">2.89<", b">48511.9<"))
    output = recon(QUICK)
    assert set(bids_keys(output.sidecar)) == {"Manufacturer", "EchoTime", "FlipAngle", "InversionTime"}
    assert output.header.get_xyzt_units() == ("mm", "unknown")


def test_arrays_have_no_keys():
    write_plain(kspace=plain_kspace())
    assert not bids_keys(recon(QUICK).sidecar)


def test_nothing_of_the_patient_reaches_any_output():
    save(repetitions=2)
    result = mrrecon("recon scan.h5 -o out/a.nii.gz --phase -c zero-filled")
    written = [path.read_bytes() for path in Path("out").iterdir()]
    texts = [gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw for raw in written]
    everything = b"".join([*texts, (result.output + mrrecon("info scan.h5 --json").output).encode()])
    assert len(texts) == 5
    assert not any(word in everything for word in (b"Quux", b"Zelda", b"ID90210"))


def test_a_phase_sidecar_of_other_settings_is_replaced_once_its_image_is_deleted():
    save()
    assert mrrecon(f"recon scan.h5 -o a.nii --phase {QUICK}").exit_code == 0
    Path("a.nii").unlink()
    Path("a_phase.nii").unlink()
    save(times={"TE": [45.0]})
    assert mrrecon(f"recon scan.h5 -o a.nii --phase {QUICK}").exit_code == 0
    assert json.loads(Path("a_phase.json").read_text())["EchoTime"] == 0.045


def validator_errors():
    """Run the validator on `dataset`. Its own launcher would also let it use the network."""
    script = Path(pytest.importorskip("bids_validator_deno").__file__).with_name("bids-validator.js")
    deno = [
        pytest.importorskip("deno").find_deno_bin(),
        "--allow-read",
        "--allow-env",
        "--allow-write",
        "--no-prompt",
    ]
    done = subprocess.run([*deno, script, "dataset", "--json"], capture_output=True, text=True, check=False)
    return {
        issue["code"] for issue in json.loads(done.stdout)["issues"]["issues"] if issue["severity"] == "error"
    }


@pytest.mark.slow
def test_renamed_outputs_pass_the_bids_validator(monkeypatch):
    monkeypatch.setenv("DENO_NO_UPDATE_CHECK", "1")
    for folder in ("anat", "func"):
        Path("dataset/sub-01", folder).mkdir(parents=True)
    Path("dataset/dataset_description.json").write_text('{"Name": "phantom", "BIDSVersion": "1.10.0"}')
    Path("dataset/task-rest_bold.json").write_text('{"TaskName": "rest"}')
    save("anat.h5", slices=3)
    save("func.h5", slices=3, repetitions=4)
    names = {
        "anat": "anat/sub-01_T1w",
        "func": "func/sub-01_task-rest_part-mag_bold",
        "func_phase": "func/sub-01_task-rest_part-phase_bold",
    }
    assert mrrecon(f"recon anat.h5 func.h5 -o out/ --phase {QUICK}").exit_code == 0
    for stem, name in names.items():
        for ending in (".nii.gz", ".json"):
            Path("out", stem + ending).rename(f"dataset/sub-01/{name}{ending}")
    assert validator_errors() == set()

    sidecar = Path(f"dataset/sub-01/{names['func']}.json")
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | {"RepetitionTime": 1}))
    assert validator_errors() == {"REPETITION_TIME_MISMATCH"}
