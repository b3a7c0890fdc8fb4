import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from mrrecon.cluster import rehearsal
from mrrecon.cluster.slurm import Script
from tests.support.commands import AS_PROCESS, folder_contents, mrrecon, read_output, recon, succeed
from tests.support.outside import local_slurm, needs
from tests.support.scans import Exam, plain_kspace, regular_mask, write_plain
from tests.support.siemens import SiemensExam

AWKWARD = [
    "a b.h5",
    'it\'s "so".h5',
    "$(touch hacked)`touch hacked`.h5",
    "two\n#SBATCH lines\r\n.h5",
    "-ü%j\\.h5",
]


@pytest.fixture(autouse=True)
def scan(in_empty_folder):
    write_plain(kspace=plain_kspace(slices=8), mask=regular_mask())


@pytest.fixture
def submitted(monkeypatch):
    """An sbatch that only notes its arguments."""
    Path("bin").mkdir()
    Path("bin/sbatch").write_text(
        '#!/bin/sh\necho "$@" >> submitted\necho "4$(wc -l < submitted | tr -d " ");cluster"\n'
    )
    Path("bin/sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}/bin{os.pathsep}{os.environ['PATH']}")
    return Path("submitted")


def script_of(arguments):
    result = mrrecon(f"submit --dry-run {arguments}")
    assert result.exit_code == 0, result.output
    return result.stdout


def run_task(script, index):
    subprocess.run(
        ["bash"],
        input=script,
        text=True,
        cwd="/",
        check=True,
        env=os.environ | {"SLURM_ARRAY_TASK_ID": str(index)},
    )


def test_dry_run_prints_a_script_whose_tasks_give_the_local_image():
    before, options = (
        folder_contents(),
        "-c geman-yang --set lambda=0.01 --set iterations=5 --slices 1:7 --phase",
    )
    script = script_of(
        f"--tasks 2 --at-once 1 --jobs 2 --sbatch '-p short --comment=\"a b\"' scan.h5 -o a.nii {options}"
    )
    assert folder_contents() == before
    for directive in ("--array=0-1%1", "--cpus-per-task=2", "--mem=", '-p short "--comment=a b"'):
        assert f"\n#SBATCH {directive}" in script
    run_task(script, 0)
    run_task(script, 1)
    assert np.array_equal(read_output("a.nii").image, recon(options).image)
    assert Path("a_phase.nii").exists()


def test_file_names_stay_text():
    Path("my $scans").mkdir()
    os.chdir("my $scans")
    for name in AWKWARD:
        write_plain(name, kspace=plain_kspace())
    script = script_of(f"--tasks 1 -c zero-filled -o {shlex.quote('out $HOME/')} .")
    assert "#SBATCH lines" not in script.splitlines()
    write_plain("later.h5", kspace=plain_kspace())
    run_task(script, 0)
    written = {path.name for path in Path("out $HOME").glob("*.nii.gz")}
    assert written == {name.replace(".h5", ".nii.gz") for name in AWKWARD}
    assert not Path("hacked").exists()


def test_memory_follows_the_input_unless_the_user_gives_it():
    def asked(options=""):
        lines = script_of(f"--tasks 2 scan.h5 -o a.nii {options}").splitlines()
        return [int(line[14:-1]) for line in lines if line.startswith("#SBATCH --mem=")]

    small = asked()
    write_plain(kspace=plain_kspace(matrix=(320, 320), coils=32))
    assert 200 < small[0] < asked()[0] < 3000
    assert not asked("--sbatch=--mem-per-cpu=1G")


def test_submitting_again_does_only_what_is_missing(submitted):
    for index in (0, 1, 2, 4, 5, 6):
        mrrecon(f"recon scan.h5 -o a.nii --shard {index}/8")
    assert (
        "Submitted job 41 from a.nii.sbatch: 2 tasks." in mrrecon("submit --tasks 8 scan.h5 -o a.nii").stdout
    )
    assert "#SBATCH --array=3,7\n" in Path("a.nii.sbatch").read_text()
    mrrecon("recon scan.h5 -o a.nii")
    assert "Nothing was submitted" in mrrecon("submit --tasks 8 scan.h5 -o a.nii").stdout
    assert len(submitted.read_text().splitlines()) == 1


def test_tasks_of_a_batch_that_have_nothing_to_do_are_left_out():
    for name in "bcd":
        write_plain(f"{name}.h5", kspace=plain_kspace())
    mrrecon("recon c.h5 -o out/")
    assert "--array=0,2-3\n" in script_of("--tasks 4 . -o out/")
    assert "--array=0-7\n" in script_of("--tasks 8 scan.h5 -o a.nii")
    assert "--array=0,2,4,6,8,10,12,14\n" in script_of("--tasks 16 scan.h5 -o a.nii")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("absent.h5 -o a.nii", 1, "absent.h5 does not exist"),
        ("scan.h5 absent.h5 -o out/", 1, "1 of 2 scans failed"),
        ("scan.h5 -o a.nii --set lamda=1", 2, "Did you mean"),
        ("scan.h5 -o a.nii --mask sparse.npy", 1, "no calibration region"),
        ("scan.h5 -o a.nii --sbatch=--array=1-3", 2, "Give --tasks"),
    ],
)
def test_inputs_and_config_are_checked_first(arguments, status, message, submitted):
    np.save("sparse.npy", regular_mask(centre=0))
    result = mrrecon(f"submit --tasks 2 {arguments}")
    assert (result.exit_code, submitted.exists()) == (status, False)
    assert message in result.stderr


def test_refusal_of_sbatch_is_passed_on(submitted):
    Path("bin/sbatch").write_text("#!/bin/sh\necho 'invalid partition' >&2\nexit 1\n")
    result = mrrecon("submit --tasks 2 scan.h5 -o a.nii")
    assert (result.exit_code, "invalid partition" in result.stderr) == (1, True)


ON_SLURM = """
set -e
drain() { for _ in $(seq 600); do [ -z "$(squeue -h)" ] && return; sleep 0.2; done; exit 1; }
"$@" --sbatch="--hold --comment='a #b'" | tee first
job=$(grep -o 'job [0-9]*' first | cut -c5-)
scontrol show job "$job" | grep 'Comment=a #b'
scancel "${job}_1"
scontrol release "$job" || true
drain
test ! -e a.nii
"$@" --sbatch=--wait | tee second
"""


@pytest.mark.slow
@needs("slurmctld")
def test_real_slurm_gives_the_local_image_after_a_task_is_cancelled_and_resubmitted():
    submit = [*AS_PROCESS, "submit", "--tasks", "3", "scan.h5", "-o", "a.nii"]
    subprocess.run([local_slurm(), "bash", "-c", ON_SLURM, "-", *submit], check=True, timeout=300)
    assert "3 tasks" in Path("first").read_text()
    assert "1 task." in Path("second").read_text()
    assert np.array_equal(read_output("a.nii").image, recon().image)


@pytest.mark.slow
@needs("slurmctld")
def test_real_slurm_stages_a_large_slab_before_its_array():
    Exam(matrix=(16, 24), slices=8, slab_oversampling=1, acceleration=2, calibration_lines=12).save()
    everything_is_large = (
        "import mrrecon.cli as c, mrrecon.cluster.submission as s; s.LARGE_INPUT = 0; c.main()"
    )
    submit = [
        AS_PROCESS[0],
        "-c",
        everything_is_large,
        "submit",
        "--tasks=2",
        "--sbatch=--wait",
        "scan.h5",
        "-oa.nii",
    ]
    subprocess.run([local_slurm(), *submit], check=True, timeout=300)
    assert "is staged" in next(Path().glob("mrrecon-stage-*.log")).read_text()
    assert np.array_equal(read_output("a.nii").image, recon().image)


@pytest.mark.parametrize("save", [SiemensExam.save, SiemensExam.save_dat])
def test_the_array_waits_for_the_job_that_stages(save, submitted, monkeypatch):
    save(SiemensExam(slices=2), name="scan.h5")
    monkeypatch.setattr("mrrecon.cluster.submission.LARGE_INPUT", 0)
    assert mrrecon("submit --tasks 2 scan.h5 -o a.nii").exit_code == 0
    first, second = submitted.read_text().splitlines()
    assert first.endswith("a.nii.stage.sbatch")
    assert "--dependency=afterok:41" in second


@pytest.mark.parametrize("option", ["", "--overwrite"])
def test_only_mrrecon_s_own_unchanged_script_is_replaced(option, submitted):
    for tasks in (2, 4):
        assert "from a.nii.sbatch" in succeed(f"submit --tasks {tasks} scan.h5 -o a.nii {option}")
    edited = Path("a.nii.sbatch").read_text().replace("--array=0-3", "--array=0-3 --time=5")
    Path("a.nii.sbatch").write_text(edited)
    for _ in range(2):
        assert "from a.nii-2.sbatch" in succeed(f"submit --tasks 2 scan.h5 -o a.nii {option}")
    assert "--time=5" in Path("a.nii.sbatch").read_text()
    assert submitted.read_text().endswith("a.nii-2.sbatch\n")


def test_more_paths_than_a_command_line_holds_reach_the_tasks():
    # The batch knows these as one scan, which keeps the test short.
    words = [("-c", "zero-filled", "-o", "out/", "--"), *[("./" * 1500 + "scan.h5",)] * 1500]
    script = Script("A test.", [], [], words)
    saved = script.save(Path("mrrecon"), ".sbatch").read_text()
    assert len(saved) < 1000 < 4 << 20 < len(script.text())
    for text in (saved, script.text().decode()):
        run_task(text, 0)
        assert read_output("out/scan.nii.gz").image.shape[2] == 8
        shutil.rmtree("out")


def test_long_arguments_stay_text_and_outlive_the_next_submission(submitted, monkeypatch):
    monkeypatch.setattr("mrrecon.cluster.slurm.LONGEST_COMMAND", 0)
    Path("scans").mkdir()
    names = [*AWKWARD, os.fsdecode(b"\xe9.h5")]
    for name in names:
        write_plain(f"scans/{name}", kspace=plain_kspace())
    succeed("submit --tasks 1 -c zero-filled scans -o out/")
    waiting = Path("out/mrrecon.sbatch").read_text()
    succeed("submit --tasks 1 scan.h5 -o out/")
    run_task(waiting, 0)
    assert {path.name for path in Path("out").glob("*.gz")} == {f"{name[:-3]}.nii.gz" for name in names}


@pytest.mark.parametrize("config", ["MaxArraySize   = 3", "MaxArraySize = 9\nScheduler = max_array_tasks=3"])
def test_the_array_is_no_larger_than_slurm_allows(config, submitted):
    Path("bin/scontrol").write_text(f"#!/bin/sh\necho '{config}'\n")
    Path("bin/scontrol").chmod(0o755)
    result = mrrecon("submit --tasks 8 scan.h5 -o a.nii --dry-run")
    assert all(text in result.output for text in ("--array=0-2\n", "--shard auto/3", "MaxArraySize"))


@pytest.mark.parametrize(
    ("option", "asks"), [("--mem-bind=local", True), ("--mem 2G", False), ("--mem-per-gpu=1G", False)]
)
def test_only_a_memory_request_replaces_the_script_s_own(option, asks):
    assert ("\n#SBATCH --mem=" in script_of(f"--tasks 2 scan.h5 -o a.nii --sbatch='{option}'")) == asks


@pytest.mark.parametrize("option", ["-c3", "-p short -c 3", "--cpus-per-task=3", "-c 2 --cpus-per-task 3"])
def test_cores_that_sbatch_is_asked_for_are_used(option):
    script = script_of(f"--tasks 2 scan.h5 -o a.nii --sbatch='{option}'")
    assert "--jobs 3 " in script
    assert "#SBATCH --requeue\n#SBATCH --open-mode=append\n" in script


REQUEUED = """
set -e
await() { for _ in $(seq 600); do eval "$1" && return; sleep 0.2; done; exit 1; }
echo MaxArraySize=1 >> "$SLURM_CONF"
scontrol reconfigure
"$@" | tee submitted
job=$(grep -o 'job [0-9]*' submitted | cut -c5-)
trap 'scancel "$job"; await "! squeue -h | grep -q ."' EXIT
await 'grep -qs "8 slices" mrrecon-*.log'
scontrol show job "$job" > running
# Slurm tells a job's runs apart by the second in which they start.
sleep 2
scontrol requeue "$job"
await 'squeue -h -t PD | grep -q .'
# Slurm delays a requeued job by two minutes, and may do so again while it clears up the first run.
hasten() { scontrol update "JobId=$job" StartTime=now 2>/dev/null || true; }
await 'hasten; [ "$(grep -c "8 slices" mrrecon-*.log)" = 2 ]'
"""


@pytest.mark.slow
@needs("slurmctld")
def test_real_slurm_takes_a_capped_array_and_a_requeued_task_keeps_its_log():
    endless = ["--set=iterations=1000000", "--set=tolerance=0"]
    submit = [*AS_PROCESS, "submit", "--tasks=4", "--sbatch=-c 1 --mem-bind=none", "scan.h5", "-oa.nii"]
    subprocess.run([local_slurm(), "bash", "-c", REQUEUED, "-", *submit, *endless], check=True, timeout=400)
    assert "1 task." in Path("submitted").read_text()
    assert "MinMemoryNode=0" not in Path("running").read_text()
    assert next(Path().glob("mrrecon-*.log")).read_text().count("8 slices") == 2


@pytest.mark.parametrize("is_large_slab", [False, True])
def test_submit_rehearses_the_configs_solver_but_a_dry_run_does_not(submitted, monkeypatch, is_large_slab):
    if is_large_slab:
        Exam(slices=6, slab_oversampling=1).save("scan.h5")
        monkeypatch.setattr("mrrecon.cluster.submission.LARGE_INPUT", 1)
    solved, reconstruct = [], rehearsal.reconstruct

    def noting(request, *others):
        reconstruct(request, *others)
        solved.append((request.method.potential, request.method.iterations, submitted.exists()))

    monkeypatch.setattr(rehearsal, "reconstruct", noting)
    arguments = "--tasks 2 scan.h5 -o a.nii -c geman-yang --set potential=huber"
    script_of(arguments)
    assert not solved
    succeed(f"submit {arguments}")
    assert solved == [("huber", 2, False)]
    assert not [path for path in Path().glob("*a.*") if path.suffix != ".sbatch"]
