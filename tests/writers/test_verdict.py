"""The findings of many slices, in one sidecar."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from mrrecon.errors import ranges_text
from mrrecon.findings import CORRECTIONS
from tests.support.commands import PROJECT, mrrecon, read_output, recon, refusal, succeed
from tests.support.scans import write_plain
from tests.support.spoilt import Subject, corrections


@pytest.fixture
def kspace():
    """Slices 1 to 3 and 5 have moved, slice 4 has a spike, and slice 6 is empty."""
    stack = np.stack([Subject(4, (48, 40)).kspace] * 7).astype(np.complex64)
    stack[[1, 2, 3, 5], ..., 1::4] *= np.exp(1j)
    stack[4, :, 5, 30] += 5
    stack[6] = 0
    return stack


def test_slices_with_one_fault_share_one_warning_that_names_no_folder(kspace):
    Path("Jane Doe").mkdir()
    write_plain("Jane Doe/scan.h5", kspace=kspace)
    output = recon(scan="Jane Doe/scan.h5")
    (warning,), (spike,) = output.sidecar["warnings"], corrections(output, "spikes")
    assert "slices 1 to 3 and 5 of scan.h5" in warning
    assert "slice 4 of scan.h5" in spike
    assert f"Warning: {warning}" in output.messages
    assert "Jane" not in str(output.sidecar)
    assert [fit is None for fit in output.sidecar["fit"]] == [False] * 6 + [True]
    assert output.sidecar["residual"]["slice"] in (1, 2, 3, 5)


def test_shards_and_chosen_slices_give_the_same_verdict(kspace):
    write_plain(kspace=kspace)
    whole = recon().sidecar
    for shard in (2, 0, 1):
        succeed(f"recon scan.h5 -o shared.nii --shard {shard}/3")
    shared = read_output("shared.nii").sidecar
    assert all(shared[key] == whole[key] for key in ("fit", "residual", "warnings", "guesses"))
    part = recon("--slices 3:5").sidecar
    assert part["fit"] == whole["fit"][3:5]
    assert "slice 3 of" in part["warnings"][0]


def test_a_doubt_about_a_later_input_stands_at_the_top_too(kspace):
    write_plain("good.h5", kspace=kspace[:1])
    write_plain("moved.h5", kspace=kspace[1:2])
    sidecar = recon("moved.h5", "good.h5").sidecar
    assert [len(own["warnings"]) for own in sidecar["inputs"]] == [0, 1]
    assert sidecar["warnings"] == sidecar["inputs"][1]["warnings"]
    assert len(sidecar["fit"]) == 2


def test_volumes_are_named_and_fit_runs_through_the_slices_of_each(kspace):
    np.save("scan.npy", np.stack([kspace[[0, 0]], kspace[[0, 6]], kspace[[1, 0]]]))
    joint = recon("--axes echoes,slices,coils,rows,cols", "scan.npy").sidecar
    assert any("slice 0 in volume 2 of scan.npy" in warning for warning in joint["warnings"])
    sidecar = recon("--axes echoes,slices,coils,rows,cols --set series=separate", "scan.npy").sidecar
    assert "slice 0 in volume 2 of scan.npy" in sidecar["warnings"][0]
    assert [fit is None for fit in sidecar["fit"]] == [False, False, False, True, False, False]


def test_slices_of_an_earlier_version_are_said_to_be_unchecked():
    stored = PROJECT / "tests/jobs/checkpoint-format-1"
    shutil.copy(stored / "scan.npy", "scan.npy")
    os.utime("scan.npy", ns=(10**18, 10**18))
    shutil.copytree(stored / "work", ".a.nii.work")
    assert mrrecon("recon scan.npy -o a.nii --axes slices,rows,cols --phase --edges").exit_code == 0
    sidecar = read_output("a.nii").sidecar
    assert [fit is None for fit in sidecar["fit"]] == [True, False]
    assert "earlier version of mrrecon saved slice 0" in sidecar["guesses"][-1]


def test_an_earlier_version_s_slice_is_solved_again_if_it_now_gets_a_correction(kspace):
    write_plain(kspace=kspace[[0, 4, 0, 0]])
    whole = recon()
    succeed("recon scan.h5 -o a.nii --shard 0/2")
    for part in Path().glob(".a.nii.work/*/*.npz"):
        with np.load(part) as stored:
            arrays = dict(stored)
        arrays["about"] = arrays["about"].item().replace('"checks"', '"unknown"')
        np.savez(part, **arrays | {"image-0": 2 * arrays["image-0"]})
    succeed("recon scan.h5 -o a.nii")
    assert np.array_equal(read_output("a.nii").image, whole.image * [2, 1, 1, 1])


def test_corrections_are_turned_off_by_name_in_any_order(kspace):
    write_plain(kspace=kspace[4:5])
    assert recon("--no-correct all").sidecar["options"] == {"no_correct": list(CORRECTIONS)}
    # Released outputs were made when `all` stood for these.
    released = "spikes,noise-level,delays,shot-phases,average-phases,reversed-centre,reference,header"
    released += ",trajectory-columns"
    descriptions = [
        recon(f"--no-correct {names} -c zero-filled").header["descrip"] for names in (released, "all")
    ]
    assert descriptions[0] == descriptions[1]
    succeed("recon scan.h5 -o a.nii --no-correct Delays,spikes")
    assert "already finished" in succeed("recon scan.h5 -o a.nii --no-correct spikes --no-correct delays")
    assert "`spike`" in refusal("--no-correct spike", status=2)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ([4], "4"),
        ([0, 1], "0 and 1"),
        ([0, 1, 2, 5, 7, 8], "0 to 2, 5, 7 and 8"),
        (range(0, 30, 2), "22 and 3 more"),
    ],
)
def test_ranges_are_written_as_people_do(numbers, text):
    assert ranges_text(numbers).endswith(text)
