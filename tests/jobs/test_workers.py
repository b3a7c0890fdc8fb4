import os
from pathlib import Path
from threading import Barrier

import numpy as np
import pytest

from mrrecon.jobs.workers import ALLOCATIONS, BACKLOG, available_cores, in_order
from tests.support.commands import recon
from tests.support.scans import Exam


def test_image_is_the_same_whatever_the_jobs_or_the_slices():
    Exam(slices=7, acceleration=2, calibration_lines=12, noise=0.02).save()
    whole = recon("--jobs 1").image
    assert np.array_equal(recon("--jobs 4").image, whole)
    part = recon("--slices 3:5")
    assert np.array_equal(part.image, whole[..., 3:5])
    assert set(part.column("slice")) == {3, 4}


def test_work_runs_side_by_side_and_comes_back_in_order():
    together = Barrier(3, timeout=30)

    def work(item, abandoned):
        together.wait()
        return item

    with in_order(work, range(30), jobs=3) as outcomes:
        assert list(outcomes) == list(range(30))


def test_only_a_few_items_are_taken_ahead_and_running_work_is_told_to_stop():
    items = iter(range(1000))
    with in_order(lambda item, abandoned: abandoned, items, jobs=2) as outcomes:
        abandoned = next(outcomes)
        assert not abandoned.is_set()
    assert abandoned.is_set()
    assert next(items) == 2 * BACKLOG


@pytest.mark.parametrize(
    "variable",
    ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "LSB_DJOB_NUMPROC", "NCPUS", "PBS_NUM_PPN"],
)
@pytest.mark.parametrize(("granted", "cores"), [("2", 2), ("500", 128), ("undefined", 128), ("0", 128)])
def test_cores_follow_the_scheduler_and_the_affinity_mask(variable, granted, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(128), raising=False)
    for name in ALLOCATIONS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("mrrecon.jobs.workers.QUOTA", Path("absent"))
    monkeypatch.setenv(variable, granted)
    assert available_cores() == cores


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 128), ("150000 100000", 2)])
def test_cores_follow_a_container_s_quota(quota, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(128), raising=False)
    monkeypatch.setattr("mrrecon.jobs.workers.ALLOCATIONS", ())
    monkeypatch.setattr("mrrecon.jobs.workers.QUOTA", Path("cpu.max"))
    Path("cpu.max").write_text(quota)
    assert available_cores() == cores


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1"}, 128),
        ("1:cpu,cpuacct:/docker/unseen", {"cpu/cpu.cfs_quota_us": "250000"}, 3),
        ("2:cpuset:/x\n1:cpu,cpuacct:/job/step", {"cpu,cpuacct/job/cpu.cfs_quota_us": "400000"}, 4),
        ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 2),
    ],
)
def test_cores_follow_the_quota_of_either_cgroup_version_at_any_depth(membership, files, cores, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(128), raising=False)
    monkeypatch.setattr("mrrecon.jobs.workers.ALLOCATIONS", ())
    monkeypatch.setattr("mrrecon.jobs.workers.QUOTA", Path("cpu.max"))
    monkeypatch.setattr("mrrecon.jobs.workers.MEMBERSHIP", Path("cgroup"))
    Path("cgroup").write_text(membership)
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        Path(name).with_name("cpu.cfs_period_us").write_text("100000\n")
    assert available_cores() == cores
