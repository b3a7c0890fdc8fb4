import os
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import mrrecon, read_output, recon, succeed
from tests.support.scans import Exam, plain_kspace, two_stacks, write_cfl, write_plain


def written():
    return sorted(str(path.relative_to("out")) for path in Path("out").rglob("*.nii.gz"))


def test_a_truncated_file_is_named_and_the_others_are_done():
    for name in ("a.h5", "b.h5", "c.h5"):
        write_plain(name, kspace=plain_kspace())
    Path("b.h5").write_bytes(Path("b.h5").read_bytes()[:9000])
    result = mrrecon("recon a.h5 b.h5 c.h5 -o out/")
    assert result.exit_code == 1
    assert "b.h5 is truncated" in result.stderr
    assert "3 scans: 2 written, 0 finished before, 1 failed." in result.stdout
    assert written() == ["a.nii.gz", "c.nii.gz"]
    assert np.array_equal(read_output("out/c.nii.gz").image, recon(scan="c.h5").image)
    write_plain("b.h5", kspace=plain_kspace())
    again = mrrecon("recon a.h5 b.h5 c.h5 -o out/")
    assert (again.exit_code, "1 written, 2 finished before" in again.stdout) == (0, True)


def test_a_folder_gives_its_scans_and_equal_stems_do_not_collide():
    for folder in ("scans/x", "scans/y"):
        Path(folder).mkdir(parents=True)
        write_plain(f"{folder}/t1.h5", kspace=plain_kspace())
    write_cfl("scans/y/t1", plain_kspace()[0, 0])
    Path("scans/notes.txt").write_text("about these scans")
    assert mrrecon("recon scans -o out/ -c zero-filled").exit_code == 0
    assert written() == ["x/t1.nii.gz", "y/t1.cfl.nii.gz", "y/t1.h5.nii.gz"]


def test_a_list_file_names_scans_beside_itself():
    Path("scans").mkdir()
    for name in ("a b.h5", "ü.h5", "unlisted.h5"):
        write_plain(f"scans/{name}", kspace=plain_kspace())
    Path("scans/list.txt").write_bytes("# two scans\r\na b.h5\r\n\r\nscans/ü.h5\r\n".encode("utf-16"))
    assert mrrecon("recon scans/list.txt -o out/ -c zero-filled").exit_code == 0
    assert written() == ["a b.nii.gz", "ü.nii.gz"]


@pytest.mark.parametrize(
    ("stems", "option", "expected"),
    [
        ("t1 t1_phase", "", "t1 t1_phase"),
        ("t1 t1_phase", "--phase", "t1.h5 t1.h5_phase t1_phase.h5 t1_phase.h5_phase"),
        ("t1 T1_Edges", "--edges", "T1_Edges.h5 T1_Edges.h5_edges t1.h5 t1.h5_edges"),
        ("t1 t1_stack-2", "", "t1 t1_stack-2"),
        ("two two_stack-2", "", "two.h5 two.h5_stack-2 two_stack-2.h5"),
        ("two two_stack-3", "", "two two_stack-2 two_stack-3"),
        ("t1 T1", "", "T1.h5 t1.h5-2"),
    ],
)
@pytest.mark.parametrize("shards", [[""], ["--shard 1/2", "--shard 0/2"]])
def test_no_two_scans_write_one_file(stems, option, expected, shards):
    for stem in stems.split():
        (two_stacks() if stem == "two" else Exam()).save(f"{stem}.h5")
    method = "-c artur --set iterations=1" if option == "--edges" else "-c zero-filled"
    for shard in shards:
        succeed(f"recon . -o out/ {method} {option} --overwrite {shard}")
    assert written() == [f"{stem}.nii.gz" for stem in expected.split()]


def test_a_name_that_is_not_utf_8_stops_nothing_and_spoils_no_other():
    names = [os.fsdecode(b"caf\xe9.h5"), "ü.h5", "ø.h5"]
    for name in names:
        write_plain(name, kspace=plain_kspace())
    Path("list.txt").write_bytes(b"caf\xe9.h5\n" + "ü.h5\n".encode() + "ø.h5\r\n".encode("cp1252"))
    for summary in ("3 written", "3 finished before"):
        assert summary in succeed("recon list.txt -o out/ -c zero-filled")
    assert written() == sorted(name.replace(".h5", ".nii.gz") for name in names)
    assert read_output(f"out/{written()[0]}").sidecar["input"] == "caf\ufffd.h5"
    succeed(f"compare out/{written()[0]} out/{written()[0]} --picture errors.png")
