"""--strict writes as usual, and exits 1 if there is a warning. A corner origin gives one."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import mrrecon, read_output, succeed
from tests.support.scans import plain_kspace, two_stacks, write_plain

QUICK = "-c zero-filled"


@pytest.fixture(autouse=True)
def scans(in_empty_folder):
    write_plain("good.h5", kspace=plain_kspace(slices=2))
    write_plain("odd.h5", kspace=np.fft.ifftshift(plain_kspace(slices=2), (2, 3)))


def statuses(*options, arguments="odd.h5 -o a.nii"):
    return [mrrecon(f"recon {arguments} {QUICK} {option}").exit_code for option in options]


def test_the_output_is_written_and_a_rerun_exits_the_same_way():
    assert statuses("--strict") == [1]
    (warning,) = read_output("a.nii").sidecar["warnings"]
    again = mrrecon(f"recon odd.h5 -o a.nii {QUICK} --strict")
    assert (again.exit_code, "already finished" in again.stdout, warning in again.stderr) == (1, True, True)
    assert statuses("") == [0]
    assert statuses("--strict", "--strict", arguments="good.h5 -o b.nii") == [0, 0]


def test_a_warning_about_a_later_input_counts():
    assert statuses("--strict", "--strict", arguments="good.h5 odd.h5 -o a.nii") == [1, 1]


def test_a_warning_in_a_later_stack_counts():
    two_stacks().save()
    succeed(f"recon scan.h5 -o a.nii {QUICK}")
    for name, warnings in (("a.json", []), ("a_stack-2.json", ["A doubt."])):
        Path(name).write_text(json.dumps(json.loads(Path(name).read_text()) | {"warnings": warnings}))
    assert statuses("--strict", "", arguments="scan.h5 -o a.nii") == [1, 0]


def test_only_a_shard_that_finds_the_image_whole_fails():
    assert statuses(*(f"--strict --shard {index}/2" for index in (0, 1, 0))) == [0, 1, 1]


@pytest.mark.parametrize(("option", "status"), [("", 0), ("--strict", 1)])
def test_a_batch_closes_with_its_doubtful_scans_on_every_run(option, status):
    for _ in range(2):
        result = mrrecon(f"recon odd.h5 good.h5 -o out/ {QUICK} {option}")
        assert (result.exit_code, len(list(Path("out").glob("*.nii.gz")))) == (status, 2)
        assert result.stderr.endswith("Doubtful: odd.h5 has 1 warning.\n")
        assert result.stderr.count("Doubtful") == 1


def test_a_shard_of_a_batch_answers_for_its_own_scans():
    shards = (f"--strict --shard {index}/2" for index in (0, 1))
    assert statuses(*shards, arguments="odd.h5 good.h5 -o out/") == [1, 0]


def test_submit_passes_it_on_and_exits_the_same_way_on_a_finished_output():
    submit = f"submit --dry-run --tasks 2 odd.h5 -o a.nii {QUICK}"
    assert "--strict" in succeed(f"{submit} --strict")
    assert "--strict" not in succeed(submit)
    statuses("")
    result = mrrecon(f"{submit} --strict")
    assert (result.exit_code, "Doubtful: odd.h5 has 1 warning." in result.stderr) == (1, True)
    assert mrrecon(submit).exit_code == 0
