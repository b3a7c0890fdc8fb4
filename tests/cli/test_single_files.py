"""simulate, mask, compare and report never replace someone else's file unasked, just as recon does not."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from mrrecon.cli import files
from mrrecon.writers.ownership import has_seal, sealed
from tests.support.commands import mrrecon, succeed
from tests.support.scans import write_image

DRAWING = {
    "page.html": "report a.nii -o page.html",
    "page.PNG": "report a.nii -o page.PNG",
    "errors.png": "compare a.nii b.nii --picture errors.png",
}
MAKING = {
    "mask.npy": "mask lines -o mask.npy --matrix 32",
    "scan.h5": "simulate -o scan.h5 --matrix 16 --coils 1",
    "truth.nii": "simulate -o other.h5 --matrix 16 --coils 1 --truth truth.nii",
}


@pytest.fixture(autouse=True)
def images(in_empty_folder, rng):
    for name in ("a.nii", "b.nii"):
        write_image(rng.random((12, 10)), name)


@pytest.mark.parametrize("name", DRAWING)
def test_a_picture_replaces_its_own_unchanged_file_and_no_other(name):
    succeed(DRAWING[name])
    first = Path(name).read_bytes()
    if name.lower().endswith(".png"):
        with Image.open(name) as picture:
            picture.verify()
    write_image(np.arange(120).reshape(12, 10), "a.nii")
    succeed(DRAWING[name])
    assert Path(name).read_bytes() != first
    Path(name).write_bytes(edited := first[:100] + b"mine" + first[104:])
    result = mrrecon(DRAWING[name])
    assert (result.exit_code, Path(name).read_bytes(), "--overwrite" in result.stderr) == (1, edited, True)


@pytest.mark.parametrize("name", DRAWING | MAKING)
def test_a_file_that_appears_after_the_first_check_survives_but_for_overwrite(name, monkeypatch):
    command = (DRAWING | MAKING)[name]
    Path(name).write_text("mine")
    monkeypatch.setattr(files, "os", type("Early", (), {"path": _NothingThere()}))
    assert (mrrecon(command).exit_code, Path(name).read_bytes()) == (1, b"mine")
    assert not list(Path().glob(".*"))
    succeed(f"{command} --overwrite")
    assert Path(name).stat().st_size > 100


class _NothingThere:
    """Stands in for `os.path` in the first check, so that an existing file seems to appear only later."""

    realpath = staticmethod(lambda path: Path(path).resolve())
    lexists = staticmethod(lambda path: False)


def test_a_scan_and_its_truth_cannot_share_a_name():
    assert mrrecon("simulate -o x.nii --truth x.nii --overwrite --matrix 16").exit_code == 2


def test_a_change_to_any_byte_breaks_a_seal():
    path, whole = Path("a.json"), sealed(b'{\n  "a": 1\n}\n', ".json")
    for contents in [whole + b"\n", b"", *(whole[:n] + b"~" + whole[n + 1 :] for n in range(len(whole)))]:
        path.write_bytes(contents)
        assert not has_seal(path)
    path.write_bytes(whole)
    assert has_seal(path)
