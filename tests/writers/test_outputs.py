import gzip
import json
import os
from pathlib import Path

import numpy as np
import pytest

from mrrecon import __version__
from tests.support.commands import PROJECT, folder_contents, mrrecon, read_output, recon, refusal
from tests.support.scans import plain_kspace, regular_mask, write_plain

FIRST = "recon scan.h5 -o a.nii.gz"


@pytest.fixture(autouse=True)
def scan(in_empty_folder):
    write_plain(kspace=plain_kspace(slices=3), mask=regular_mask())


def test_run_writes_an_image_a_log_and_a_sidecar_and_says_so():
    result = mrrecon(f"recon {Path.cwd()}/scan.h5 -o 'new folder/a.v2.nii.gz'")
    assert result.stdout.startswith(
        "Wrote new folder/a.v2.nii.gz (48×40×3) with a.v2.convergence.csv and a.v2.json"
    )
    assert len(list(Path("new folder").iterdir())) == 3
    output = read_output("new folder/a.v2.nii.gz")
    assert ",".join(output.log[0]) == "volume,slice,iteration,cost,data,penalty,change,beta,seconds,ran_out"
    assert output.column("cost") == pytest.approx(output.column("data") + output.column("penalty"))
    assert (output.sidecar["version"], output.sidecar["input"]) == (__version__, "scan.h5")
    assert output.sidecar["config"]["lambda"] == "auto"
    assert set(output.sidecar["resolved"]) == {"scale", "lambda", "delta", "beta", "p", "refine", "refine_by"}


def test_compressed_image_is_the_plain_one():
    mrrecon(FIRST)
    mrrecon("recon scan.h5 -o b.nii")
    assert gzip.decompress(Path("a.nii.gz").read_bytes()) == Path("b.nii").read_bytes()


def test_sidecar_repeats_the_run():
    first = recon("-c geman-yang --set lambda=[0.01,0.03] --set beta.start=5 --set iterations=7")
    again = recon("-c image-0.json")
    assert np.array_equal(again.image, first.image)
    assert not np.array_equal(recon("-c geman-yang").image, first.image)


def test_the_same_command_again_leaves_a_finished_output_alone():
    mrrecon(FIRST)
    before = folder_contents()
    result = mrrecon(FIRST)
    assert (result.exit_code, folder_contents()) == (0, before)
    assert "already finished" in result.stdout


def test_a_missing_log_or_phase_is_made_up_for():
    mrrecon(FIRST)
    Path("a.convergence.csv").unlink()
    assert mrrecon(FIRST).exit_code == 0
    assert read_output("a.nii.gz").log
    assert mrrecon(f"{FIRST} --phase").exit_code == 0
    assert json.loads(Path("a_phase.json").read_text()) == {"Units": "rad"}


@pytest.mark.parametrize("change", ["--set lambda=0.1", "--slices 1:", "--mask mask.npy"])
def test_other_settings_need_overwrite_which_removes_the_old_phase(change):
    np.save("mask.npy", regular_mask(step=4))
    mrrecon(f"{FIRST} --phase")
    old = read_output("a.nii.gz").image
    assert "--overwrite" in refusal(change, output="a.nii.gz")
    assert mrrecon(f"{FIRST} {change} --overwrite").exit_code == 0
    assert not np.array_equal(read_output("a.nii.gz").image, old)
    assert not list(Path().glob("a_phase*"))


def test_a_changed_input_is_not_taken_for_finished_and_a_failed_overwrite_loses_nothing():
    mrrecon(FIRST)
    write_plain(kspace=plain_kspace(slices=2) * np.nan)
    assert "other inputs or settings" in refusal(output="a.nii.gz")
    assert "NaN" in refusal("--overwrite", output="a.nii.gz")


@pytest.mark.parametrize("name", ["a.nii.gz", "a.nii", "a.json", "a.convergence.csv"])
def test_someone_else_s_file_is_not_replaced_unasked(name):
    Path(name).write_text("{}")
    assert f"{name} exists" in refusal(output="a.nii.gz")


def test_an_input_is_never_overwritten():
    Path("a.json").write_text('{"method": "nls"}')
    assert "this run's config" in refusal("-c a.json --overwrite", output="a.nii", status=2)
    Path("link.nii").symlink_to("scan.h5")
    assert "this run's input" in refusal("--overwrite", output="link.nii", status=2)


def test_output_that_cannot_be_written_is_refused():
    assert "cannot write scan.h5/a.nii" in refusal(output="scan.h5/a.nii")
    assert "ends in .nii or .nii.gz" in refusal(output="a.png", status=2)


@pytest.mark.parametrize(
    ("method", "fingerprint"),
    [("nls", "ea798730a23514832860764a0248904b"), ("geman-yang", "5096a71a5b78634f977be85c30b6533f")],
)
def test_a_new_config_key_does_not_make_a_finished_output_foreign(method, fingerprint):
    """The fingerprints are those that version 0.1.0 wrote."""
    Path("scan.h5").write_bytes((PROJECT / "sample_data/head-plain.h5").read_bytes().ljust(1 << 20, b"\0"))
    os.utime("scan.h5", ns=(10**18, 10**18))
    assert recon(f"-c {method}").header["descrip"].item().decode().endswith(fingerprint)


def test_edge_maps_are_made_up_for_and_go_with_their_image():
    command = "recon scan.h5 -o out.nii.gz -c artur"
    mrrecon(command)
    assert "out_edges.nii.gz" in mrrecon(f"{command} --edges").stdout
    Path("out_edges.json").write_text("someone's notes")
    mrrecon(f"{command} --set lambda=1 --overwrite")
    assert [path.name for path in Path().glob("out_*")] == ["out_edges.json"]
