"""mrrecon replaces or deletes a file unasked only if the bytes are still the ones that it wrote."""

import errno
import hashlib
import json
import os
import shutil
import subprocess
from pathlib import Path

import nibabel
import numpy as np
import pytest

from mrrecon.recon import plan
from mrrecon.writers import ownership, target
from tests.support.commands import (
    AS_PROCESS,
    PROJECT,
    folder_contents,
    mrrecon,
    read_output,
    refusal,
    succeed,
)
from tests.support.scans import Exam, plain_kspace, two_stacks, write_image, write_plain

RUN = "recon scan.h5 -o t1.nii.gz -c zero-filled"
OTHER = f"{RUN} --slices 0:1"
FILES = ["t1.nii.gz", "t1.json", "t1.convergence.csv", "t1_phase.nii.gz", "t1_phase.json"]


@pytest.fixture(autouse=True)
def scan(in_empty_folder):
    write_plain(kspace=plain_kspace(slices=2))


def derive(name, source="t1.nii.gz"):
    """Save new voxels under an output's own header, as users' tools do."""
    image = nibabel.load(source, mmap=False)
    nibabel.save(nibabel.Nifti1Image(image.get_fdata() + 1, image.affine, image.header), name)


def edit(name):
    path = Path(name)
    if ".nii" in name:
        derive(name, name)
    elif name.endswith(".json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"TaskName": "rest"}), "utf-8-sig")
    else:
        path.write_bytes(path.read_bytes() + b"# looks fine\n")
    return path.read_bytes()


def names():
    return {path.name for path in Path().glob("t1*")}


def test_the_sidecar_holds_each_image_s_sha256():
    succeed(f"{RUN} --phase")
    recorded = read_output("t1.nii.gz").sidecar["manifest"]["sha256"]
    for ending in (".nii.gz", "_phase.nii.gz"):
        assert recorded[ending] == hashlib.sha256(Path(f"t1{ending}").read_bytes()).hexdigest()


@pytest.mark.parametrize("edited", FILES)
def test_an_edited_output_is_finished_and_only_overwrite_restores_it(edited):
    succeed(f"{RUN} --phase")
    original, changed = folder_contents(), edit(edited)
    assert "already finished" in succeed(f"{RUN} --phase")
    assert Path(edited).read_bytes() == changed
    succeed(f"{RUN} --phase --overwrite")
    assert folder_contents() == original
    assert "already finished" in succeed(f"{RUN} --phase --overwrite")


@pytest.mark.parametrize(("edited", "deleted"), [(a, b) for a in FILES for b in FILES if a != b])
def test_a_missing_file_is_made_up_for_and_an_edited_one_stays(edited, deleted):
    succeed(f"{RUN} --phase")
    changed = edit(edited)
    Path(deleted).unlink()
    result = mrrecon(f"{RUN} --phase")
    assert (result.exit_code, names(), Path(edited).read_bytes()) == (0, set(FILES), changed)
    assert f"Note: {edited} was left as it is" in result.stderr
    assert "already finished" in succeed(f"{RUN} --phase")


@pytest.mark.parametrize("edited", [None, "t1.json", "t1.convergence.csv"])
def test_other_settings_replace_the_log_and_sidecar_of_a_deleted_image_only_if_unchanged(edited):
    succeed(RUN)
    Path("t1.nii.gz").unlink()
    changed = edited and edit(edited)
    assert mrrecon(OTHER).exit_code == (edited is not None)
    assert Path(edited).read_bytes() == changed if edited else read_output("t1.nii.gz").image.shape[2] == 1


@pytest.mark.parametrize("name", ["t1_phase.nii.gz", "t1_phase.json"])
def test_a_user_s_file_is_not_taken_for_the_phase(name):
    succeed(RUN)
    derive(name) if ".nii" in name else Path(name).write_text('{"Units": "deg"}')
    assert f"{name} exists" in refusal("-c zero-filled --phase", output="t1.nii.gz")


def test_an_image_that_has_the_phase_s_name_is_not_taken_for_it():
    succeed(RUN.replace("t1", "t1_phase"))
    assert "t1_phase.json exists" in refusal("-c zero-filled --phase", output="t1.nii.gz")


@pytest.mark.parametrize("change", ["", "t1_phase.nii.gz", "t1_phase.json", "t1.json", "no sidecar"])
def test_overwrite_removes_an_old_phase_only_if_its_checksum_holds(change):
    succeed(f"{RUN} --phase")
    if change:
        Path("t1.json").unlink() if change == "no sidecar" else edit(change)
    derive("t1_edges.nii.gz")
    derive("t1_stack-2_brainmask.nii.gz")
    shutil.copy("t1.nii.gz", "t1_stack-2.nii.gz")
    result = mrrecon(f"{OTHER} --overwrite")
    left = {"": [], "t1.json": [], "t1_phase.json": FILES[4:]}.get(change, FILES[3:])
    users = {"t1_edges.nii.gz", "t1_stack-2_brainmask.nii.gz", "t1_stack-2.nii.gz"}
    assert names() == {*FILES[:3], *left, *users}
    assert all(f"Note: {name} was left" in result.stderr for name in [*left[:1], "t1_edges.nii.gz"])


@pytest.mark.parametrize("edited", [None, "t1_stack-2.nii.gz", "t1_stack-2.json"])
def test_overwrite_removes_a_stack_that_the_new_scan_lacks_unless_it_was_edited(edited):
    two_stacks().save()
    succeed(f"{RUN} --phase")
    if edited:
        edit(edited)
    Exam().save()
    succeed(f"{RUN} --overwrite")
    image = ["t1_stack-2.nii.gz", "t1_stack-2.convergence.csv"] if edited == "t1_stack-2.nii.gz" else []
    assert names() == {*FILES[:3], *image, *(["t1_stack-2.json"] if edited else [])}


def test_an_unpacked_twin_is_never_touched_and_does_not_stop_a_rerun():
    succeed(RUN)
    derive("t1.nii")
    twin = Path("t1.nii").read_bytes()
    assert "t1.nii was left" in mrrecon(f"{OTHER} --overwrite").stderr
    assert "already finished" in succeed(OTHER)
    assert Path("t1.nii").read_bytes() == twin


def test_a_symbolic_link_is_the_user_s_and_its_target_is_never_written():
    Path("t1.nii.gz").symlink_to("not mounted")
    assert "t1.nii.gz exists" in refusal("-c zero-filled", output="t1.nii.gz")
    succeed(f"{RUN} --phase --overwrite")
    for name in ("t1.nii.gz", "t1_phase.nii.gz"):
        Path(name).rename(f"annex-{name}")
        Path(name).symlink_to(f"annex-{name}")
    annexed = Path("annex-t1.nii.gz").read_bytes()
    assert "already finished" in succeed(f"{RUN} --phase")
    succeed(f"{OTHER} --overwrite")
    assert (Path("annex-t1.nii.gz").read_bytes(), Path("t1_phase.nii.gz").is_symlink()) == (annexed, True)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("moment", ["solving", "renaming", "renaming without hard links"])
def test_a_file_that_appears_during_the_run_survives_and_so_do_the_slices(name, moment, monkeypatch):
    def unsupported(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    module, step = (plan, "reconstruct_slice") if moment == "solving" else (target, "put_in_place")
    original = getattr(module, step)

    def meanwhile(*given):
        if moment == "solving" or given[1].name == name:
            Path(name).write_text("mine")
        return original(*given)

    if "without" in moment:
        monkeypatch.setattr(os, "link", unsupported)
    with monkeypatch.context() as patch:
        patch.setattr(module, step, meanwhile)
        result = mrrecon(f"{RUN} --phase")
    assert (result.exit_code, Path(name).read_text()) == (1, "mine")
    assert f"{name} exists" in result.stderr
    Path(name).unlink()
    assert "Resuming: 2 of 2" in mrrecon(f"{RUN} --phase").stderr
    assert names() == set(FILES)


def test_a_file_that_is_saved_again_while_it_is_checked_survives(monkeypatch):
    Path("draft").write_text("new")
    Path("page.html").write_bytes(ownership.sealed(b"old</html>\n", ".html"))
    is_own = ownership.is_own
    saves = ["mine"]

    def slowly(path, recorded):
        answer = is_own(path, recorded)
        if saves:
            path.write_text(saves.pop())
        return answer

    monkeypatch.setattr(ownership, "is_own", slowly)
    assert not ownership.put_in_place(Path("draft"), Path("page.html"), overwrite=False)
    assert Path("page.html").read_text() == "mine"


@pytest.mark.parametrize("renames", range(5))
@pytest.mark.parametrize("before", ["nothing", "other settings"])
def test_a_run_that_dies_between_two_renames_leaves_only_files_that_it_knows(renames, before, monkeypatch):
    solver = "recon scan.h5 -o t1.nii.gz --phase -c artur --set iterations=2"
    if before != "nothing":
        succeed(f"{solver} --set lambda=1")
        for name in ("t1.nii.gz", "t1_phase.nii.gz"):
            Path(name).unlink()
    allowed, put = iter(range(renames)), target.put_in_place
    with monkeypatch.context() as patch:
        patch.setattr(target, "put_in_place", lambda *given: (next(allowed), put(*given))[1])
        assert mrrecon(solver).exit_code == 1
    shutil.rmtree(".t1.nii.gz.work")
    result = mrrecon(solver)
    assert (result.exit_code, "Note:" in result.stderr) == (0, False)
    assert "already finished" in succeed(f"{solver} --overwrite")


@pytest.mark.parametrize("option", ["", "--overwrite"])
@pytest.mark.parametrize("step", ["draft_checksum", "is_copy", "put_in_place"])
def test_a_task_that_is_overtaken_at_the_very_end_harms_nothing(step, option, monkeypatch):
    original = getattr(target, step)
    other = [*AS_PROCESS, *RUN.split(), "--phase"]

    def late(*given):
        if not Path("t1.nii.gz").exists():
            subprocess.run(other, check=True, capture_output=True)
        return original(*given)

    with monkeypatch.context() as patch:
        patch.setattr(target, step, late)
        succeed(f"{RUN} --phase --shard 0/1 {option}")
    assert "already finished" in succeed(f"{RUN} --phase --overwrite")


def test_users_files_in_the_work_folder_stay():
    succeed(f"{RUN} --shard 0/2")
    (parts,) = Path(".t1.nii.gz.work").iterdir()
    Path(".t1.nii.gz.work/input-notes").mkdir()
    mine = {parts / "notes.txt", parts.parent / "0.npz", parts.parent / "input-notes/1.npz"}
    for path in mine:
        path.write_text("mine")
    for _ in range(2):
        succeed(RUN)
        assert {path for path in folder_contents() if ".work" in str(path)} == mine


def test_restore_keeps_an_edited_result():
    write_image(np.random.default_rng(0).random((12, 10)))
    command = "restore image.nii -o t1.nii.gz -c artur --set iterations=2"
    succeed(command)
    changed = edit("t1.nii.gz")
    assert "t1_edges.nii.gz" in succeed(f"{command} --edges")
    assert Path("t1.nii.gz").read_bytes() == changed


@pytest.fixture
def released():
    """Copy what version 0.2.0 wrote, and return its command."""
    shutil.copytree(PROJECT / "tests/writers/output-0.2.0", ".", dirs_exist_ok=True)
    shutil.copy(PROJECT / "tests/jobs/checkpoint-format-1/scan.npy", "scan.npy")
    os.utime("scan.npy", ns=(10**18, 10**18))
    return "recon scan.npy -o t1.nii.gz -c zero-filled --axes slices,rows,cols"


def test_an_output_of_the_release_is_finished_and_is_completed_without_being_replaced(released):
    before = folder_contents()
    assert "already finished" in succeed(f"{released} --phase")
    Path("t1.convergence.csv").unlink()
    succeed(f"{released} --phase")
    assert folder_contents() == before


def test_an_output_of_the_release_loses_only_the_names_that_overwrite_writes(released):
    result = mrrecon(f"{released} --slices 0:1 --overwrite")
    assert "manifest" in read_output("t1.nii.gz").sidecar
    assert (names(), "t1_phase.nii.gz was left" in result.stderr) == (set(FILES), True)
