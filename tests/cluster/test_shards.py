import subprocess
from pathlib import Path

import numpy as np
import pytest

from mrrecon.cluster.array_index import INDICES, parse_shard
from mrrecon.errors import ConfigError
from mrrecon.jobs.shards import Shard
from mrrecon.readers.containers.hdf5_heap import Heap
from mrrecon.readers.containers.named_axes import StoredArray
from mrrecon.recon import plan
from mrrecon.writers.target import Target
from tests.support.commands import AS_PROCESS, mrrecon, read_output, recon
from tests.support.scans import Exam, altered, plain_kspace, regular_mask, write_plain

UNDERSAMPLED = {"acceleration": 2, "calibration_lines": 12, "noise": 0.01}
EXAMS = {
    "slices": {"slices": 5, "echoes_ms": (0, 30), **UNDERSAMPLED},
    "slab": {"matrix": (10, 24), "slices": 8, "slab_oversampling": 1, **UNDERSAMPLED},
    "stack": {"matrix": (24, 24), "slices": 3, "slab_oversampling": 1, "trajectory": "radial", "shots": 16},
}


@pytest.fixture(autouse=True)
def outside_any_array(monkeypatch):
    for name in INDICES:
        monkeypatch.delenv(name, raising=False)


def shard(text, arguments="scan.h5 -o a.nii"):
    result = mrrecon(f"recon {arguments} --shard {text} --debug")
    assert result.exit_code == 0, result.output
    return result.stdout


def assert_as_in_one_run(options=""):
    assert np.array_equal(read_output("a.nii").image, recon(options).image)
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("count", [1, 2, 3, 7, 50])
@pytest.mark.parametrize("total", [0, 1, 7, 48])
def test_shards_cover_the_work_once_and_evenly(total, count):
    shares = [Shard(index, count).share(total) for index in range(count)]
    assert [part for share in shares for part in share] == list(range(total))
    assert np.ptp(list(map(len, shares))) <= 1


@pytest.mark.parametrize("kind", EXAMS)
@pytest.mark.parametrize("indices", [(2, 0, 1), (3, 1, 2)], ids=["from 0", "from 1"])
def test_the_shard_that_completes_the_set_writes_the_image_of_one_run(kind, indices):
    Exam(**EXAMS[kind]).save()
    for index in indices[:-1]:
        assert "Other shards still owe" in shard(f"{index}/3")
    assert "Other shards still owe" in shard(f"{indices[0]}/3")
    assert not Path("a.nii").exists()
    assert shard(f"{indices[-1]}/3").startswith("Wrote a.nii")
    assert "already finished" in shard(f"{indices[0]}/3")
    assert_as_in_one_run()


def test_shards_of_different_counts_and_a_plain_run_complete_each_other():
    Exam(**EXAMS["slices"]).save()
    for text in ("0/2", "3/4", "19/20"):
        shard(text, "scan.h5 -o a.nii -c joint-edges")
    assert "Resuming: 4 of 5" in mrrecon("recon scan.h5 -o a.nii -c joint-edges").stderr
    assert_as_in_one_run("-c joint-edges")


def test_first_stack_waits_for_the_others():
    exam = Exam()
    exam.readouts += [
        altered(one, slice=one.idx.slice + 1) for one in Exam(slices=2, centre_mm=(9, 0, 0)).readouts
    ]
    exam.save()
    shard("0/2")
    assert not list(Path().glob("a*.nii"))
    shard("1/2")
    assert read_output("a_stack-2.nii").image.shape[2] == 2
    assert_as_in_one_run()


def test_tasks_that_finish_together_or_run_twice_do_no_harm():
    write_plain(kspace=plain_kspace(slices=4), mask=regular_mask())
    command = [*AS_PROCESS, "recon", "scan.h5", "-o", "a.nii", "-c", "zero-filled", "--shard"]
    tasks = [
        subprocess.Popen([*command, f"{index}/2"], stderr=subprocess.DEVNULL) for index in (0, 1, 0, 1, 2)
    ]
    assert [task.wait() for task in tasks] == [0] * 5
    assert_as_in_one_run("-c zero-filled")


@pytest.mark.parametrize("overtaken", ["solving", "assembling"])
def test_a_task_that_another_overtakes_ends_well(overtaken, monkeypatch):
    write_plain(kspace=plain_kspace(slices=4), mask=regular_mask())
    shard("0/2", "scan.h5 -o a.nii -c zero-filled")
    module, name = (plan, "reconstruct_slice") if overtaken == "solving" else (Target, "_make_way")
    original = getattr(module, name)

    def late(*given):
        subprocess.run([*AS_PROCESS, "recon", "scan.h5", "-o", "a.nii", "-c", "zero-filled"], check=True)
        return original(*given)

    with monkeypatch.context() as patch:
        patch.setattr(module, name, late)
        assert "already finished" in shard("1/2", "scan.h5 -o a.nii -c zero-filled --jobs 1")
    assert_as_in_one_run("-c zero-filled")


def test_a_shard_reads_its_own_slices_and_a_fixed_few_others(monkeypatch):
    write_plain(kspace=np.tile(plain_kspace(matrix=(128, 128)), (200, 1, 1, 1)))
    values, read = [], StoredArray.read
    monkeypatch.setattr(
        StoredArray, "read", lambda *given: (part := read(*given), values.append(part.size))[0]
    )
    shard("7/50", "scan.h5 -o a.nii -c zero-filled")
    assert sum(values) <= (4 + 10) * 4 * 128 * 128


@pytest.mark.parametrize("kind", ["slab", "stack"])
def test_shards_of_a_staged_slab_do_not_read_it_again(kind, monkeypatch):
    exam = Exam(**EXAMS[kind])
    exam.save()
    assert mrrecon("recon scan.h5 -o a.nii --stage").exit_code == 0
    with monkeypatch.context() as patch:
        sizes, read = [], Heap.read
        patch.setattr(Heap, "read", lambda heap, size, *place: sizes.append(size) or read(heap, size, *place))
        patch.setattr("mrrecon.readers.raw.ismrmrd.hdf5._direct_index", lambda *given: 1 / 0)
        shard("0/2")
        assert sizes.count(exam.readouts[-1].data.nbytes) < len(exam.readouts) / 3
    shard("1/2")
    assert_as_in_one_run()


def test_shards_of_a_staged_slab_do_not_read_its_averages_again(monkeypatch):
    exam = Exam(**EXAMS["slab"])
    exam.readouts += [altered(one, 1j * one.data, average=1) for one in exam.readouts[4:]]
    exam.save()
    assert mrrecon("recon scan.h5 -o a.nii --stage").exit_code == 0
    with monkeypatch.context() as patch:
        patch.setattr("mrrecon.readers.readouts.placement.to_hybrid_space", lambda *given: 1 / 0)
        shard("0/2")
    shard("1/2")
    assert_as_in_one_run()
    assert "average-phases" in read_output("a.nii").sidecar["guesses"][-1]


def test_resubmitting_two_tasks_of_a_batch_does_their_files(monkeypatch):
    for number in range(8):
        write_plain(f"{number}.h5", kspace=plain_kspace())
    for index in (3, 7):
        slurm = {"ID": index, "MIN": 3, "MAX": 7, "COUNT": 2, "STEP": 4}
        for name, value in slurm.items():
            monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
        shard("auto/8", ". -o out/ -c zero-filled")
    assert sorted(path.name for path in Path("out").glob("*.gz")) == ["3.nii.gz", "7.nii.gz"]


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"SLURM_ARRAY_TASK_ID": "0"}, 0),
        ({"SLURM_ARRAY_TASK_ID": "5", "SLURM_ARRAY_TASK_MIN": "1", "SLURM_ARRAY_TASK_STEP": "2"}, 5),
        ({"SLURM_ARRAY_TASK_ID": "9"}, "SLURM_ARRAY_TASK_ID is 9, beyond the 8 shards"),
        ({"SGE_TASK_ID": "8", "SGE_TASK_FIRST": "1"}, 0),
        ({"SGE_TASK_ID": "undefined"}, "needs an array job"),
        ({"SGE_TASK_ID": "undefined", "LSB_JOBINDEX": "0", "SLURM_ARRAY_TASK_ID": "2"}, 2),
        ({"PBS_ARRAY_INDEX": "0"}, 0),
        ({"PBS_ARRAY_INDEX": "8"}, 0),
        ({"PBS_ARRAYID": "3"}, 3),
        ({"PBS_ARRAYID": "3", "SLURM_ARRAY_TASK_ID": "3"}, 3),
        ({"PBS_ARRAYID": "4", "SLURM_ARRAY_TASK_ID": "3"}, "no single index"),
        ({"LSB_JOBINDEX": "1"}, 1),
        ({"LSB_JOBINDEX": "0"}, "needs an array job"),
        ({"SLURM_ARRAY_TASK_ID": "-1"}, "no single index"),
        ({}, "needs an array job"),
    ],
    ids=str,
)
def test_auto_reads_each_scheduler(environment, expected, monkeypatch):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    if isinstance(expected, int):
        assert parse_shard("auto/8") == Shard(expected, 8)
    else:
        with pytest.raises(ConfigError, match=expected):
            parse_shard("auto/8")


@pytest.mark.parametrize("text", ["3", "1/0", "9/8", "-1/4", "auto", "a/b"])
def test_wrong_shard_is_refused(text):
    assert mrrecon(f"recon scan.h5 -o a.nii --shard={text}").exit_code == 2
