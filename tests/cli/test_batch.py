from pathlib import Path

import numpy as np

from tests.support.commands import mrrecon, read_output, recon
from tests.support.scans import plain_kspace, write_cfl, write_plain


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
