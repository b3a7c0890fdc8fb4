"""A Bruker scan is a folder: how it is named, found in a study, shared out and recognised as finished."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mrrecon
from tests.support.bruker import AXIAL, SUBJECT, BrukerScan
from tests.support.commands import PROJECT, folder_contents, info, read_output, recon, refusal, succeed

STUDY = f"20150925_{SUBJECT}_1_13"
SLICES = tuple((AXIAL, (0, 1, depth)) for depth in (-2, 0, 2))


@pytest.mark.parametrize(("version", "samples"), [(6, "fid"), (360, "rawdata.job0")])
def test_folder_and_samples_name_the_same_scan(version, samples):
    folder = BrukerScan(version=version).save(f"{STUDY}/7")
    succeed(f"recon {folder} -o image.nii -c zero-filled")
    before = folder_contents()
    succeed(f"recon {folder}/{samples} -o image.nii -c zero-filled")
    assert folder_contents() == before
    assert read_output("image.nii").sidecar["input"] == info(scan=folder)["input"] == f"7/{samples}"


@pytest.mark.parametrize("name", [f"{STUDY}/7", SUBJECT, "20150925"])
def test_no_output_names_the_subject_or_the_date(name):
    BrukerScan().save(name)
    Path("out").mkdir()
    mrrecon.reconstruct_file(name, "out/image.nii", config="zero-filled", phase=True)
    written = b"".join(path.read_bytes() for path in Path("out").iterdir())
    assert not [text for text in (b"ller", b"20150925", b"2015-09") if text in written]


@pytest.mark.parametrize("changed", ["fid", "acqp", "method"])
def test_output_is_not_finished_once_any_file_of_the_scan_changes(changed):
    BrukerScan().save()
    succeed("recon 7 -o image.nii -c zero-filled")
    os.utime(f"7/{changed}", (0, 0))
    assert "--overwrite" in refusal("-c zero-filled", "7", output="image.nii")


def test_shards_give_the_image_of_one_run():
    BrukerScan(slices=SLICES).save()
    for shard in (0, 1):
        succeed(f"recon 7 -o shared.nii -c zero-filled --shard {shard}/2")
    succeed("recon 7 -o shared.nii -c zero-filled")
    assert np.array_equal(read_output("shared.nii").image, recon("-c zero-filled", "7").image)


def test_study_stands_for_its_scans_in_a_batch():
    for name, scan in {
        "2": BrukerScan(),
        "10": BrukerScan(version=360),
        "3": BrukerScan(method="AdjRefPow"),
        "4": BrukerScan(),
        "AdjResult/1": BrukerScan(),
        "2/pdata/1/copy": BrukerScan(),
    }.items():
        scan.save(f"study/{name}")
    Path("study/4/fid").unlink()
    Path("study/subject").write_text("##TITLE=\n")
    np.save("study/2/pdata/1/map.npy", np.ones((4, 4)))

    assert "2 written" in succeed("recon study -o images/ -c zero-filled")
    assert sorted(path.name for path in Path("images").glob("*.nii.gz")) == ["10.nii.gz", "2.nii.gz"]
    # `submit` names each scan by its samples, and a list may name it either way.
    Path("list.txt").write_text("study/2\nstudy/2/fid\n")
    assert "2 finished before" in succeed("recon list.txt study/10/rawdata.job0 -o images/ -c zero-filled")
    assert "study/10/rawdata.job0" in succeed("submit study -o other/ --tasks 2 --dry-run")
    assert "is a ParaVision study" in refusal(scan="study")


def test_scans_of_two_studies_keep_their_studies_apart():
    for name in ("all/a/1", "all/b/1", "all/b/2"):
        BrukerScan().save(name)
    succeed("recon all -o images/ -c zero-filled")
    images = sorted(str(path) for path in Path("images").rglob("*.nii.gz"))
    assert images == ["images/a/1.nii.gz", "images/b/1.nii.gz", "images/b/2.nii.gz"]


def test_scan_is_read_from_within_its_folder(monkeypatch):
    monkeypatch.chdir(BrukerScan().save())
    assert [recon("-c zero-filled", name).sidecar["input"] for name in (".", "fid")] == ["7/fid"] * 2


def test_brukerapi_loads_only_for_a_bruker_scan():
    code = "import sys, mrrecon.readers.discovery; print(*sys.modules)"
    assert "brukerapi" not in subprocess.check_output([sys.executable, "-c", code], cwd=PROJECT, text=True)
