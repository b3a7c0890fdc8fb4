"""An array behind an HDF5 link is the array."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.support.commands import mrrecon, recon, refusal, succeed
from tests.support.scans import Exam, plain_kspace, regular_mask, write_plain

QUICK = "-c zero-filled"
ARRAYS = {"kspace": plain_kspace(slices=2), "mask": regular_mask()}


def link(file, name, array, kind):
    """Store an array elsewhere, and link `name` to it."""
    if kind in ("soft", "hard"):
        file[f"a/{name}-1"] = array
        file[name] = h5py.SoftLink(f"/a/{name}-1") if kind == "soft" else file[f"a/{name}-1"]
        return
    # The padding moves the array, so that a map of the wrong file would show.
    write_plain("data/other.h5", padding=np.ones(999), **{"deep/array": array})
    if kind == "chain":
        file["outside"] = h5py.ExternalLink("other.h5", "/deep")
        file[name] = h5py.SoftLink("outside/array")
    else:
        file[name] = h5py.ExternalLink("other.h5" if kind == "external" else "/moved/other.h5", "deep/array")


@pytest.fixture(autouse=True)
def folder(in_empty_folder):
    Path("data").mkdir()


@pytest.mark.parametrize("kind", ["soft", "hard", "external", "moved", "chain"])
@pytest.mark.parametrize("name", ["kspace", "mask", "maps"])
def test_a_linked_array_gives_the_image_of_a_stored_one(name, kind, rng):
    arrays, options = ARRAYS, QUICK
    if name == "maps":
        arrays = ARRAYS | {"maps": np.exp(1j * rng.random(ARRAYS["kspace"].shape)).astype(np.complex64)}
        options = "-c artur --set iterations=1"
    write_plain(**arrays)
    with h5py.File("data/scan.h5", "w") as file:
        file.update({key: array for key, array in arrays.items() if key != name})
        link(file, name, arrays[name], kind)
    assert np.array_equal(recon(options, "data/scan.h5").image, recon(options).image)


@pytest.mark.parametrize("names", [["dataset"], ["dataset/xml"], ["dataset/xml", "dataset/data"]])
def test_a_linked_ismrmrd_measurement_is_read_from_its_own_file(names):
    Exam().save()
    with h5py.File("data/scan.h5", "w") as file, h5py.File("scan.h5") as stored:
        file.update({name: h5py.ExternalLink("../scan.h5", name) for name in names})
        if names == ["dataset/xml"]:
            stored.copy("dataset/data", file["dataset"])
    assert np.array_equal(recon(QUICK, "data/scan.h5").image, recon(QUICK).image)


def test_a_second_name_is_not_a_second_scan():
    Exam().save()
    write_plain("plain.h5", raw=ARRAYS["kspace"], latest=h5py.SoftLink("raw"))
    write_plain("lines.h5", lines=ARRAYS["mask"], latest=h5py.SoftLink("lines"))
    with h5py.File("scan.h5", "r+") as file:
        file["latest"] = h5py.SoftLink("dataset")
    for scan in ("scan.h5", "plain.h5"):
        options = f"{QUICK} --mask lines.h5"
        assert np.array_equal(recon(options, scan).image, recon(f"{options} --dataset latest", scan).image)


@pytest.mark.parametrize("name", ["kspace", "mask", "maps", "trajectory"])
@pytest.mark.parametrize(
    ("target", "cause"),
    [
        (h5py.SoftLink("/gone"), "has no `/gone`"),
        (h5py.SoftLink("circle"), "in a circle"),
        (h5py.ExternalLink("gone.h5", "x"), "gone.h5 does not exist"),
        (h5py.ExternalLink("other.h5", "gone"), "other.h5 has no `gone`"),
    ],
)
def test_a_broken_link_to_what_would_be_used_is_an_error(name, target, cause):
    write_plain("other.h5", x=1)
    write_plain(**ARRAYS | {name: target, "circle": h5py.SoftLink(name)})
    message = refusal(QUICK)
    assert f"`{name}` in scan.h5 is a broken link" in message
    assert cause in message


def test_circles_and_broken_links_that_are_not_used_do_no_harm():
    write_plain("plain.h5", **ARRAYS)
    with h5py.File("scan.h5", "w") as file:
        file.update(ARRAYS, notes=h5py.ExternalLink("gone.h5", "/"), me=h5py.ExternalLink("scan.h5", "/"))
        groups = [file.create_group(f"group-{number}") for number in range(12)]
        for group in groups:
            group.update({f"to-{number}": other for number, other in enumerate([file["/"], *groups])})
    assert np.array_equal(recon(QUICK).image, recon(QUICK, "plain.h5").image)


def test_only_a_linked_file_that_was_used_counts_as_an_input():
    write_plain("mask.h5", mask=ARRAYS["mask"])
    write_plain("notes.h5", notes=1)
    links = {name: h5py.ExternalLink(f"{name}.h5", name) for name in ("mask", "notes")}
    write_plain(**ARRAYS | links)
    succeed(f"recon scan.h5 -o a.nii {QUICK}")
    os.utime("notes.h5", (1, 1))
    assert "already finished" in succeed(f"recon scan.h5 -o a.nii {QUICK}")
    write_plain("mask.h5", mask=regular_mask(step=4))
    assert "other inputs or settings" in refusal(QUICK, output="a.nii")


def test_what_was_staged_from_a_linked_file_goes_with_that_file():
    write_plain(dataset=h5py.ExternalLink("data/raw.h5", "dataset"))
    Exam(slices=3).save("data/raw.h5")
    assert mrrecon(f"recon scan.h5 -o image-0.nii {QUICK} --stage").exit_code == 0
    Exam(slices=2, coils=3).save("data/raw.h5")
    assert np.array_equal(recon(QUICK).image, recon(QUICK, "data/raw.h5").image)
