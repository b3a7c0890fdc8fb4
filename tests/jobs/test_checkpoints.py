"""Running the same command again is always safe."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mrrecon.recon import plan
from tests.support.commands import AS_PROCESS, PROJECT, mrrecon, read_output, recon, refusal
from tests.support.scans import Exam, plain_kspace, regular_mask, write_plain

COMMAND = "recon scan.h5 -o out/a.nii.gz --phase"
FILES = ["a.convergence.csv", "a.json", "a.nii.gz", "a_phase.json", "a_phase.nii.gz"]

# Each line of input names a signal and a moment. A fork of this process then runs the command, and signals
# itself at that step among all that touch a file or store a slice.
KILLER = """
import itertools, os, sys
from mrrecon.cli import main
def run(output):
    main(["recon", "scan.h5", "-o", output, "--phase", "--jobs", "2"], standalone_mode=False)
sys.stdout = sys.stderr
run("whole/a.nii.gz")
from mrrecon.writers.nifti import VoxelWriter
for line in sys.stdin:
    sent, moment = map(int, line.split())
    if pid := os.fork():
        os.write(1, b"%d\\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        continue
    steps, store = itertools.count(), VoxelWriter.store
    def step(event="os.rename", arguments=("out/",)):
        changes = event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir")
        if (changes or (event == "open" and "out/" in str(arguments[0]))) and next(steps) == moment:
            os.kill(os.getpid(), sent)
    VoxelWriter.store = lambda *given: step() or store(*given)
    sys.addaudithook(step)
    try:
        run("out/a.nii.gz")
    except SystemExit as stop:
        os._exit(stop.code)
    os._exit(0)
"""


@pytest.fixture(autouse=True)
def scan(in_empty_folder):
    write_plain(kspace=plain_kspace(slices=6), mask=regular_mask())


@pytest.fixture
def solved(monkeypatch):
    """The slices that are solved from now on. Those in `failing` raise its error."""
    indices, solve = type("Solved", (list,), {"failing": {}})(), plan.reconstruct_slice

    def spy(volumes, index, *others):
        indices.append(index)
        if index in indices.failing:
            raise indices.failing[index]
        return solve(volumes, index, *others)

    monkeypatch.setattr(plan, "reconstruct_slice", spy)
    return indices


def parts():
    return sorted(Path("out").glob(".*.work/*/*.npz"))


def assert_whole(folder="whole"):
    if not Path(folder).exists():
        mrrecon(COMMAND.replace("out/", f"{folder}/"))
    assert sorted(path.name for path in Path("out").iterdir()) == FILES
    for name in FILES[1:]:
        assert Path("out", name).read_bytes() == Path(folder, name).read_bytes()
    ours, theirs = (read_output(f"{one}/a.nii.gz") for one in ("out", folder))
    assert np.array_equal(ours.column("cost"), theirs.column("cost"))


def test_runs_that_are_killed_at_any_moment_resume_to_the_same_image(rng, solved):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    statuses, kept, published = [], [], []
    with subprocess.Popen([sys.executable, "-c", KILLER], text=True, **pipes) as killer:
        for moment in range(0, 72, 2):
            sent = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
            print(sent, moment + rng.integers(2), file=killer.stdin, flush=True)
            statuses.append(int(killer.stdout.readline()))
            assert statuses[-1] in (0, -9 if sent == signal.SIGKILL else 128 + sent)
            kept.append(len(parts()))
            published.append(Path("out/a.nii.gz").exists())
            solved.clear()
            assert mrrecon(COMMAND).exit_code == 0
            assert len(solved) == (0 if published[-1] else 6 - kept[-1])
            assert_whole()
            shutil.rmtree("out")
    # The kills fell before, during and after the solving, and after the image appeared.
    stopped = {
        (count, whole) for status, count, whole in zip(statuses, kept, published, strict=True) if status
    }
    assert {(0, False), (6, False), (6, True)} < stopped
    assert any(0 < count < 6 and not whole for count, whole in stopped)


@pytest.mark.parametrize("limit", [4_000, 30_000, 100_000])
def test_a_disk_that_fills_up_gives_a_message_and_the_next_run_goes_on(limit):
    def confine():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    # The log is the largest file, so the last limit is reached late.
    long = ["--set", "iterations=300", "--set", "tolerance=0"]
    mrrecon(" ".join([COMMAND.replace("out/", "whole/"), *long]))
    full = subprocess.run(
        [*AS_PROCESS, *COMMAND.split(), *long], preexec_fn=confine, capture_output=True, text=True
    )
    assert full.returncode == 1
    assert "Error: cannot" in full.stderr
    assert not Path("out/a.nii.gz").exists()
    assert ("Resuming" in mrrecon(" ".join([COMMAND, *long])).stderr) == (limit == 100_000)
    assert_whole()


def test_a_disk_that_is_full_at_the_very_end_loses_no_slice(solved, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert "No space left" in mrrecon(COMMAND).stderr
    assert mrrecon(COMMAND).exit_code == 0
    assert sorted(solved) == list(range(6))
    assert_whole()


@pytest.mark.parametrize(("tight", "remedy"), [("scratch", "--scratch"), ("out", "same command again")])
def test_space_is_checked_before_any_slice_is_solved(tight, remedy, solved, monkeypatch):
    usage = shutil.disk_usage(".")
    monkeypatch.setattr(
        shutil, "disk_usage", lambda path: usage._replace(free=100) if str(path) == tight else usage
    )
    message = refusal("--scratch scratch", output="out/a.nii")
    assert f"not enough disk space in {tight}" in message
    assert remedy in message
    assert not solved


def test_scratch_folder_is_used_and_left_empty():
    Exam(matrix=(12, 10), slices=4, slab_oversampling=1).save()
    recon("--scratch new/scratch")
    assert not list(Path("new/scratch").iterdir())
    assert "scratch data in scan.h5/below" in refusal("--scratch scan.h5/below")


def test_one_failed_slice_does_not_throw_away_the_others(solved):
    solved.failing = {1: MemoryError()}
    result = mrrecon(COMMAND)
    assert (result.exit_code, len(parts())) == (1, 5)
    assert "1 of 6 slices failed. The others are kept" in result.stderr
    solved.clear()
    solved.failing = {}
    assert "Resuming: 5 of 6 slices" in mrrecon(COMMAND).stderr
    assert solved == [1]
    assert_whole()


def test_torn_and_misplaced_parts_are_solved_again(solved):
    mrrecon(f"{COMMAND} --shard 0/2")
    first, second, third = parts()
    raw = bytearray(first.read_bytes())
    raw[len(raw) // 4] ^= 1
    first.write_bytes(raw)
    shutil.copy(second, second.with_name("4.npz"))
    third.write_bytes(third.read_bytes()[:5000])
    solved.clear()
    assert mrrecon(COMMAND).exit_code == 0
    assert sorted(solved) == [0, 2, 3, 4, 5]
    assert_whole()


@pytest.mark.parametrize("change", ["settings", "mask", "input", "input with its old time"])
def test_stale_parts_are_never_mixed_in(change, solved):
    np.save("mask.npy", regular_mask(step=4))
    mrrecon(
        f"{COMMAND} --shard 0/2 " + {"settings": "--set lambda=1", "mask": "--mask mask.npy"}.get(change, "")
    )
    if change.startswith("input"):
        before = Path("scan.h5").stat()
        write_plain(kspace=plain_kspace(slices=6)[::-1], mask=regular_mask())
        os.utime("scan.h5", ns=(0, before.st_mtime_ns + (change == "input")))
    solved.clear()
    mrrecon(COMMAND)
    assert len(solved) == 6
    assert_whole()


def test_an_input_that_changes_during_the_run_gives_no_image(monkeypatch):
    solve = plan.reconstruct_slice
    monkeypatch.setattr(
        plan, "reconstruct_slice", lambda *given: os.utime("scan.h5", (1, 1)) or solve(*given)
    )
    assert "changed during the run" in mrrecon(COMMAND).stderr
    assert not Path("out/a.nii.gz").exists()


def test_stored_checkpoint_of_format_1_is_resumed(solved):
    stored = PROJECT / "tests/jobs/checkpoint-format-1"
    shutil.copy(stored / "scan.npy", "scan.npy")
    os.utime("scan.npy", ns=(10**18, 10**18))
    shutil.copytree(stored / "work", ".a.nii.work")
    assert mrrecon("recon scan.npy -o a.nii --axes slices,rows,cols --phase --edges").exit_code == 0
    assert solved == [1]
    (part,) = stored.glob("work/*/0.npz")
    with np.load(part) as arrays:
        output = read_output("a.nii")
        assert np.array_equal(output.image[..., 0], arrays["image-0"])
        assert np.array_equal(output.beside("phase").get_fdata()[..., 0], arrays["phase-0"])
        assert output.column("data")[0] == pytest.approx(arrays["log-0"][0, 0])


def test_a_run_that_was_begun_before_the_groups_goes_on_with_blocks(solved):
    assert mrrecon("recon scan.h5 -o a.nii --slices 0:2 --shard 0/2").exit_code == 0
    (part,) = Path(".a.nii.work").glob("*/0.npz")
    with np.load(part) as stored:
        arrays, about = dict(stored), json.loads(stored["about"].item())
    del about["revision"]
    np.savez(part, **arrays | {"about": json.dumps(about)})
    assert mrrecon("recon scan.h5 -o a.nii --slices 0:2").exit_code == 0
    assert solved == [0, 1]
    output = read_output("a.nii")
    assert output.sidecar["config"]["refine_by"] == "blocks"
    for name, is_same in (("blocks", True), ("groups", False)):
        assert mrrecon(f"recon scan.h5 -o {name}.nii --slices 0:2 --set refine_by={name}").exit_code == 0
        assert np.array_equal(read_output(f"{name}.nii").image[..., 1], output.image[..., 1]) == is_same


def test_a_sidecar_from_before_the_groups_repeats_its_run_and_its_output_is_finished():
    assert mrrecon("recon scan.h5 -o new.nii --slices 0:2").exit_code == 0
    earlier = read_output("new.nii").sidecar
    del earlier["config"]["refine_by"]
    Path("earlier.json").write_text(json.dumps(earlier))
    # Its fingerprint is the one without the key, which is also the default's.
    assert "already finished" in mrrecon("recon scan.h5 -o new.nii --slices 0:2 -c earlier.json").output
    assert (
        "already finished"
        not in mrrecon("recon scan.h5 -o new.nii --slices 0:2 --set refine_by=blocks").output
    )

    # So the two share a checkpoint, but not its parts.
    assert mrrecon("recon scan.h5 -o again.nii --slices 0:2 --shard 0/2").exit_code == 0
    assert mrrecon("recon scan.h5 -o again.nii --slices 0:2 -c earlier.json").exit_code == 0
    assert mrrecon("recon scan.h5 -o blocks.nii --slices 0:2 --set refine_by=blocks").exit_code == 0
    assert np.array_equal(read_output("again.nii").image, read_output("blocks.nii").image)
